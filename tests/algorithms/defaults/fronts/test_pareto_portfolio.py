"""The default for several objectives. Its comparison with pymoo is in benchmarks/fronts.py."""

import moocore
import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from support import read

import skerry
from skerry.algorithms.defaults.fronts import coverage
from skerry.algorithms.defaults.fronts.surrogate import RbfSurrogate
from skerry.algorithms.search import Search
from skerry.analysis.reproduction.runs import Call, Setup, perform
from skerry.indicators import hypervolume
from skerry.islands.planning import make_plan


def population(f):
    form = skerry.Problem(sum, [(0, 1)], objectives=len(f[0]))._form
    return form.population(np.zeros((len(f), 1)), np.array(f, dtype=float))


@pytest.mark.parametrize(
    ("settings", "name"),
    [({}, "pareto-portfolio"), ({"population": 5000}, "nsga2"), ({"schedule": "async"}, "pareto-portfolio")],
)
def test_what_auto_chooses(settings, name):
    (algorithm,) = make_plan(skerry.problems.create("zdt1")._form, budget=10**5, seed=1, **settings).algorithms
    assert algorithm.name == name
    assert algorithm.parallelism >= 8


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_the_largest_gain_is_the_additive_epsilon_indicator(objectives):
    these, those = np.random.default_rng(objectives).random((2, 30, objectives))
    assert coverage.gains(these, those).max() == pytest.approx(moocore.epsilon_additive(those, ref=these))


def test_of_two_twins_one_survives_and_a_useless_extreme_does_not():
    f = [[0, 1], [0.5, 0.5], [0.501, 0.499], [0.8, 0.3], [1, 0], [-1e-9, 3], [np.nan, 0]]
    order = coverage.best_first(population(f), 4).tolist()
    assert set(order[:4]) in ({0, 1, 3, 4}, {0, 2, 3, 4})
    assert order[-2:] == [5, 6]


def test_progress_counts_moves_forward_and_not_along_the_front():
    def line(first):
        return np.column_stack([first, 1 - first])

    front = line(np.linspace(0, 1, 50))
    assert coverage.progress(front, front + 0.1) == pytest.approx(0.2, abs=0.02)
    assert abs(coverage.progress(front, line(np.linspace(0, 1, 50) + 0.004))) < 1e-9


def test_the_model_is_scipys_cubic_interpolant():
    problem, rng = skerry.problems.create("zdt1", dimension=4), np.random.default_rng(0)
    search = Search(problem._form, np.empty((0, 4)), 100)
    x, others = search.uniform(40, rng), search.uniform(9, rng)
    known = search.form.population(x, problem.function(x))
    scale = coverage.Scale.of(known.f)
    theirs = RBFInterpolator(x, np.arcsinh(scale(known.f)), kernel="cubic", degree=1)(others)
    assert RbfSurrogate(known, scale, search)(others)[0] == pytest.approx(np.sinh(theirs), abs=1e-6)


def test_it_is_far_ahead_of_nsga2_on_a_small_budget():
    problem = skerry.problems.create("zdt3", dimension=10, shift=2)
    ours, theirs = (
        hypervolume(skerry.solve(problem, algorithm=name, budget=1000, seed=1).fun, [1.1, 1.1])
        for name in ("auto", "nsga2")
    )
    assert ours > 1.2 * theirs > 0


def test_a_front_on_a_curved_equality_is_found():
    def function(x):
        return np.column_stack([x[:, :2], (x**2).sum(axis=1) - 1])

    problem = skerry.Problem(function, [(-2, 3)] * 3, objectives=2, equalities=1, vectorized=True)
    result = skerry.solve(problem, budget=1500, seed=1)
    assert result.feasible
    assert hypervolume(result.fun, [0, 0]) > 0.98 * np.pi / 4


def test_a_stalled_search_starts_again_and_keeps_its_front():
    problem = skerry.Problem(lambda x: (x[:, :1] - [0, 1]) ** 2, [(-50, 50)], objectives=2, vectorized=True)
    result = skerry.solve(problem, population=20, budget=1500, seed=1, output="run.h5")
    far = np.abs(read("run.h5", "evaluations/x")[200:, 0]) > 10
    assert np.convolve(far, np.ones(20), "valid").max() >= 12
    assert hypervolume(result.fun, [1, 1]) > 0.99 * 5 / 6


@pytest.mark.parametrize("huge", [1e10, 1.7e308])
def test_a_huge_penalty_and_an_offset_do_not_spoil_the_front(huge):
    def function(x):
        f = np.column_stack([x[:, 0], 1 - x[:, 0]]) + ((x[:, 1:] - 0.3) ** 2).sum(axis=1, keepdims=True)
        return np.where(x[:, 1:2] > 0.4, huge, f + 1e6)

    result = skerry.solve(skerry.Problem(function, [(0, 1)] * 5, objectives=2, vectorized=True), budget=1500, seed=1)
    assert hypervolume(result.fun - 1e6, [1, 1]) > 0.96 * 0.5


def test_mixed_variables_are_seldom_paid_for_twice():
    problem = skerry.Problem(
        lambda x: np.column_stack([x.sum(axis=1), ((x - 5) ** 2).sum(axis=1)]),
        [skerry.Integer(0, 9)] * 3 + [(0, 9)],
        objectives=2,
        vectorized=True,
    )
    skerry.solve(problem, budget=1000, seed=1, output="run.h5")
    assert len(np.unique(read("run.h5", "evaluations/x"), axis=0)) > 970


def test_more_variables_than_the_model_has_points():
    setup = Setup(algorithm="pareto-portfolio", problem="zdt1", dimension=400, budget=700)
    call = Call("population-igd", {})
    first = Setup(algorithm="pareto-portfolio", problem="zdt1", dimension=400, budget=101)
    assert perform(setup, 1, [call])[call.key] < 0.95 * perform(first, 1, [call])[call.key]
