"""The default's opening, on outputs that are printed with few digits."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from support import Recorder

import skerry
from skerry.algorithms.defaults.one_objective.rbf import Rbf

LOADS = np.array([61, 37, 19, 7, 1])


def printed(*values):
    return [float(f"{value:.6g}") for value in values]


def cantilever(sides):
    """Svanberg's, whose least weight is 1.339956."""
    return printed(0.0624 * sides.sum(), (LOADS / sides**3).sum() - 1)


def solved(function, bounds, budget, seed, **problem):
    return skerry.solve(skerry.Problem(function, bounds, **problem), budget=budget, seed=seed)


def test_a_model_has_its_nodes_values_and_its_own_derivatives():
    nodes = np.random.default_rng(0).normal(size=(30, 3)) * 5
    values = np.column_stack([np.sin(nodes / 4).sum(axis=1), nodes @ [1, 2, 3]])
    model, place = Rbf(nodes, values), np.array([0.5, -1, 2])
    assert np.array([model(node)[0] for node in nodes]) == pytest.approx(values, abs=1e-6)
    assert model(place)[1][1] == pytest.approx([1, 2, 3], abs=1e-6)
    assert model(place)[1] == pytest.approx(approx_fprime(place, lambda x: model(x)[0], 1e-6), abs=1e-4)
    assert model.hessian() == pytest.approx(approx_fprime(np.zeros(3), lambda x: model(x)[1][0], 1e-6), abs=1e-4)


def test_it_follows_a_curved_limit_in_forty_evaluations_a_variable():
    results = [solved(cantilever, [(1, 10)] * 5, 200, seed, inequalities=1) for seed in range(9)]
    assert all(result.feasible for result in results)
    assert np.median([result.fun for result in results]) == pytest.approx(1.339956, rel=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_it_keeps_to_where_the_simulator_works(seed):
    def simulate(x):
        return printed(1 + ((x - 0.5) ** 2).sum())[0] if x.sum() < 1 else np.nan

    assert solved(simulate, [(-1, 1)] * 4, 200, seed).fun < 1.25 + 0.02


@pytest.mark.parametrize("digits", [6, 17])
def test_with_many_variables_only_exact_values_get_small_differences(digits):
    function = Recorder(lambda x: float(f"{1 + np.logspace(0, 1, 10) @ (x - 0.3) ** 2:.{digits}g}"))
    result = solved(function, [(-1, 1)] * 10, 200, 1)
    tiny_moves = (np.linalg.norm(np.diff(function.seen[:100], axis=0), axis=1) < 1e-5).sum()
    assert tiny_moves <= 2 if digits == 6 else tiny_moves >= 20
    assert result.fun < 1.01
