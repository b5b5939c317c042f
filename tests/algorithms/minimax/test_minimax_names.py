"""Minimax problems in the user's words: outputs, choices, cases and `require`."""

import math

import numpy as np
import pytest
from support import Recorder, read

import skerry
from skerry import Choice, Integer, Log, OneOf, Problem
from skerry.algorithms.minimax.options import mutated
from skerry.algorithms.minimax.scenarios import panel
from skerry.islands.planning import make_plan

SEEDS = range(3)
STRENGTH, WEIGHT = {"pine": 1, "oak": 4, "balsa": 0.5}, {"pine": 1, "oak": 2, "balsa": 0.9}
GUST = {"calm": 1, "storm": 3, "breeze": 2}


def beam(depth, wood, angle, weather, factor=1):
    gust, strength, weight = (
        np.vectorize(table.get, [float])(key) for table, key in [(GUST, weather), (STRENGTH, wood), (WEIGHT, wood)]
    )
    stress = factor * gust * (2 - (angle - 0.3) ** 2) / strength / depth
    return {"cost": weight * depth + angle, "stress": stress, "at": angle}


def named(**more):
    design, scenarios = {"depth": (0.5, 9), "wood": Choice([*WEIGHT])}, {"angle": (0, 1), "weather": Choice([*GUST])}
    return Problem(beam, design, scenarios=scenarios, by_name=True, vectorized=True, constraints="stress <= 1", **more)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_answer_has_the_id_and_outputs_of_its_worst_scenario(seed):
    goal, sign = ({"minimize": "cost"}, 1) if seed % 2 else ({"maximize": "-cost"}, -1)
    result = skerry.solve(named(**goal), budget=8000, islands=1 + seed // 2, seed=seed, output="run.h5")
    depth = result.variables["depth"]
    assert (result.success, result.variables["wood"]) == (True, "oak")
    assert 1.5 <= depth < 1.9
    assert result.constraints == pytest.approx([1.5 / depth - 1], abs=1e-5)
    for found in (result, skerry.load("run.h5")):
        assert found.outputs == beam(depth, "oak", 1, [*GUST][int(found.scenario[1])])
        assert found.fun == sign * (2 * depth + 1)
        (row,) = read("run.h5", "evaluations/x")[read("run.h5", "evaluations/id") == found.id]
        assert row.tolist() == [*found.x, *found.scenario]


def test_a_constraint_holds_in_every_case_of_every_scenario():
    cases = {"new": {"factor": 1}, "worn": {"factor": 2}}
    result = skerry.solve(named(minimize="cost", cases=cases), budget=1200, seed=1)
    depth, wood = result.variables.values()
    assert result.success
    assert result.constraints == pytest.approx([12 / STRENGTH[wood] / depth - 1], abs=1e-4)
    assert result.outputs["stress"] == result.outputs["worn.stress"] == 2 * result.outputs["new.stress"]


def test_an_early_winner_keeps_its_outputs_through_thousands_of_designs():
    def function(x, s):
        return {"miss": np.where(x[:, 0] == 1.5, 0, 2 + np.sin(1e9 * x[:, 0])) + s[:, 0], "load": s[:, 0]}

    needle = Problem(function, [(1, 2)], scenarios=[OneOf([0, 1])], minimize="miss", vectorized=True)
    result = skerry.solve(needle, budget=7000, seed=1, initial=[1.5, 1], population=200, output="run.h5")
    assert len(np.unique(read("run.h5", "evaluations/x")[:, 0])) > 2500
    assert (result.id, result.outputs) == (0, {"miss": 1, "load": 1})


def test_a_starting_point_on_a_logarithmic_scale_keeps_its_id():
    rising = Problem(lambda x, s: abs(x[0] - 3) + s[0], [Log(1, 9)], scenarios=[OneOf([0, 1])])
    assert skerry.solve(rising, budget=200, seed=1, initial=[3, 1]).id == 0


def test_no_option_is_nearer_than_another():
    options = Problem(lambda x, s: 0, [Choice([*"abcdefgh"])], scenarios=[Choice([*"stuvwxyz"]), (0, 1)])
    search = make_plan(options._form, budget=1, seed=1).search(0)
    base, plus, minus = np.full((3, 8000, 1), [[[2.0]], [[4.0]], [[3.0]]])
    mutants = mutated(base, plus, minus, 0.7, search, slice(1), np.random.default_rng(1))
    assert np.delete(np.bincount(mutants[:, 0].astype(int)), 2) == pytest.approx([600] * 7, rel=0.15)
    assert np.ptp(np.bincount(np.rint(panel(options._form)[:, 0]).astype(int))) == 0


@pytest.mark.parametrize("seed", SEEDS)
def test_the_best_and_the_worst_of_many_shuffled_options_are_found(seed):
    cost, harm = (np.random.default_rng(seed).permutation(count) for count in (12, 20))

    def function(x, s):
        return cost[x.astype(int)].sum(axis=1) + harm[s[:, 0].astype(int)] - (s[:, 1] - s[:, 0] / 20) ** 2

    shuffled = Problem(function, [Choice(range(12))] * 2, scenarios=[Choice(range(20)), (0, 1)], vectorized=True)
    result = skerry.solve(shuffled, budget=15_000, seed=seed)
    assert (result.x.tolist(), result.scenario[0]) == ([cost.argmin()] * 2, harm.argmax())
    assert result.fun == pytest.approx(19, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_worst_case_lies_on_the_edge_of_a_hundredth_of_the_scenarios(seed):
    function = Recorder(lambda x, s: x[0] ** 2 + 3 * s[0] + 4 * s[1])
    require = ["s0**2 + s1**2 <= 0.0121", "x0 >= 1"]
    result = skerry.solve(
        Problem(function, [(-3, 3)], scenarios=[(-1, 1)] * 2, require=require), budget=3000, seed=seed
    )
    seen = np.array(function.seen)
    assert (result.success, result.failures, len(seen)) == (True, 0, 3000)
    assert (seen[:, 0] >= 1).all() and (np.hypot(*seen[:, 1:].T) <= 0.11 + 1e-15).all()
    assert result.fun == pytest.approx(result.x[0] ** 2 + 0.55, abs=1e-4)
    assert result.x == pytest.approx([1], abs=1e-3)


@pytest.mark.parametrize(("size", "scenario"), [(Integer(1, 9), (0, 9)), ((1, 9), Integer(0, 9))])
@pytest.mark.parametrize("seed", SEEDS[:2])
def test_a_scenario_that_is_refused_for_a_design_does_not_condemn_it(seed, size, scenario):
    def function(size, load):
        return {"loss": (size - 4) ** 2 + load, "load": load}

    goals = {"minimize": "loss", "constraints": "load <= 2.5", "require": "load <= size", "by_name": True}
    result = skerry.solve(
        Problem(function, {"size": size}, scenarios={"load": scenario}, vectorized=True, **goals),
        budget=1000,
        seed=seed,
    )
    assert (result.success, math.floor(result.x[0])) == (True, 2)
    assert result.fun == pytest.approx((result.x[0] - 4) ** 2 + 2)


def test_a_failure_at_the_edge_of_what_is_allowed_still_condemns():
    def function(x, s):
        return math.nan if x[0] < 1 and s[0] > 0.499 else x[0] + s[0]

    result = skerry.solve(Problem(function, [(0, 3)], scenarios=[(0, 1)], require="s0 <= 0.5"), budget=3000, seed=1)
    assert result.success
    assert 1 <= result.x[0] < 1.2
