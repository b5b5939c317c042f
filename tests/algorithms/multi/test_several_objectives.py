"""The methods for several objectives, their parts, and the front that a run returns."""

import numpy as np
import pygmo
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize as pymoo_minimize
from pymoo.problems import get_problem
from support import read

import skerry
from skerry.algorithms import create
from skerry.algorithms.base import Solves
from skerry.algorithms.multi import acgde, moead, parts, snov
from skerry.algorithms.registry import registered
from skerry.algorithms.search import Search
from skerry.analysis.reproduction.runs import Call, Setup, perform
from skerry.analysis.reproduction.tables import find_tables
from skerry.indicators import hypervolume
from skerry.problems.population import Population

METHODS = [
    name
    for name, kind in registered().items()
    if Solves.SEVERAL_OBJECTIVES in kind.solves and not kind.__module__.startswith("skerry.algorithms.constrained.")
]


def points(x, f):
    return Population(np.array(x, dtype=float), np.array(f, dtype=float), np.empty((len(f), 0)), np.zeros(len(f)))


def search_of(dimension):
    return Search(skerry.Problem(sum, [(0, 1)] * dimension, objectives=2)._form, np.empty((0, dimension)), 1000)


def scores(setup, call, seeds):
    return [perform(setup, seed, [call])[call.key] for seed in range(1, seeds + 1)]


def in_units(problem, factors):
    return skerry.Problem(
        lambda x: problem.function(x) * factors, [(0, 1)] * 8, objectives=len(factors), vectorized=True
    )


@pytest.mark.parametrize("objectives", [2, 3, 5])
@pytest.mark.parametrize("name", METHODS)
def test_units_change_no_point_on_islands(name, objectives):
    # Powers of two, so that no rounding differs.
    factors = 2.0 ** np.array([-40, 30, 0, 12, -9])[:objectives]
    problem = skerry.problems.create("dtlz2", objectives=objectives, dimension=8)
    settings = {"algorithm": name, "islands": 2, "population": 21, "budget": 600, "seed": 1}
    if name == "pareto-portfolio" and objectives != 3:  # it thinks for long, so only one of its runs goes far
        settings["budget"] = 200
    settings["migration"] = skerry.Migration(every=3, count=2)
    plain, scaled = (skerry.solve(in_units(problem, by), **settings) for by in (np.ones(objectives), factors))
    assert np.array_equal(plain.x, scaled.x)
    assert plain.compromise == scaled.compromise


def test_snov_prefers_the_least_sum_of_each_scanned_bin():
    z = np.array([[0, 1], [0.2, 0.7], [0.24, 0.6], [0.4, 0.45], [0.8, 0.3], [0.9, 0.1], [1, 0]])
    assert np.flatnonzero(snov.preferred(z, 4, 0.75)).tolist() == [0, 2, 3, 5, 6]
    assert np.flatnonzero(snov.preferred(z, 4, 0.25)).tolist() == [0, 2, 5, 6]
    for seed in range(5):
        order = snov.snov_order(z * [1000, 0.1] - 7, 4, 0.75, np.random.default_rng(seed))
        assert (set(order[:2]), set(order[2:5]), order[5:].tolist()) == ({0, 6}, {2, 3, 5}, [1, 4])


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_non_domination_order_selects_as_pygmo_does(objectives):
    f = np.random.default_rng(objectives).random((80, objectives))
    assert set(parts.non_domination_order(f)[:30]) == set(pygmo.select_best_N_mo(f, 30))


def test_acgde_differences_lead_from_the_previous_generation_to_the_present():
    now, before = np.array([[10.0], [200], [3000]]), np.array([[1.0], [2], [4]])
    present, previous = (acgde.Generation(x, None, None) for x in (now, before))
    lineage = acgde.Lineage(present, previous, near=np.array([[1]]), near_before=np.array([[2]]))
    members, controls = np.zeros(2000, dtype=int), np.tile([0.5, 1], (2000, 1))
    trials = acgde.cross_generation_trials(now, lineage, members, controls, np.random.default_rng(0))[:, 0]
    local = 200 + 0.5 * (200 - 4)
    assert set(trials) == {local, *(10 + 0.5 * (now - before.T)).ravel()}
    assert np.mean(trials == local) == pytest.approx(0.5, abs=0.04)


def test_acgde_remembers_the_population_from_before_survival():
    problem, search, rng = skerry.problems.create("zdt1", dimension=5), search_of(5), np.random.default_rng(0)
    algorithm = create("acgde-nsga2", population=20).prepared(search.form)
    x = search.uniform(20, rng)
    state = algorithm.first_state(points(x, problem.function(x)), search, rng)
    for _ in range(3):
        before, step = state, algorithm.step(state, search, rng)
        trials = next(step)
        with pytest.raises(StopIteration) as end:
            step.send(points(trials, problem.function(trials)))
        state = end.value.value
        assert np.array_equal(state.lineage.previous.x, before.population.x)
        assert not np.array_equal(state.population.x, before.population.x)


@pytest.mark.parametrize(("count", "objectives"), [(100, 2), (300, 3), (50, 3), (4, 5), (77, 5)])
def test_moead_has_one_distinct_weight_for_each_member(count, objectives):
    weights = moead.even_weights(count, objectives, np.random.default_rng(0))
    assert len(np.unique(weights, axis=0)) == len(weights) == count
    assert weights.sum(axis=1) == pytest.approx(1)


def test_a_moead_trial_replaces_at_most_two_members():
    search, rng = search_of(1), np.random.default_rng(0)
    algorithm = create("moead", population=10).prepared(search.form)
    state = algorithm.first_state(points(np.ones((10, 1)), 1 + rng.random((10, 2))), search, rng)
    state = algorithm.accept(state, np.array([3]), points([[0]], [[0, 0]]), search, rng)
    assert (state.population.x == 0).sum() == 2


def test_the_published_cost_of_pareto_rwbs_lets_a_far_dominated_point_win():
    search, members = search_of(1), points([[0], [0.1], [0.2], [0.15], [1]], [[0, 3], [1, 2], [2, 1], [3, 0], [3, 3]])
    # The mean distances are 0.29, 0.23, 0.23, 0.22 and 0.71, and the last point is in the second front.
    assert create("pareto-rwbs", cost="ratio").order(None, members, search)[[0, -1]].tolist() == [4, 3]
    assert create("pareto-rwbs").order(None, members, search)[[0, -1]].tolist() == [0, 4]


def test_pareto_rwbs_spends_2520_evaluations_in_the_papers_100_generations():
    setup = Setup(algorithm="pareto-rwbs", problem="sch", algorithm_settings={"pairs": 1}, generations=99)
    assert scores(setup, Call("evaluations", {}), 1) == [2520]


@pytest.mark.parametrize(
    ("problem", "least", "most"), [("wfg1", 0, 0.92), ("uf4", 0, 0.046), ("deb-multimodal", 0.84, 1)]
)
def test_pass_marks(problem, least, most):
    (recipe,) = [row.recipe for row in find_tables()["acceptance:fronts"].rows if row.recipe.setup.problem == problem]
    assert least < np.mean(scores(recipe.setup, recipe.score, 5)) < most


@pytest.mark.parametrize(("name", "corner"), [("zdt1", [1.1, 2]), ("tnk", [1.1, 1.1]), ("dtlz2", [1.1] * 3)])
def test_nsga2_is_as_good_as_pymoos(name, corner):
    theirs = get_problem(name)
    setup = Setup(algorithm="nsga2", problem=name, dimension=theirs.n_var, budget=5000)
    ours = scores(setup, Call("population-hypervolume", {"reference": corner}), 3)
    peer = [pymoo_minimize(theirs, NSGA2(100), ("n_evals", 5000), seed=seed).F for seed in (1, 2, 3)]
    assert np.median(ours) > 0.95 * np.median([hypervolume(f, corner) for f in peer])


@pytest.mark.parametrize(("name", "least"), [("moead", 0.9), ("acgde-moead", 0.9), ("moep-nds", 0.8)])
def test_three_objectives_are_covered(name, least):
    problem = skerry.problems.create("dtlz2", dimension=6)
    result = skerry.solve(problem, algorithm=name, population=60, budget=3000, seed=1)
    assert hypervolume(result.fun, [1.1] * 3) > least * (1.1**3 - np.pi / 6)


def test_the_front_is_bounded_feasible_and_merged_over_islands():
    def function(x):
        return np.column_stack([x[:, 0], 1 - x[:, 0], 0.2 - x[:, 0]])

    problem = skerry.Problem(function, [(0, 1)], objectives=2, inequalities=1, maximize=True, vectorized=True)
    result = skerry.solve(problem, algorithm="nsga2", islands=3, budget=3000, seed=1, output="run.h5")
    seen = read("run.h5", "evaluations/x")[:, 0]
    assert result.feasible
    assert len(result.x) == 200
    assert np.array_equal(np.hstack([result.fun, result.constraints]), function(result.x))
    assert (result.x.min(), result.x.max()) == (seen[seen >= 0.2].min(), seen.max())
    assert np.diff(np.sort(result.x[:, 0])).max() < 3 * 0.8 / 200


@pytest.mark.parametrize("name", METHODS)
def test_with_nothing_feasible_the_least_violating_points_are_flagged(name):
    def function(x):
        return np.column_stack([x[:, 0], 1 - x[:, 0], np.maximum(x[:, 1], 0.5)])

    problem = skerry.Problem(function, [(0, 1)] * 2, objectives=2, inequalities=1, vectorized=True)
    result = skerry.solve(problem, algorithm=name, budget=400, seed=1)
    assert not result.feasible
    assert not result.success
    assert "No feasible point" in result.message
    assert len(result.x) > 1
    assert (result.constraints == 0.5).all()


def test_the_compromise_has_the_largest_sum_of_memberships():
    table = np.array([[0, 1000], [1, 600], [3, 200], [10, 0]])  # the sums are 1, 1.3, 1.5 and 1
    for sign in (1, -1):
        problem = skerry.Problem(
            lambda x, sign=sign: sign * table[int(x[0])], [skerry.Integer(0, 3)], objectives=2, maximize=sign < 0
        )
        result = skerry.solve(problem, budget=50, seed=1)
        assert result.x[result.compromise] == 2


def test_the_baseline_of_h_is_that_of_the_organisers_front_file():
    rows = find_tables()["qu2011:5-1-4"].rows
    recipe = next(
        row.recipe for row in rows if (row.recipe.setup.problem, row.recipe.score.name) == ("s-zdt1", "cec2007-h")
    )
    best, worst, baseline = recipe.score.settings.values()
    # The official reference set has the hypervolume 1.17259420, and the file 2.49414e-3 less.
    assert baseline == pytest.approx(1.21 - 1.17259420 + 2.49414e-3, abs=1e-8)
    assert (best, worst) == ([1, 1], [2, 10])


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("moead", {"weights": "random"}, "directions"),
        ("moead", {"neighbourhood": 1}, "at least 2"),
        ("acgde-nsga2", {"crossover_rate": 2}, "at most 1"),
        ("mode-snov-ds", {"neighbours": 3}, "at least 5"),
        ("moep-snov-ds", {"scanned": 0}, "above 0"),
        ("pareto-rwbs", {"elite_share": 1.5}, "at most 1"),
        ("pareto-rwbs", {"population": 10**5}, "add islands"),
    ],
)
def test_bad_settings_are_named(name, settings, words):
    with pytest.raises(skerry.InputError, match=words):
        create(name, **settings)
