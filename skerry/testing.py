"""What every algorithm owes the engine.

CONTRACT: a list of functions, each of which takes an instance of an `Algorithm` and asserts one thing. Among them
    are that it stays in the box, survives failed points, makes progress, and resumes and migrates with the same bits.
"""

import hashlib
import io
import math
import pickle
import tempfile
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np

import skerry
from skerry import trees
from skerry.algorithms.base import Algorithm, Solves, SteadyState
from skerry.algorithms.overlapping import Overlapping
from skerry.io import hdf5
from skerry.islands.plan import Plan
from skerry.islands.planning import make_plan
from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.problems.variables import Integer, Log, OneOf

__all__ = ["CONTRACT"]

Method: TypeAlias = Algorithm[Any]
CONTRACT: list[Callable[[Method], None]] = []

BUDGET = 1201  # a prime, so no multiple of any population
BOX = [(-1, 3), (0.5, 0.5), (-200, 100), (0, 2)]
BEST = np.array([2.1, 0.5, -130, 0.4])
SCALE = np.array([1, 1, 75, 0.5])


def read(path: str | Path, name: str) -> Any:
    with h5py.File(path, "r", locking=False) as file:
        return file[name][()]


def bits(path: str | Path) -> dict[str, Any]:
    """All of a run file that must not depend on workers, timing or kills."""
    with h5py.File(path, "r", locking=False) as file:
        names = [f"evaluations/{name}" for name in ("x", "f", "g", "island", "status", "id")]
        names += ["evaluations/outputs"] * ("outputs" in file["evaluations"])
        names += ["migrations/round", "migrations/accepted"]
        names += [f"result/{name}" for name in ("x", "f", "optima/x", "scenario") if name in file["result"]]
        return {name: (file[name].shape, hashlib.sha256(file[name][()].tobytes()).hexdigest()) for name in names}


class Recorder:
    """Wraps an objective that runs in this process. It can stand in for Ctrl-C at given calls."""

    def __init__(self, function: Callable[..., Any], interrupt_at: Collection[int] = ()) -> None:
        self.function, self.interrupt_at = function, set(interrupt_at)
        self.seen: list[Array] = []

    def __call__(self, *arguments: Array) -> Any:
        if len(self.seen) in self.interrupt_at:
            self.interrupt_at.remove(len(self.seen))
            raise KeyboardInterrupt
        self.seen.append(np.concatenate(arguments))
        return self.function(*arguments)


def bowl(x: Array) -> float:
    return float((((x - BEST) / SCALE) ** 2).sum())


def problem_for(
    method: Method,
    bounds: list[Any] = BOX,
    value: Callable[[Array], float] = bowl,
    *,
    constrained: bool = False,
    interrupt_at: Collection[int] = (),
) -> tuple[Problem, list[Array]]:
    """A problem of the kind that the method is for, built around `value`, and the points that it gets to see."""
    minimax = Solves.MINIMAX in method.solves
    several = Solves.SEVERAL_OBJECTIVES in method.solves and not minimax

    def function(x: Array, s: Any = None) -> Any:
        if minimax:  # the constraint is worst at 1, far from the worst value
            worst = value(x) - (s[0] - 0.3) ** 2
            return [worst, x[0] - 1.5 - 4 * (1 - s[0])] if constrained else worst
        values = [value(x) + x[0] ** 2 / 9, value(x) + (x[0] - 3) ** 2 / 9] if several else [value(x)]
        return values + [x[0] - 1.5] * constrained

    recorder = Recorder(function, interrupt_at)
    scenarios = [Integer(0, 1) if isinstance(bounds[0], Integer) else (0, 1)] if minimax else None
    problem = Problem(recorder, bounds, objectives=1 + several, inequalities=int(constrained), scenarios=scenarios)
    return problem, recorder.seen


def _plan(method: Method, problem: Problem) -> Plan:
    return make_plan(problem._form, budget=BUDGET, seed=3, algorithm=method)


def islands_for(method: Method, least: int) -> int:
    """An ensemble takes its islands in whole sets."""
    parts = len(_plan(method, problem_for(method)[0]).algorithms)
    return math.ceil(least / parts) * parts


def _freeze(tree: Any) -> None:
    for item in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        _freeze(item)
    if isinstance(tree, np.ndarray):
        tree.flags.writeable = False


def _through_a_file(method: Method, state: Any) -> Any:
    with hdf5.create(io.BytesIO()) as file:
        hdf5.write_tree(file, trees.flatten(state))
        return trees.restore(method.state_type, hdf5.read_tree(file))


def _takes_both(method: Method) -> bool:
    """Scenarios and constraints, for which a method has more state to keep."""
    return (Solves.MINIMAX | Solves.CONSTRAINTS) in method.solves


def _drive(
    method: Method, value: Callable[[Array], float] = bowl, *, reload: bool = False, constrained: bool = False
) -> Array:
    """Runs the bare algorithm, without the engine's clipping, on states that cannot be changed in place."""
    problem = problem_for(method, value=value, constrained=constrained)[0]
    plan = _plan(method, problem)
    method, form, rng, search = plan.algorithms[0], plan.form, plan.generator(0), replace(plan.search(0), budget=BUDGET)
    state, asked, steps = None, [], 0
    while search.spent < BUDGET:
        step = method.start(search, rng) if state is None else method.step(state, search, rng)
        answer: Any = None
        try:
            while search.spent < BUDGET:
                points = step.send(answer)
                assert ((points >= search.lower) & (points <= search.upper)).all(), "a point is outside the box"
                parts = [np.split(x, [form.design_variables])[: 1 + bool(form.scenario_variables)] for x in points]
                values = np.reshape([problem.function(*part) for part in parts], (-1, form.outputs))
                answer = form.population(points.copy(), values)
                asked.append(points.copy())
                search.spent += len(points)
        except StopIteration as end:
            steps += 1
            state = _through_a_file(method, end.value) if reload and steps in (1, 2, 5, 11) else end.value
            _freeze(trees.flatten(state))
    return np.concatenate(asked)


def _ends_in(kind: type[BaseException], problem: Problem, **settings: Any) -> str:
    try:
        skerry.solve(problem, **settings)
    except kind as error:
        return str(error)
    raise AssertionError(f"the run did not end in {kind.__name__}")


def _check(function: Callable[[Method, Path], None]) -> None:
    @wraps(function)
    def in_a_folder(method: Method) -> None:
        with tempfile.TemporaryDirectory() as folder:
            function(method, Path(folder))

    CONTRACT.append(in_a_folder)


@_check
def stays_in_the_box_and_keeps_all_that_changes_in_its_state(method: Method, _: Path) -> None:
    before = pickle.dumps(np.random.get_state())
    for constrained in {False, _takes_both(method)}:
        plain, reloaded = (_drive(method, reload=reload, constrained=constrained) for reload in (False, True))
        assert np.array_equal(plain, reloaded), "a run from a saved state differs"
    untouched = pickle.dumps(np.random.get_state()) == before
    assert untouched, "it draws from np.random, not from rng"


@_check
def survives_when_every_evaluation_fails(method: Method, _: Path) -> None:
    for constrained in {False, _takes_both(method)}:
        assert len(_drive(method, lambda x: math.nan, constrained=constrained)) >= BUDGET


@_check
def survives_a_flat_objective(method: Method, _: Path) -> None:
    assert len(_drive(method, lambda x: 0.0)) >= BUDGET


@_check
def spends_the_budget_exactly_and_makes_progress(method: Method, _: Path) -> None:
    problem, seen = problem_for(method)
    result = skerry.solve(problem, algorithm=method, budget=2 * BUDGET + 1, seed=1)
    points, (low, high) = np.array(seen)[:, :4], np.array(BOX).T
    assert len(points) == result.nfev == 2 * BUDGET + 1
    assert result.success
    assert ((points >= low) & (points <= high)).all()
    uniform = np.random.default_rng(0).uniform(low, high, size=(5000, 4))
    ours, chance = (np.quantile(list(map(bowl, sample)), 0.1) for sample in (points[-800:], uniform))
    assert ours < 0.8 * chance, "its last points are no better than random ones"


@_check
def a_region_of_nan_never_wins(method: Method, _: Path) -> None:
    problem = problem_for(method, value=lambda x: math.nan if x[0] > 1.8 else bowl(x))[0]
    result = skerry.solve(problem, algorithm=method, budget=BUDGET, seed=2)
    assert result.failures > 0
    assert np.isfinite(result.fun).all()
    assert (np.atleast_2d(result.x)[:, 0] <= 1.8).all()


@_check
def meets_constraints_or_refuses_them(method: Method, _: Path) -> None:
    problem, seen = problem_for(method, constrained=True)
    if Solves.CONSTRAINTS not in method.solves:
        assert "constraints" in _ends_in(skerry.InputError, problem, algorithm=method, budget=BUDGET)
        assert not seen
        return
    result = skerry.solve(problem, algorithm=method, budget=BUDGET, seed=2)
    assert result.feasible
    assert (np.atleast_2d(result.x)[:, 0] <= 1.5).all()
    if problem._form.scenario_variables:
        own = np.array([problem.function(x[:-1], x[-1:]) for x in np.array(seen) if (x[:-1] == result.x).all()])
        assert [result.fun, *result.constraints] == own.max(axis=0).tolist(), "these are not the worst that were seen"


@_check
def interruptions_in_mid_step_change_no_bit(method: Method, folder: Path) -> None:
    problem, seen = problem_for(method, interrupt_at=[7, 1733])
    settings: dict[str, Any] = {"algorithm": method, "islands": islands_for(method, 3), "budget": 2 * BUDGET, "seed": 4}
    if "every" not in _plan(method, problem).algorithms[0].migration_defaults(problem._form):
        settings["migration"] = skerry.Migration(every=1)
    whole, broken = folder / "whole.h5", folder / "broken.h5"
    skerry.solve(problem_for(method)[0], output=whole, **settings)
    for _ in range(2):
        _ends_in(KeyboardInterrupt, problem, output=broken, **settings)
    skerry.solve(problem, output=broken, **settings)
    assert len(seen) == 2 * BUDGET
    assert len(read(whole, "migrations/round"))
    assert bits(broken) == bits(whole), "a resumed run differs from an unbroken one"


@_check
def an_extension_pays_for_nothing_twice(method: Method, folder: Path) -> None:
    (problem, seen), extended, long = problem_for(method), folder / "extended.h5", folder / "long.h5"
    for budget in (BUDGET // 2, BUDGET):
        skerry.solve(problem, algorithm=method, budget=budget, seed=5, output=extended)
    assert len(seen) == len(read(extended, "evaluations/x")) == BUDGET
    if not method.reads_budget:
        skerry.solve(problem, algorithm=method, budget=BUDGET, seed=5, output=long)
        assert bits(extended) == bits(long), "an extended run differs; if it reads the budget, set reads_budget"


@_check
def trades_migrants_with_another_method(method: Method, folder: Path) -> None:
    problem, output = problem_for(method)[0], folder / "run.h5"
    other = "mmde" if problem._form.scenario_variables else "nsga2" if problem._form.objectives > 1 else "de"
    methods = [method, skerry.algorithms.create(other, population=12)]
    migration = skerry.Migration("complete", every=1, count=3)
    assert skerry.solve(
        problem, algorithm=methods, migration=migration, budget=2 * BUDGET, seed=6, output=output
    ).success
    assert set(read(output, "migrations/island")) == set(read(output, "evaluations/island"))


@_check
def the_objective_sees_only_allowed_values(method: Method, _: Path) -> None:
    problem, seen = problem_for(method, [Integer(-1, 3), OneOf([0.5, 7, 0.1]), (-200, 100), Log(1e-3, 2)])
    skerry.solve(problem, algorithm=method, budget=BUDGET // 2, seed=7)
    points = np.array(seen)
    assert set(points[:, 0]) <= {-1, 0, 1, 2, 3}
    assert set(points[:, 1]) <= {0.1, 0.5, 7}
    assert ((points[:, 3] >= 1e-3) & (points[:, 3] <= 2)).all()


@_check
def a_small_space_is_paid_for_once_and_ends_the_run(method: Method, folder: Path) -> None:
    problem, seen = problem_for(method, [Integer(-1, 3), (0.5, 0.5), OneOf([-130, 0, 50]), Integer(0, 2)])
    result = skerry.solve(problem, algorithm=method, budget=BUDGET, seed=8, output=folder / "run.h5")
    paid = np.column_stack([read(folder / "run.h5", f"evaluations/{name}") for name in ("x", "island")])
    assert len(np.unique(paid, axis=0)) == len(paid) == len(seen)
    assert len(np.unique(paid[:, :-1], axis=0)) == (90 if problem._form.scenario_variables else 45)
    assert result.finished
    assert "all of them were evaluated" in result.message


@_check
def starts_from_the_initial_point(method: Method, _: Path) -> None:
    problem, seen = problem_for(method)
    initial = [*BEST, 0.3][: len(problem._form.variables)]
    skerry.solve(problem, algorithm=method, budget=150, seed=9, initial=initial)
    assert any((x == initial).all() for x in seen), "it ignores search.initial; search.first_points uses it"


@_check
def runs_async_or_refuses_it(method: Method, _: Path) -> None:
    problem, seen = problem_for(method)
    settings: dict[str, Any] = {"algorithm": method, "budget": BUDGET // 2, "seed": 10, "schedule": "async"}
    if isinstance(method, SteadyState | Overlapping):
        assert skerry.solve(problem, **settings).nfev == len(seen) == BUDGET // 2
    else:
        assert "async" in _ends_in(skerry.InputError, problem, **settings)
