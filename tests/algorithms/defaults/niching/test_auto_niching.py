"""`auto-niching` on landscapes whose optima are known from outside this project."""

import ioh
import numpy as np
import pytest
from scipy import optimize
from support import read

import skerry
from skerry import Integer, Log
from skerry.islands.planning import make_plan

BOX = [(-6, 6)] * 2
ROOTS = np.array([(3, 2), (-2.805118, 3.131312), (-3.779310, -3.283186), (3.584428, -1.848126)])  # Himmelblau 1972


def himmelblau(x):
    return (x[..., 0] ** 2 + x[..., 1] - 11) ** 2 + (x[..., 0] + x[..., 1] ** 2 - 7) ** 2


def tilted(x):
    return himmelblau(x) + 2 * x[..., 0] + x[..., 1]


def solve(function, bounds=BOX, *, form=None, method=None, budget=2000, seed=1, **settings):
    problem = skerry.Problem(function, bounds, vectorized=True, **(form or {}))
    algorithm = skerry.algorithms.create("auto-niching", **(method or {}))
    return skerry.solve(problem, algorithm=algorithm, budget=budget, seed=seed, **settings)


def assert_holds_just(found, expected, within):
    gaps = np.linalg.norm(found[:, None] - np.array(expected), axis=2)
    assert len(found) == len(expected)
    assert gaps.min(axis=0).max() < within


@pytest.mark.parametrize("seed", range(3))
def test_finds_the_four_roots_of_himmelblau_in_2000_evaluations(seed):
    assert_holds_just(solve(himmelblau, seed=seed).optima.x, ROOTS, 1e-3)


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e4), (1e-6, -0.01)])
def test_the_scale_and_offset_of_the_objective_change_nothing(scale, offset):
    plain, changed = solve(tilted, budget=1500), solve(lambda x: scale * tilted(x) + offset, budget=1500)
    assert len(plain.optima.x) > 2
    np.testing.assert_allclose(changed.optima.x, plain.optima.x, atol=1e-4)


def test_the_units_of_the_variables_change_nothing():
    def function(x):
        return himmelblau(np.column_stack([x[:, 0] * 1e6, np.log10(x[:, 2])]))

    x = solve(function, [(-6e-6, 6e-6), (7, 7), Log(1e-6, 1e6)]).optima.x
    assert_holds_just(np.column_stack([x[:, 0] * 1e6, np.log10(x[:, 2])]), ROOTS, 1e-3)


@pytest.mark.parametrize("keep", [1, 2, 10])
def test_lists_the_best_local_optima(keep):
    minima = sorted((optimize.minimize(tilted, root) for root in ROOTS), key=lambda minimum: minimum.fun)[:keep]
    optima = solve(tilted, method={"keep": keep}, budget=4000).optima
    assert_holds_just(optima.x, [minimum.x for minimum in minima], 1e-2)
    np.testing.assert_allclose(optima.fun, [minimum.fun for minimum in minima], atol=1e-3)


def test_lists_all_global_optima_however_few_it_is_told_to_keep():
    shubert = ioh.get_problem(1106, 1, 2, ioh.ProblemClass.CEC2013)
    result = solve(shubert, [(-10, 10)] * 2, form={"maximize": True}, method={"keep": 1}, budget=45_000)
    assert_holds_just(result.optima.x, [optimum.x for optimum in shubert.optima], 1e-4)
    np.testing.assert_allclose(result.optima.fun, 186.7309088, atol=1e-5)


def test_a_curved_valley_is_one_optimum():
    assert_holds_just(solve(lambda x: optimize.rosen(x.T), budget=4000).optima.x, [(1, 1)], 1e-3)


def test_an_objective_that_blows_up_in_most_of_the_box_is_still_resolved():
    result = solve(lambda x: np.expm1(3 * np.abs(x[:, 0] ** 2 - 1) + x[:, 1] ** 2), budget=3000)
    assert_holds_just(result.optima.x, [(-1, 0), (1, 0)], 1e-2)


@pytest.mark.parametrize("seed", [3, 5])
def test_finds_optima_on_the_edge_of_a_forbidden_disc(seed):
    def function(x):
        return np.column_stack([x[:, 0] ** 2 + 2 * x[:, 1] ** 2, 1 - (x**2).sum(axis=1)])

    result = solve(function, [(-2, 3)] * 2, form={"inequalities": 1}, budget=3000, seed=seed)
    assert_holds_just(result.optima.x, [(-1, 0), (1, 0)], 1e-3)


def test_finds_optima_along_a_curved_equality():
    def function(x):
        return np.column_stack([x[:, 0] * x[:, 1], (x**2).sum(axis=1) - 2])

    assert_holds_just(solve(function, form={"equalities": 1}).optima.x, [(-1, 1), (1, -1)], 1e-3)


def test_a_region_of_failures_separates_optima():
    result = solve(lambda x: np.where(np.abs(x[:, 0] - 1) < 2, np.nan, (x**2).sum(axis=1)), budget=4000)
    assert_holds_just(result.optima.x, [(-1, 0), (3, 0)], 5e-2)


def test_finds_optima_with_an_integer_variable():
    expected = [
        (n, optimize.minimize(lambda y, n=n: himmelblau(np.array([n, y[0]])), y).x[0]) for n, y in ROOTS.round()
    ]
    assert_holds_just(solve(himmelblau, [Integer(-6, 6), (-6, 6)], budget=3000).optima.x, expected, 1e-2)


def test_declared_noise_makes_no_false_optima():
    rng = np.random.default_rng(0)
    result = solve(lambda x: himmelblau(x) + rng.normal(0, 0.1, len(x)), form={"noisy": True}, budget=4000)
    assert_holds_just(result.optima.x, ROOTS, 0.3)


def test_a_coarser_tolerance_finds_all_optima_sooner():
    assert_holds_just(solve(himmelblau, method={"tolerance": 1e-4}, budget=1100).optima.x, ROOTS, 5e-2)


def test_a_starting_point_leads_into_a_basin_too_small_to_be_found():
    def function(x):
        return (x**2).sum(axis=1) - 100 * np.exp(-(((x - 2) / 0.3) ** 2).sum(axis=1))

    result = solve(function, [(-6, 6)] * 5, initial=[2.1] * 5, budget=3500)
    assert_holds_just(result.optima.x, [[2] * 5, [0] * 5], 0.1)


@pytest.mark.parametrize(("dimension", "population", "least"), [(1, None, 8), (3, None, 8), (5, None, 16), (2, 60, 60)])
def test_every_batch_fills_the_workers(dimension, population, least):
    plan = make_plan(
        skerry.Problem(sum, [(-6, 6)] * dimension)._form,
        budget=1,
        seed=1,
        algorithm="auto-niching",
        population=population,
    )
    algorithm, search, rng, sizes = plan.algorithms[0], plan.search(0), plan.generator(0), []
    first = search.uniform(least, rng)
    state = algorithm.first_state(plan.form.population(first, np.cos(first).sum(axis=1, keepdims=True)), search, rng)
    for _ in range(150):
        step = algorithm.step(state, search, rng)
        points = next(step)
        sizes.append(len(points))
        with pytest.raises(StopIteration) as end:
            step.send(plan.form.population(points, np.cos(points).sum(axis=1, keepdims=True)))
        state = end.value.value
    assert state.ended
    assert min(sizes) >= least
    assert not any(size % 8 for size in sizes)


def test_islands_that_share_their_optima_find_more():
    vincent = ioh.get_problem(1107, 1, 2, ioh.ProblemClass.CEC2013)
    settings = {"form": {"maximize": True}, "budget": 24_000, "islands": 4}
    alone = solve(vincent, [(0.25, 10)] * 2, migration=skerry.Migration("none"), **settings)
    together = solve(vincent, [(0.25, 10)] * 2, output="run.h5", **settings)
    assert read("run.h5", "migrations/accepted").sum()
    assert len(together.optima.x) > len(alone.optima.x)
    nearest = np.linalg.norm(together.optima.x[:, None] - [peak.x for peak in vincent.optima], axis=2).argmin(axis=1)
    assert len(set(nearest)) == len(nearest)


def test_migrants_from_another_method_are_not_taken_for_optima():
    problem = skerry.Problem(himmelblau, BOX, vectorized=True)
    algorithms = ["auto-niching", skerry.algorithms.create("de", population=16)]
    migration = skerry.Migration(every=2, count=3, select="random")
    result = skerry.solve(problem, algorithm=algorithms, migration=migration, budget=8000, seed=1)
    assert_holds_just(result.optima.x, ROOTS, 1e-2)


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ({"keep": 0}, "keep must be at least 1"),
        ({"keep": 2.5}, "keep must be a whole number"),
        ({"tolerance": 0}, "tolerance must be above 0"),
        ({"tolerance": 1}, "tolerance must be at most 0.01"),
    ],
)
def test_refuses_bad_settings(method, cause):
    with pytest.raises(skerry.InputError, match=cause):
        solve(himmelblau, method=method)


def test_refuses_to_have_its_optima_dealt_out():
    with pytest.raises(skerry.InputError, match="no members to deal"):
        solve(himmelblau, islands=2, migration=skerry.Migration("complete", replace="regroup", lag=0))
