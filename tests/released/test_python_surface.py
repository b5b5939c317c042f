"""What a release offered to Python is still there. Additions pass; removals, renames and reorderings fail."""

import dataclasses
import json
import math
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import surface
from samples import RELEASES, Climber
from support import sphere

import skerry
from skerry.algorithms import Algorithm, Population, Solves, SteadyState
from skerry.testing import CONTRACT

STORED = {release.name: json.loads((release / "surface.json").read_text()) for release in RELEASES}
interface, listed = cache(surface.interface), cache(surface.listed)


def each(part):
    cases = [(release, *entry) for release, stored in STORED.items() for entry in stored[part].items()]
    return pytest.mark.parametrize(("name", "old"), [pytest.param(*case[1:], id="-".join(case[:2])) for case in cases])


@each("names")
def test_a_module_keeps_its_names(name, old):
    module = import_module(name)
    assert [entry for entry in old if entry not in module.__all__ or not hasattr(module, entry)] == []


@each("members")
def test_a_class_keeps_its_members(name, old):
    assert set(old) <= set(interface()["members"][name])


@each("arguments")
def test_a_call_keeps_its_arguments(name, old):
    new, known = interface()["arguments"][name], [entry[:2] for entry in old]
    kept = [entry for entry in new if entry[:2] in known]
    assert [entry[:2] for entry in kept] == known
    assert [now for now, then in zip(kept, old, strict=True) if then[2] not in (None, now[2])] == [], "a new default"
    positional = [entry for entry in known if entry[1].startswith("POSITIONAL")]
    assert [entry[:2] for entry in new[: len(positional)]] == positional
    assert [entry for entry in new if entry not in kept and entry[0] and entry[2] is None] == [], "newly required"


@each("algorithms")
def test_an_algorithm_keeps_its_settings(name, old):
    new = surface.algorithm(name)
    assert old["settings"].items() <= new["settings"].items()
    assert old["settings"].items() <= listed("algorithms")[name].items()
    assert set(old["uses"]) <= set(new["uses"])
    assert skerry.algorithms.create(name, **old["settings"]) == skerry.algorithms.create(name)
    for key, words in old["choices"].items():
        for word in words:
            skerry.algorithms.create(name, **{key: word})


@each("problems")
def test_a_built_in_problem_keeps_its_settings(name, old):
    assert old.items() <= listed("problems")[name].items()
    if name == "dispatch":  # it has no default data
        Path("units.csv").write_text(
            "unit,p_min,p_max,cost_const,cost_linear,cost_quadratic,emission_const,emission_linear,emission_quadratic\n"
            "one,1,9,1,2,0.1,1,1,0.2\ntwo,1,9,1,1,0.2,1,2,0.1\n"
        )
        old = {"units": "units.csv", "demand": 10, "slack": "two"}
    assert isinstance(skerry.problems.create(name, **old), skerry.Problem)


def test_errors_keep_their_bases():
    assert issubclass(skerry.InputError, ValueError)
    assert issubclass(skerry.RunError, RuntimeError)
    assert issubclass(skerry.Paused, SystemExit)
    assert (skerry.Paused("best").code, skerry.Paused("best").result) == (75, "best")


def test_a_problem_keeps_its_attributes():
    problem = skerry.Problem(sphere, [(0, 1)], vectorized=4)
    assert (problem.function, problem.vectorized, problem.optimum, problem.front) == (sphere, 4, None, None)
    optimum = skerry.problems.create("sphere", dimension=2, shift=[1, 2], rotate=1).optimum
    assert (optimum.fun, optimum.x.tolist()) == (0, [[1, 2]])
    assert skerry.problems.create("zdt1").front.shape[1] == 2


@pytest.mark.parametrize(
    "settings",
    [
        *({"topology": word} for word in ("ring", "torus", "star", "hypercube", "complete", "random", "none")),
        {"topology": [(0, 1)]},
        *({"select": word} for word in ("auto", "best", "random", "tournament", "all", "offspring")),
        *({"replace": word} for word in ("auto", "worst", "random", "nearest", "survival")),
        *({"replace": word, "topology": "complete", "lag": 0} for word in ("regroup", "shuffle")),
    ],
    ids=str,
)
def test_migration_keeps_its_words(settings):
    skerry.Migration(**settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm": "de", "population": 6, "islands": 2, "migration": skerry.Migration(), "schedule": "async"},
        {"objectives": 2, "inequalities": 1, "equalities": 1, "tolerance": 0.1},
        {"integrality": [False, True], "maximize": True, "noisy": True, "initial": [[0.5, 1]]},
        {"scenarios": [(0, 1)]},
    ],
    ids=",".join,
)
def test_an_optimizer_keeps_the_settings_that_its_signature_hides(settings):
    with skerry.Optimizer([(0, 1), (0, 3)], budget=50, seed=1, **settings) as optimizer:
        assert optimizer.ask(count=1).shape == (1, 2 + ("scenarios" in settings))


def noting(hook, base, called):
    """An override that takes just the released arguments, as a user's does."""
    names = [entry[0] for entry in STORED["0.1.0"]["arguments"][f"skerry.algorithms.SteadyState.{hook}"]]

    def override(*arguments, **named):
        assert sorted(named) == sorted(names[len(arguments) :]), hook
        assert len(arguments) <= len(names), hook
        called.add(hook)
        return getattr(base, hook)(*arguments, **named)

    return override


@dataclasses.dataclass(frozen=True, kw_only=True)
class Wanderer(SteadyState):
    name = "wanderer"
    solves = Solves.ONE_OBJECTIVE

    def propose(self, state, members, search, rng):
        return search.uniform(len(members), rng)

    def accept(self, state, members, trials, search, rng):
        return dataclasses.replace(state, population=state.population.replaced(members, trials))


def test_the_engine_calls_every_hook_as_released():
    hooks = "describe prepared default_size ensemble migration_defaults check_migration start first_state step"
    hooks, called = {*hooks.split(), "findings", "members", "order", "adopt", "propose", "accept"}, set()
    method = type("Noting", (Wanderer,), {hook: noting(hook, Wanderer, called) for hook in hooks})()
    migration = skerry.Migration(every=1)
    skerry.minimize(
        sphere, [(0, 1)], algorithm=method, islands=2, migration=migration, budget=900, seed=1, output="r.h5"
    )
    assert called == hooks


def test_a_users_steady_state_method_runs_async():
    result = skerry.minimize(sphere, [(0, 1)], algorithm=Wanderer(population=6, batch=2), schedule="async", budget=30)
    assert (result.nfev, result.algorithm) == (30, "wanderer")


@pytest.mark.parametrize("check", CONTRACT)
def test_the_manuals_algorithm_keeps_the_contract(check):
    check(Climber())


def test_an_algorithm_is_told_the_same_about_its_task():
    seen = {}

    class Spy(Algorithm):
        name, solves = "spy", Solves.SEVERAL_OBJECTIVES | Solves.CONSTRAINTS

        def step(self, state, search, rng):
            seen.setdefault(search.island, (search, state.population, search.spent))
            yield search.uniform(self.size, rng)
            return state

    def function(x):
        return [x[0], 2, -1, 0.5, 0.25] if x[0] > -1 else [math.nan] * 5

    shape = {"objectives": 2, "inequalities": 2, "equalities": 1, "tolerance": 0.125, "maximize": True, "noisy": True}
    problem = skerry.Problem(function, [(-1, 3), (0, 2)], **shape)
    initial = [[0, 0], [2, 1], [0, 1], [-1, 1]]
    skerry.solve(problem, algorithm=Spy(population=4), budget=16, islands=2, initial=initial, seed=1)
    search, population, spent = seen[1]

    plain = shape | {"constraints": 3, "outputs": 5, "sign": -1, "design_variables": 2, "scenario_variables": 0}
    assert {name: getattr(search.form, name) for name in plain} == plain
    assert (search.dimension, search.budget, search.island, search.islands, spent) == (2, 8, 1, 2, 4)
    assert np.array([search.lower, search.upper, search.width]).tolist() == [[-1, 0], [3, 2], [4, 2]]
    assert search.initial.tolist() == search.first_points(3, np.random.default_rng(0))[:2].tolist() == initial[1::2]
    assert search.clip(np.array([[9.0, -9.0]])).tolist() == [[3, 0]]
    assert search.unit(np.array([[0.0, 1.0]])).tolist() == [[0.25, 0.5]]

    assert isinstance(population, Population)
    assert (len(population), population.failed.tolist()) == (4, [False, True, False, False])
    both = Population.join([population[:1], population[[1]]])
    assert (both.x.tolist(), both.g[0].tolist()) == (initial[1::2], [-1, 0.5, 0.25])
    assert (both.f.tolist(), both.violation.tolist()) == ([[-2, -2], [math.inf] * 2], [0.625, math.inf])
