"""Differential evolution against its formulas and against SciPy's."""

import itertools

import numpy as np
import pytest
from scipy.optimize import differential_evolution
from support import sphere

import skerry
from skerry.algorithms.single.de import STRATEGIES
from skerry.algorithms.variation import distinct_others

FORMULAS = {
    "rand-1": lambda now, best, r: r[0] + 0.5 * (r[1] - r[2]),
    "rand-2": lambda now, best, r: r[0] + 0.5 * (r[1] - r[2]) + 0.5 * (r[3] - r[4]),
    "best-1": lambda now, best, r: best + 0.5 * (r[0] - r[1]),
    "best-2": lambda now, best, r: best + 0.5 * (r[0] - r[1]) + 0.5 * (r[2] - r[3]),
    "current-to-rand-1": lambda now, best, r: now + 0.5 * (r[0] - now) + 0.5 * (r[1] - r[2]),
    "current-to-rand-2": lambda now, best, r: now + 0.5 * (r[0] - now) + 0.5 * (r[1] - r[2]) + 0.5 * (r[3] - r[4]),
    "current-to-best-1": lambda now, best, r: now + 0.5 * (best - now) + 0.5 * (r[0] - r[1]),
    "current-to-best-2": lambda now, best, r: now + 0.5 * (best - now) + 0.5 * (r[0] - r[1]) + 0.5 * (r[2] - r[3]),
}


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_mutant_follows_its_formula_with_distinct_donors(strategy):
    rng = np.random.default_rng(1)
    x, f = rng.random((6, 3)), rng.random((6, 1))
    population = skerry.Problem(sphere, [(0, 1)] * 3)._form.population(x, f)
    for member, mutant in enumerate(STRATEGIES[strategy].mutants(population, np.arange(6), 0.5, rng)):
        donors = itertools.permutations(np.delete(x, member, axis=0))
        possible = np.array([FORMULAS[strategy](x[member], x[f.argmin()], others) for others in donors])
        assert np.abs(possible - mutant).sum(axis=1).min() < 1e-12


def test_donors_are_drawn_evenly():
    draws = distinct_others(np.full(24_000, 2), 5, 3, np.random.default_rng(1))
    triples, counts = np.unique(draws, axis=0, return_counts=True)
    assert triples.tolist() == sorted(map(list, itertools.permutations([0, 1, 3, 4], 3)))
    assert counts == pytest.approx(1000, rel=0.15)


@pytest.mark.parametrize(("ours", "theirs"), [("rand-1", "rand1bin"), ("best-2", "best2bin"), ("rand-2", "rand2bin")])
def test_it_converges_at_the_rate_of_scipys(ours, theirs):
    box, method = [(-5, 5)] * 8, skerry.algorithms.create("de", strategy=ours, population=40)
    options = {"mutation": 0.5, "recombination": 0.5, "popsize": 5, "maxiter": 99, "tol": 0, "polish": False}
    options |= {"init": "random", "updating": "deferred", "strategy": theirs}
    mine = [skerry.minimize(sphere, box, algorithm=method, budget=4000, seed=seed).fun for seed in range(5)]
    scipys = [differential_evolution(sphere, box, seed=seed, **options).fun for seed in range(5)]
    assert np.log10(mine).mean() == pytest.approx(np.log10(scipys).mean(), rel=0.15)
