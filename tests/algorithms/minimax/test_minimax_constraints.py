"""Constraints that must hold in every scenario, against closed forms."""

import math

import numpy as np
import pytest
from support import Recorder, bits, read

import skerry
from skerry import Integer, OneOf, Problem
from skerry.algorithms import create
from skerry.islands.archives.minimax import safest_design, worst_of_each

SEEDS = range(3)


def narrow(x, s):
    """The value is worst at 1. The constraint is worst at 0.23, where it needs x <= 1, and holds 0.005 away."""
    return [(x[0] - 2) ** 2 + s[0], x[0] - 4 + 3 / (1 + ((s[0] - 0.23) / 0.003) ** 2)]


def problem(function=narrow, bounds=((-3, 3),), scenarios=((0, 1),), **more):
    return Problem(function, bounds, scenarios=scenarios, **more or {"inequalities": 1})


@pytest.mark.parametrize("islands", [1, 3])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_constraint_that_breaks_only_in_a_narrow_scenario_is_held(seed, islands):
    result = skerry.solve(problem(), budget=4000 * islands, islands=islands, seed=seed)
    (x,) = result.x
    assert result.success
    assert 0.85 < x <= 1
    assert (result.fun, result.scenario[0]) == ((x - 2) ** 2 + 1, 1)
    assert result.constraints == pytest.approx([x - 1], abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_audit_climbs_a_constraint_that_holds_in_all_its_sample(seed):
    def function(x, s):  # broken in about a millionth of the scenarios
        return np.column_stack([x[:, 0] + s.sum(axis=1), 0.01 - x[:, 0] - np.abs(s - [0.2, 0.7, 0.4]).sum(axis=1)])

    fixed = problem(function, [(0, 0)], [(0, 1)] * 3, inequalities=1, vectorized=True)
    result = skerry.solve(fixed, budget=3000, seed=seed)
    assert not result.feasible
    assert result.scenario == pytest.approx([0.2, 0.7, 0.4], abs=2e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_worst_scenario_that_moves_with_the_design(seed):
    def function(x, s):  # the unit disc, as all its tangents
        return np.column_stack(
            [x @ [1, 2] + np.sin(s[:, 0]), x[:, 0] * np.cos(s[:, 0]) + x[:, 1] * np.sin(s[:, 0]) - 1]
        )

    disc = problem(function, [(-2, 2)] * 2, [(0, 2 * math.pi)], inequalities=1, maximize=True, vectorized=True)
    result = skerry.solve(disc, budget=15_000, seed=seed)
    assert result.success
    assert np.hypot(*result.x) <= 1
    assert result.fun == pytest.approx(result.x @ [1, 2] - 1) == pytest.approx(math.sqrt(5) - 1, abs=0.05)
    assert result.constraints == pytest.approx([np.hypot(*result.x) - 1], abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_equality_holds_on_both_sides_and_reports_its_furthest(seed):
    def function(x, s):
        return [x[0] + s[0], x[0] - 5, x[0] - 1 + 0.1 * math.sin(6 * s[0])]

    band = problem(function, inequalities=1, equalities=1, tolerance=0.3)
    result = skerry.solve(band, budget=4000, seed=seed)
    assert result.success
    assert 0.8 <= result.x[0] < 0.9
    assert result.constraints == pytest.approx([result.x[0] - 5, result.x[0] - 1.1], abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_with_no_feasible_design_the_scenario_is_where_it_violates_most(seed):
    def function(x, s):
        return [s[0], x[0] ** 2 + 1 - (s[0] - 0.2) ** 2, 1 - (s[0] - 0.6) ** 2]

    result = skerry.solve(problem(function, inequalities=2), budget=4000, seed=seed, output="run.h5")
    assert (result.finished, result.feasible, result.success) == (True, False, False)
    assert "least violating" in result.message
    assert (result.x[0], result.scenario[0]) == (pytest.approx(0, abs=0.2), pytest.approx(0.4, abs=1e-3))
    assert [result.fun, *result.constraints] == pytest.approx([1, result.x[0] ** 2 + 1, 1], abs=1e-4)
    (row,) = read("run.h5", "evaluations/x")[read("run.h5", "evaluations/id") == result.id]
    assert row.tolist() == [*result.x, *result.scenario]


@pytest.mark.parametrize("budget", [1, 60, 701])
@pytest.mark.parametrize("algorithm", ["auto", create("mmde", published=True, population=10)])
def test_the_result_agrees_with_every_evaluation_of_its_design(algorithm, budget):
    for seed in SEEDS:
        function = Recorder(narrow)  # whole numbers, so that designs come back and islands share them
        job = {"budget": budget, "seed": seed, "islands": 1 + (budget > 1)}
        result = skerry.solve(problem(function, [Integer(-3, 3)]), algorithm=algorithm, **job)
        worst = np.max([narrow(x[:1], x[1:]) for x in function.seen if x[0] == result.x[0]], axis=0)
        assert [result.fun, *result.constraints, result.feasible] == [*worst, worst[1] <= 0]


def test_a_violation_outlives_the_archive_s_limit_and_refutes_another_island():
    form = problem()._form

    def points(*rows):
        return form.population(np.array(rows), np.array([narrow(row[:1], row[1:]) for row in rows]))

    archive = worst_of_each(form, [points([2, 0.23], [0, 1], [-1, 1], [-2, 1])], 2)
    assert archive.x[:, 0].tolist() == [2, -1, -2]
    lucky, sound = points([2.0, 1]), points([1.0, 1])
    assert safest_design(form, [lucky, sound], [archive], False).worst.x.tolist() == [[1, 1]]
    alone = safest_design(form, [lucky], [archive], False).worst
    assert (alone.x.tolist(), alone.f[0, 0], alone.violation[0]) == ([[2, 0.23]], 1, 1)


def test_a_few_scenarios_give_the_exact_answer():
    few = problem(bounds=[Integer(-3, 3)], scenarios=[OneOf([0, 0.23, 1])])
    result = skerry.solve(few, budget=100, seed=1)
    assert (result.x[0], result.fun, result.constraints[0], result.feasible) == (1, 2, 0, True)


def test_interruptions_and_an_extension_change_no_bit():
    job, broken = {"islands": 3, "population": 12, "seed": 1}, Recorder(narrow, [5, 700, 1400, 2300])
    for budget in (1500, 3000):
        skerry.solve(problem(Recorder(narrow)), budget=budget, output="whole.h5", **job)
        while min(broken.interrupt_at, default=budget) < budget:
            with pytest.raises(KeyboardInterrupt):
                skerry.solve(problem(broken), budget=budget, output="broken.h5", **job)
        skerry.solve(problem(broken), budget=budget, output="broken.h5", **job)
        assert bits("broken.h5") == bits("whole.h5")
    assert len(broken.seen) == 3000
    assert read("whole.h5", "migrations/accepted").any()
