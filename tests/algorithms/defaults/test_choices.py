"""The defaults search a `Choice` as a set with no order, and each element of a vector as a constraint of its own."""

from itertools import product

import numpy as np
import pytest
from support import Recorder

import skerry
from skerry import Choice, Problem
from skerry.algorithms.registry import registered

OPTIONS = Choice([f"alloy {number}" for number in range(15)])
BOX = {"first": OPTIONS, "second": OPTIONS, "third": OPTIONS, "a": (-1, 1), "b": (-1, 1)}


def costs(seed, deceptive):
    """With `deceptive`, cost falls along the list, but the best option hides among the dearest."""
    table = np.tile(np.linspace(2, 1, 15), (3, 1))
    table[:, 1] = 0
    return table if deceptive else np.random.default_rng(seed).permuted(table, axis=1)


def alloy_cost(x, table):
    options = x[:3].astype(int)
    return table[range(3), options].sum() + ((x[3:] - options[:2] / 30) ** 2).sum()


@pytest.mark.parametrize(
    ("algorithm", "noisy", "deceptive"),
    [*product(["auto", "auto-niching"], [False], [False, True]), ("auto", True, True)],
)
def test_the_best_options_are_found_wherever_they_are_listed(algorithm, noisy, deceptive):
    found = 0
    for seed in range(8):
        table, rng = costs(seed, deceptive), np.random.default_rng(seed)
        problem = Problem(lambda x: alloy_cost(x, table) + 0.05 * noisy * rng.normal(), BOX, noisy=noisy)  # noqa: B023
        result = skerry.solve(problem, algorithm=algorithm, budget=1000, seed=seed, target=None if noisy else 0.099)
        found += alloy_cost(result.x, table) < 0.1
    assert found >= 7


@pytest.mark.parametrize("deceptive", [False, True])
def test_a_front_has_the_best_options(deceptive):
    for seed in range(2):
        table = costs(seed, deceptive)
        problem = Problem(lambda x: alloy_cost(x, table) + np.array([x[3], -x[3]]), BOX, objectives=2)  # noqa: B023
        front = skerry.solve(problem, budget=1000, seed=seed, population=30).x
        assert np.mean((front[:, :3] == table.argmin(axis=1)).all(axis=1)) > 0.8


@pytest.mark.parametrize("name", registered())
def test_every_method_keeps_to_the_options(name):
    minimax = skerry.algorithms.Solves.MINIMAX in registered()[name].solves
    several = skerry.algorithms.Solves.ONE_OBJECTIVE not in registered()[name].solves and not minimax
    function = Recorder(lambda x, *_: [x @ x, -x[1]][: 1 + several])
    box = {"kind": Choice([7.5, "x", -2]), "a": (-1, 1)}
    skerry.solve(
        Problem(function, box, objectives=1 + several, scenarios=[(0, 1)] if minimax else None),
        algorithm=name,
        budget=400,
        seed=1,
    )
    assert {x[0] for x in function.seen} == {0, 1, 2}


def test_a_descent_meets_every_element_in_every_case_at_once():
    loads = np.linspace(1, 3, 8)

    def bars(x, factor):
        return {"mass": x.sum(), "stress": loads**factor / x}

    cases = {"light": {"factor": -1}, "heavy": {"factor": 1}}
    problem = Problem(bars, [(0.2, 10)] * 8, minimize="mass", constraints="stress <= 1", cases=cases)
    assert skerry.solve(problem, budget=300, seed=1).x == pytest.approx(loads, rel=1e-4)
