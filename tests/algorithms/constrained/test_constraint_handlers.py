"""The three handlers, the methods built on them, and the ensemble on islands and ranks."""

import json
import os
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from launching import MODEL, Launch, calls, mpi, run, serial_bits, until
from pymoo.problems import get_problem
from support import bits, read

import skerry
from skerry.algorithms import create, ranking
from skerry.algorithms.constrained import handlers
from skerry.algorithms.constrained.handlers import HANDLERS, Handled, Handler
from skerry.analysis.reproduction.runs import Call, Setup, perform
from skerry.islands.planning import make_plan

FORM = skerry.Problem(sum, [(0, 1)], objectives=2, inequalities=1, equalities=1, tolerance=0.5)._form
# The constraints' excesses are (0, 0), (0, 0), (1, 0) and (4, 2).
VALUES = [[0, 4, -3, 0.5], [2, 2, 0, -0.2], [1, 1, 1, 0], [4, 0, 4, -2.5]]
SHARING = skerry.Migration("complete", every=1, select="offspring", replace="survival", lag=0)


def pool_of(values):
    return FORM.population(np.zeros((len(values), 1)), np.array(values, dtype=float))


def search_at(spent):
    return replace(make_plan(FORM, budget=1000, seed=0).search(0), budget=1000, spent=spent)


def test_a_worked_example():
    pool = pool_of(VALUES)
    violation = handlers.relative_violation(pool, FORM)
    assert violation.tolist() == [0, 0, 0.25, 2]
    assert ranking.best_first(handlers.feasibility_first(pool, violation)).tolist() == [0, 1, 2, 3]
    # Once (1, 1) is admitted, it dominates (2, 2).
    assert ranking.best_first(handlers.epsilon_constraint(pool, violation, 0.3)).tolist() == [0, 2, 1, 3]
    penalised = handlers.adaptive_penalty(pool, violation)
    assert penalised.f == pytest.approx(np.array([[0, 1], [0.5, 0.5], [0.603553, 0.603553], [3.736068, 3]]), abs=1e-6)
    assert not penalised.violation.any()


def test_epsilon_starts_at_a_fifth_of_the_infeasible_points_and_shrinks_to_nothing():
    assert handlers.first_epsilon(np.array([0, 0, np.inf, *range(15, 0, -1)])) == 3
    assert handlers.first_epsilon(np.arange(17.0)) == 4
    assert handlers.first_epsilon(np.array([0, np.inf])) == 0
    handler = Handler("epsilon", until=0.4)
    state = handler.first_state(pool_of(VALUES), search_at(0))
    assert [handler.epsilon(state, search_at(spent)) for spent in (0, 200, 400, 900)] == [0.25, 0.25 / 32, 0, 0]


@pytest.mark.parametrize("name", HANDLERS)
@given(seed=st.integers(0, 10**6), shift=st.sampled_from([-9, 0, 9]), power=st.integers(-900, 900))
def test_the_units_of_objectives_and_constraints_do_not_matter_and_failures_come_last(name, seed, shift, power):
    values = np.random.default_rng(seed).normal(size=(20, 4)) + np.array([0, 0, shift, 0])
    values[[3, 7]] = np.nan
    orders = []
    for table in (values, values * [2.0**power, 1, 2.0**-power, 1]):
        pool = pool_of(table)
        orders.append(ranking.best_first(Handler(name).rewritten(Handled(pool, 0.1), pool, search_at(0))).tolist())
    assert orders[0] == orders[1]
    assert orders[0][-2:] == [3, 7]


@pytest.mark.parametrize("name", HANDLERS)
def test_with_nothing_feasible_the_violation_alone_decides(name):
    pool = pool_of([[0, 0, 1e300, 0], [1, 1, 1e100, 0], [2, 2, 1e-300, 0]])
    rewritten = Handler(name).rewritten(Handled(pool), pool, search_at(0))
    assert ranking.best_first(rewritten).tolist() == [2, 1, 0]
    assert rewritten.violation.all()


@pytest.mark.parametrize(
    ("name", "first"), [("mode-sf", [0, 1]), ("mode-ec", [2]), ("mode-sp", [2]), ("de", [0]), ("de epsilon", [2])]
)
def test_each_method_ranks_by_its_handler(name, first):
    name, *handler = name.split()
    pool = pool_of([[8, 9, 0, 0], [9, 8, 0, 0], [0, 0, 1, 0], [0, 0, 99, 0]])
    pool = replace(pool, f=pool.f[:, :1]) if name == "de" else pool
    algorithm = create(name, **dict(zip(["handler"], handler, strict=False)))
    order = algorithm.order(algorithm.first_state(pool, search_at(0), None), pool, search_at(0))
    assert order[: len(first)].tolist() == first


@pytest.mark.parametrize("name", ["mode-sf", "mode-ec", "mode-sp", "echm-mode"])
def test_finds_a_front_on_an_equality(name):
    def function(x):
        return np.column_stack([x, (x**2).sum(axis=1) - 1])

    problem = skerry.Problem(function, [(0, 1)] * 2, objectives=2, equalities=1, tolerance=0.01, vectorized=True)
    algorithm = create(name, population=40, crossover_rate=0.9)  # both variables must move at once
    fronts = [skerry.solve(problem, algorithm=algorithm, budget=3000, seed=seed).fun for seed in (1, 2, 3)]
    assert np.abs((np.vstack(fronts) ** 2).sum(axis=1) - 1).max() <= 0.01
    assert np.median([skerry.indicators.hypervolume(front, [1, 1]) for front in fronts]) > 0.75 * (1 - np.pi / 4)


def gaps(problem, runs, **settings):
    setup, gap = Setup(algorithm="echm-mode", problem=problem, budget=15_000, **settings), Call("front-gap", {})
    return [perform(setup, seed, [gap])[gap.key] for seed in range(1, runs + 1)]


def test_sharing_children_is_what_closes_the_gap():
    published = {"algorithm_settings": {"scale": 0.3, "crossover_rate": 0.3}}
    alone = gaps("constr", 5, **published, migration={"topology": "none"})
    assert np.median(gaps("constr", 5, **published)) <= 0.0095 < np.median(alone)


def test_mixed_rates_cross_the_infeasible_bands_of_ctp6():
    assert np.median(gaps("ctp6", 3)) <= 0.003


def islands_of(path):
    with h5py.File(path, "r", locking=False) as file:
        return json.loads(file.attrs["settings"])["islands"]


def test_every_child_is_paid_for_once_and_offered_to_both_other_islands():
    result = skerry.solve(skerry.problems.create("srn"), algorithm="echm-mode", budget=1800, seed=1, output="run.h5")
    assert result.nfev == 1800
    assert [island["handler"] for island in islands_of("run.h5")] == list(HANDLERS)
    table = np.column_stack([read("run.h5", f"migrations/{name}") for name in ("round", "island", "source", "sent")])
    # Rounds 1 and 2 pass within the first population, and the last generation has no successor.
    expected = [[round, to, by, 50] for round in range(3, 12) for to in range(3) for by in range(3) if to != by]
    assert sorted(table.tolist()) == expected


@mpi
def test_the_ensemble_gives_the_same_bits_on_3_and_8_ranks_and_after_kills():
    Path("model.py").write_text(MODEL)
    Path("job.toml").write_text(
        'algorithm = "echm-mode"\npopulation = 16\nbudget = 601\nseed = 5\ncheckpoint_seconds = 0.2\n[problem]\n'
        f'function = "model.py:two"\nobjectives = 2\ninequalities = 1\nbounds = {[[-2, 2]] * 6}\n'
    )
    expected = serial_bits()
    assert [island["handler"] for island in islands_of("serial.h5")] == list(HANDLERS)
    assert np.bincount(read("serial.h5", "evaluations/island")).tolist() == [201, 200, 200]
    os.remove("calls.log")
    run("run", "job.toml", "--output", "ranks.h5", ranks=8)
    assert bits("ranks.h5") == expected
    assert len(calls()) == 601
    os.remove("calls.log")
    for moment, ranks in [(90, 3), (300, 0)]:  # the first falls while epsilon still shrinks
        with Launch("run", "job.toml", ranks=ranks, environment={"DELAY": "0.02"}):
            until(lambda moment=moment: len(calls()) >= moment)
    assert not skerry.load("job.h5").finished
    run("run", "job.toml", ranks=3)
    assert bits("job.h5") == expected
    assert len(calls()) <= 601 + 3 + 1


def cec2006(number):
    theirs = get_problem(f"g{number}")
    return skerry.Problem(
        lambda x: np.hstack(theirs.evaluate(x, return_values_of=["F", "G", "H"])),
        list(zip(theirs.xl, theirs.xu, strict=True)),
        inequalities=theirs.n_ieq_constr,
        equalities=theirs.n_eq_constr,
        vectorized=True,
    )


def de(handler, **settings):
    return create("de", handler=handler, population=30, scale=0.7, crossover_rate=0.9, **settings)


@pytest.mark.parametrize("settings", [{}, {"strategy": "current-to-best-1"}, {"batch": 7}])
@pytest.mark.parametrize("handler", HANDLERS)
def test_de_solves_g24_under_each_handler(handler, settings):
    result = skerry.solve(cec2006(24), algorithm=de(handler, **settings), budget=2400, seed=1)
    assert result.feasible
    assert result.fun == pytest.approx(-5.50801, abs=0.01)


def test_an_ensemble_of_de_solves_g6_and_survives_an_interruption():
    settings = {"algorithm": [de(name) for name in HANDLERS], "migration": SHARING, "budget": 9000, "seed": 1}
    problem = cec2006(6)
    assert skerry.solve(problem, output="whole.h5", **settings).fun == pytest.approx(-6961.814, rel=1e-3)
    function, count = problem.function, iter(range(10**6))

    def interrupted(x):
        if next(count) == 20:
            raise KeyboardInterrupt
        return function(x)

    problem.function = interrupted
    with pytest.raises(KeyboardInterrupt):
        skerry.solve(problem, output="broken.h5", **settings)
    skerry.solve(problem, output="broken.h5", **settings)
    assert bits("broken.h5") == bits("whole.h5")


@pytest.mark.parametrize("handler", ["epsilon", "penalty"])
def test_de_takes_its_handler_into_the_async_schedule(handler):
    result = skerry.solve(cec2006(24), algorithm=de(handler), budget=1500, seed=1, schedule="async")
    assert result.fun == pytest.approx(-5.50801, abs=0.1)


def test_only_the_epsilon_handler_makes_de_read_its_budget():
    assert [de(name).reads_budget for name in HANDLERS] == [False, True, False]


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("de", {"handler": "epsilom"}, "Did you mean 'epsilon'"),
        ("de", {"epsilon_until": 0}, "epsilon_until must be above 0"),
        ("mode-ec", {"epsilon_until": 60_000}, "epsilon_until must be at most 1"),
        ("echm-mode", {"handler": "sf"}, "unknown handler"),
        ("echm-mode", {"children": 101}, "Lower children, or raise population"),
        ("mode-sp", {"population": 4}, "at least 5"),
        ("mode-sf", {"scale": 0}, "scale must be above 0"),
    ],
)
def test_bad_settings_are_refused(name, settings, message):
    with pytest.raises(skerry.InputError, match=message):
        skerry.solve(skerry.problems.create("srn"), algorithm=create(name, **settings), budget=100)
