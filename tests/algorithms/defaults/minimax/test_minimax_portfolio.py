"""The minimax default on a simulator's budget, against closed forms. `tests/algorithms/minimax/` has its long runs."""

import math
import zlib

import numpy as np
import pytest
from support import Recorder, bits, read

import skerry
from skerry import Choice, Integer, OneOf, Problem
from skerry.algorithms import create
from skerry.islands.planning import make_plan

SEEDS = range(3)


def printed(value):
    return float(f"{value:.6g}")


def saddle(x, s):
    return printed((x[0] - 1) ** 2 + 2 * (x[1] + 0.5) ** 2 + 2 * x @ s - s @ s + 1)


def saddle_worst(x):
    """In the scenario s = x. The least is 5 / 3."""
    return (x[0] - 1) ** 2 + 2 * (x[1] + 0.5) ** 2 + x @ x + 1


def problem(function=saddle, bounds=((-2, 2),) * 2, scenarios=((-3, 3),) * 2, **more):
    return Problem(function, bounds, scenarios=scenarios, **more)


def first_steps(problem, count, **settings):
    """The algorithm and its search, the state after so many steps, and the size of each batch."""
    plan = make_plan(problem._form, **{"budget": 10**6, "seed": 1, "require": ()} | settings)
    method, search, rng, state, sizes = plan.algorithms[0], plan.search(0), plan.generator(0), None, []
    for _ in range(count):
        step, answer = method.step(state, search, rng) if state else method.start(search, rng), None
        try:
            while True:
                points = step.send(answer)
                values = [[problem.function(*np.split(x, [plan.form.design_variables]))] for x in points]
                answer = plan.form.population(points, np.reshape(values, (-1, 1)))
                search.spent += len(points)
                sizes.append(len(points))
        except StopIteration as end:
            state = end.value
    return method, search, state, sizes


@pytest.mark.parametrize("seed", SEEDS)
def test_200_rough_evaluations_find_a_worst_case_that_moves_with_the_design(seed):
    result = skerry.solve(problem(), budget=200, seed=seed)
    assert result.algorithm == "minimax-portfolio"
    assert saddle_worst(result.x) == pytest.approx(5 / 3, abs=2e-3)
    assert result.fun == pytest.approx(saddle_worst(result.x), abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("budget", [61, 200])
def test_an_early_end_has_a_feasible_design_with_its_id_and_outputs(budget, seed):
    def shelf(depth, load, position):
        return {"cost": printed(depth + 0.1 * load), "sag": printed(load * position * (1 - position) / depth**3)}

    goals = {"by_name": True, "maximize": "-cost", "constraints": "sag <= 1"}
    named = problem(shelf, {"depth": (0.5, 3)}, {"load": (1, 4), "position": (0, 1)}, **goals)
    result = skerry.solve(named, budget=budget, seed=seed, output="run.h5")
    assert result.success and "tested" not in result.message
    assert 1 <= result.x[0] < (1.01 if budget == 200 else 1.5)
    assert result.fun == -printed(result.x[0] + 0.4) == -result.outputs["cost"]
    (row,) = read("run.h5", "evaluations/x")[read("run.h5", "evaluations/id") == result.id]
    assert row.tolist() == [*result.x, *result.scenario]


def test_a_run_that_ends_with_its_sample_says_so():
    assert "No design has been tested yet" in skerry.solve(problem(), budget=16, seed=1).message


@pytest.mark.parametrize("seed", SEEDS)
def test_accidents_condemn_no_design(seed):
    def function(x, s):
        return math.nan if zlib.crc32(np.append(x, s).tobytes()) % 10 == 0 else saddle(x, s)

    result = skerry.solve(problem(function), budget=250, seed=seed)
    assert result.success and result.failures
    assert saddle_worst(result.x) == pytest.approx(5 / 3, abs=1e-2)


@pytest.mark.parametrize("seed", SEEDS)
def test_designs_that_fail_in_their_worst_scenario_do_not_win(seed):
    failing = problem(lambda x, s: math.nan if x[0] < 1 and s[0] > 0.8 else x[0] + s[0], [(0, 3)], [(0, 1)])
    result = skerry.solve(failing, budget=300, seed=seed)
    assert 1 <= result.x[0] < 1.5
    assert result.fun == result.x[0] + 1


def test_whole_numbers_in_the_design_and_the_scenario():
    mixed = problem(bounds=[Integer(-4, 4), (-2, 2)], scenarios=[Integer(-3, 3), (-3, 3)])
    result = skerry.solve(mixed, budget=250, seed=1)
    assert result.fun == pytest.approx(saddle_worst(result.x), abs=1e-3) == pytest.approx(13 / 6, abs=1e-2)


def test_interruptions_in_the_opening_and_a_new_parallel_pay_nothing_twice():
    for path, stops in [("whole.h5", []), ("broken.h5", [3, 45, 110])]:
        function = Recorder(saddle, stops)
        for budget, parallel in [(120, None), (400, 24)]:
            job = {"budget": budget, "seed": 1, "output": path, "parallel": parallel}
            while function.interrupt_at:
                with pytest.raises(KeyboardInterrupt):
                    skerry.solve(problem(function), **job)
            skerry.solve(problem(function), **job)
        assert len(np.unique(function.seen, axis=0)) == len(function.seen) == 400
    assert bits("broken.h5") == bits("whole.h5")


@pytest.mark.parametrize(
    "more",
    [
        {"noisy": True},
        {"bounds": [(-2, 2), Choice([0, 1])]},
        {"scenarios": [OneOf([0, 1])] * 2},
        {"bounds": [Integer(0, 99)] * 2, "scenarios": [Integer(0, 99)] * 2},
        {"bounds": [(-2, 2)] * 20},
    ],
)
def test_there_is_no_opening_where_models_do_not_pay(more):
    state = first_steps(problem(lambda x, s: x.sum(), **more), 1)[2]
    assert state.opening is None and len(state.evolution.population) == 40


@pytest.mark.parametrize(("parallel", "unit"), [(None, 8), (5, 5), (48, 48)])
def test_the_opening_s_batches_fill_the_workers(parallel, unit):
    method, search, _, sizes = first_steps(problem(), 5, parallel=parallel)
    assert not any(size % unit for size in sizes)
    assert method.width(search) == (parallel or 13)


@pytest.mark.parametrize(
    ("settings", "size", "batch", "width"),
    [
        ({}, 40, 13, 13),
        ({"parallel": 1}, 40, 1, 1),
        ({"parallel": 100}, 250, 200, 100),
        ({"parallel": 100, "budget": 5000}, 125, 100, 100),
        ({"parallel": 100, "population": 20}, 20, 32, 32),
    ],
)
def test_mmde_is_as_wide_as_parallel_and_its_population_allow(settings, size, batch, width):
    method, search, state, sizes = first_steps(problem(noisy=True), 2, **settings)
    assert (len(state.population), sizes[1], method.width(search)) == (size, batch, width)


def test_refuses_a_limit_below_the_population():
    with pytest.raises(skerry.InputError, match="most_population must be at least 50"):
        create("minimax-portfolio", population=50, most_population=10)
