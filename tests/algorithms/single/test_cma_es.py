"""CMA-ES alone. What it shares with the default is in test_auto.py."""

import warnings

import numpy as np
import pytest

import skerry
from skerry.islands.planning import make_plan

BEST = np.linspace(-3, 4, 6)
BOX = [(-5, 5)] * 6
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
WEIGHTS = np.logspace(0, 3, 6)


def valley(x):
    return (((x - BEST) @ TURN) ** 2 * WEIGHTS).sum(axis=-1)


def run(function, budget, bounds=BOX, *, seed=1, **settings):
    return skerry.solve(skerry.Problem(function, bounds, vectorized=True), budget=budget, seed=seed, **settings)


def evaluations_of_cma(function, start, seed, **options):
    with warnings.catch_warnings(action="ignore"):
        import cma

        settings = {"seed": seed, "ftarget": 1e-8, "verbose": -9, "tolstagnation": 10**6}
        strategy = cma.CMAEvolutionStrategy(start, 2, settings | options)
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, function(np.array(points)).tolist())
    assert strategy.result.fbest <= 1e-8
    return strategy.countevals


@pytest.mark.parametrize("diagonal", [False, True])
def test_cma_es_needs_about_as_many_evaluations_as_the_cma_package(diagonal):
    def stretched(x):
        return ((x - np.linspace(-3, 4, 20)) ** 2 * np.logspace(0, 4, 20)).sum(axis=1)

    function, dimension = (stretched, 20) if diagonal else (valley, 6)
    # Like the peer, it starts with a deviation of 2 and meets no bound.
    algorithm, box = skerry.algorithms.create("cma-es", diagonal=diagonal, step_size=0.002), [(-500, 500)] * dimension
    starts = {seed: np.random.default_rng(seed).uniform(-4, 4, dimension) for seed in (1, 2, 3)}
    ours = [
        run(function, 20_000, box, algorithm=algorithm, target=1e-8, seed=seed, initial=start)
        for seed, start in starts.items()
    ]
    theirs = [evaluations_of_cma(function, start, seed, CMA_diagonal=diagonal) for seed, start in starts.items()]
    assert 0.6 < sum(result.nfev for result in ours) / sum(theirs) < 1.25


def test_cma_es_doubles_its_population_at_each_restart():
    sizes = []
    run(lambda x: sizes.append(len(x)) or np.zeros(len(x)), 400, algorithm="cma-es")
    assert list(dict.fromkeys(sizes[:-1])) == [9, 18, 36, 72]


@pytest.mark.parametrize(("dimension", "diagonal"), [(100, False), (101, True)])
def test_cma_es_is_diagonal_for_many_variables(dimension, diagonal):
    plan = make_plan(skerry.Problem(sum, BOX[:1] * dimension)._form, budget=1, seed=1, algorithm="cma-es")
    assert plan.algorithms[0].diagonal is diagonal
