"""Minimax DE: its published steps, its additions, and the truth of what it reports."""

import math

import numpy as np
import pytest
from support import MINIMAX_NAMES, Recorder, read

import skerry
from skerry import Integer, OneOf
from skerry.algorithms import create
from skerry.algorithms.minimax.bottom_boosting import harmonic_ranks
from skerry.analysis.reproduction.scores.minimax import true_worst_case
from skerry.islands.archives.minimax import safest_design, worst_of_each
from skerry.islands.planning import make_plan


def distance(x, s):
    """With s in [-1, 2], the best design is 0.5, and both ends give it 2.25."""
    return (x[0] - s[0]) ** 2


def worst_distance(x):
    return max((x[0] + 1) ** 2, (x[0] - 2) ** 2)


def toy(function=distance, bounds=((-3, 3),), scenarios=((-1, 2),), **options):
    return skerry.Problem(function, bounds, scenarios=scenarios, **options)


def solve(problem, budget, seed=1, islands=1, **settings):
    if isinstance(problem, str):
        problem = skerry.problems.create(problem)
    return skerry.solve(problem, algorithm=create("mmde", **settings), budget=budget, seed=seed, islands=islands)


@pytest.mark.parametrize(
    ("slots", "shares"), [(1, [1]), (8, [3, 2, 1, 1, 1]), (16, [5, 3, 2, *[1] * 6]), (32, [9, 4, 3, 2, 2, *[1] * 12])]
)
def test_a_round_is_shared_in_inverse_proportion_to_rank(slots, shares):
    assert np.bincount(harmonic_ranks(slots, 100)).tolist() == shares


def test_the_published_form_boosts_the_lowest_and_reports_it_as_of_the_last_whole_generation():
    function = Recorder(distance)
    result = solve(toy(function, [(-30, 30)]), 100 + 190 + 10 + 50, published=True)
    seen = np.array(function.seen)
    worst = {x: distance([x], [s]) for x, s in seen[:100]}
    for x, s in seen[100:290]:
        assert worst[x] == min(worst.values())
        worst[x] = max(worst[x], distance([x], [s]))
    assert not set(seen[290:300, 0]) & set(worst)  # ten children
    assert result.x[0] == min(worst, key=worst.get)


@pytest.mark.parametrize("batch", [1, 7])
def test_without_bottom_boosting_all_designs_take_turns(batch):
    function = Recorder(distance)
    solve(
        toy(function, [(-30, 30)]),
        20 + 60,
        published=True,
        bottom_boosting=False,
        population=20,
        boosts=60,
        batch=batch,
    )
    designs = np.array(function.seen)[:, 0]
    assert designs[20:].tolist() == designs[:20].tolist() * 3


def test_without_bottom_boosting_children_get_their_turns_too():
    function = Recorder(distance)
    solve(toy(function, [(-30, 30)]), 20 + 40 + 2 + 40, published=True, bottom_boosting=False, population=20, boosts=40)
    designs = np.array(function.seen)[:, 0]
    assert designs[80:82].tolist() == designs[100:].tolist() == designs[60:62].tolist()


def test_the_published_form_reaches_a_design_on_the_bound_exactly():
    assert sum(solve("minimax-f3", 3100, seed, published=True).x[0] == 10 for seed in range(3)) >= 2


def test_batches_of_32_solve_the_asymmetric_benchmark():
    runs = [solve("minimax-f4", 30_000, seed, published=True, batch=32, boosts=182) for seed in range(5)]
    assert np.median([(run.x[0] - 7.044146333751212) ** 2 for run in runs]) < 1e-8


def test_the_memory_keeps_a_narrow_scenario_that_the_population_forgets():
    problem = skerry.problems.create("robust-ilc")

    def median_worst(memory):
        runs = [solve(problem, 30_000, seed, published=True, batch=32, boosts=374, memory=memory) for seed in range(3)]
        return np.median([true_worst_case(problem, run.x) for run in runs])

    assert median_worst(10) < 0.945 < 0.96 < median_worst(0)


@pytest.mark.parametrize(
    ("name", "islands"), [*((name, 1) for name in MINIMAX_NAMES), ("minimax-f5", 3), ("robust-ilc", 3)]
)
def test_the_reported_worst_case_is_that_of_a_dense_search(name, islands):
    problem = skerry.problems.create(name)
    result = skerry.solve(problem, budget=3000 * islands, islands=islands, seed=1)
    assert result.fun == problem.function(result.x[None], result.scenario[None])[0]
    assert result.fun == pytest.approx(true_worst_case(problem, result.x), abs=1e-6)


def test_the_audit_finds_an_inner_worst_case_among_five_scenario_variables():
    def saddle(x, s):
        return (x**2 + 2 * x * (s - 1) - (s - 1) ** 2).sum(axis=1)  # worst at s = x + 1

    problem = toy(saddle, [(-2, 5)] * 5, [(-10, 10)] * 5, vectorized=True)

    def median_shortfall(audit):
        runs = [solve(problem, 10_000, seed, audit=audit) for seed in range(5)]
        return np.median([2 * (run.x**2).sum() - run.fun for run in runs])

    assert median_shortfall(0.2) < 1e-4
    assert median_shortfall(0) > 1e-2


def test_the_audit_finds_a_narrow_peak_on_another_edge_of_the_box():
    problem = skerry.problems.create("robust-ilc")  # for this design the narrow peak is the highest, by 0.008
    for seed in range(15):
        result = skerry.solve(problem, algorithm="mmde", budget=2000, seed=seed, initial=[0.2416, 0.2256])
        assert result.fun == pytest.approx(true_worst_case(problem, result.x), abs=1e-3)


def test_islands_that_trade_get_further_than_islands_apart():
    problem = skerry.problems.create("minimax-f5")

    def median_worst(migration):
        runs = [skerry.solve(problem, budget=12_000, islands=4, migration=migration, seed=seed) for seed in range(3)]
        return np.median([true_worst_case(problem, run.x) for run in runs]) - 0.25

    assert median_worst(None) < median_worst(skerry.Migration("none")) / 3


@pytest.mark.parametrize("islands", [1, 3])
def test_maximize_raises_the_lowest_value(islands):
    low = solve(toy(), 1500 * islands, islands=islands)
    high = solve(toy(lambda x, s: -distance(x, s), maximize=True), 1500 * islands, islands=islands)
    assert (high.x, high.scenario, -high.fun) == (low.x, low.scenario, low.fun)
    assert low.fun == worst_distance(low.x)


def test_the_winner_meets_every_one_of_a_few_scenarios():
    function = Recorder(distance)
    result = skerry.solve(toy(function, scenarios=[OneOf([-1, 0, 2])]), budget=600, seed=1)
    assert {s for x, s in function.seen if x == result.x[0]} == {-1, 0, 2}
    assert result.x == pytest.approx([0.5], abs=0.01)


def test_a_space_that_is_used_up_gives_the_exact_answer():
    result = skerry.solve(toy(bounds=[Integer(-9, 9)], scenarios=[Integer(-2, 8)]), budget=1000, seed=1)
    assert (result.nfev, result.x[0], result.fun) == (19 * 11, 3, 25)


@pytest.mark.parametrize("islands", [1, 3])
def test_a_design_that_fails_in_some_scenario_loses(islands):
    problem = toy(lambda x, s: math.nan if x[0] < 1 and s[0] > 1.7 else distance(x, s))
    result = skerry.solve(problem, budget=3000 * islands, islands=islands, seed=1)
    assert result.success
    assert 1 <= result.x[0] < 1.1


def test_a_scenario_in_which_all_designs_fail_is_named():
    result = skerry.solve(toy(lambda x, s: math.nan if s[0] > 1.7 else distance(x, s)), budget=2000, seed=1)
    assert result.finished
    assert not result.success
    assert float(result.message.partition("fails in [")[2].partition("]")[0]) > 1.7


def test_chance_failures_condemn_no_design():
    rng = np.random.default_rng(1)
    result = skerry.solve(toy(lambda x, s: math.nan if rng.random() < 0.2 else distance(x, s)), budget=3000, seed=1)
    assert result.success
    assert result.fun == pytest.approx(worst_distance(result.x), abs=1e-4)
    assert result.x == pytest.approx([0.5], abs=0.15)  # seeds scatter by up to 0.1, with failures or without


@pytest.mark.parametrize("budget", [1, 2, 13, 30, 101, 300])
def test_a_small_budget_gives_the_worst_case_or_says_that_it_does_not(budget):
    result = skerry.solve(toy(), budget=budget, seed=1)
    assert result.nfev == budget
    assert ("No design has been tested" in result.message) == (budget < 30)
    assert budget < 30 or result.fun == worst_distance(result.x)


def test_the_result_is_the_highest_value_that_its_design_ever_had():
    result = skerry.solve(skerry.problems.create("minimax-f3"), budget=4000, islands=2, seed=1, output="run.h5")
    x, f = read("run.h5", "evaluations/x"), read("run.h5", "evaluations/f")
    assert result.fun == f[x[:, 0] == result.x[0]].max()


def test_one_island_refutes_the_design_of_another():
    form = toy()._form

    def points(*rows):
        return form.population(np.array(rows), np.array([[distance(row[:1], row[1:])] for row in rows]))

    lucky, sound = points([1.9, 2.0]), points([0.5, 2.0])
    assert safest_design(form, [lucky, sound], [], False).worst.x.tolist() == [[1.9, 2]]
    elsewhere = worst_of_each(form, [points([1.9, 0.0], [1.9, -1.0], [1.9, 1.0])])
    assert elsewhere.x.tolist() == [[1.9, -1]]
    assert safest_design(form, [lucky, sound], [elsewhere], False).worst.x.tolist() == [[0.5, 2]]


@pytest.mark.parametrize("seed", range(6))
def test_a_design_alone_is_a_starting_point(seed):
    function = Recorder(distance)
    result = skerry.solve(toy(function), budget=500, seed=seed, initial=[0.5])
    assert function.seen[0].tolist() == [0.5, 0.5]
    assert (result.x[0], result.fun) == (0.5, 2.25)


def test_auto_picks_the_portfolio_and_a_wide_batch_breeds_more():
    def planned(algorithm):
        return make_plan(toy()._form, budget=1, seed=1, algorithm=algorithm).algorithms[0]

    assert planned("auto").name == "minimax-portfolio"
    thesis, usual, wide = (planned(create("mmde", **keys)) for keys in ({"published": True}, {}, {"batch": 128}))
    assert (thesis.size, thesis.children, thesis.boosts, thesis.parallelism) == (100, 10, 190, 1)
    assert (usual.children, usual.boosts, usual.parallelism, usual.memory) == (10, 374, 32, 10)
    assert (wide.children, wide.parallelism) == (40, 128)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: create("mmde", audit=1), "audit must be at most"),
        (lambda: create("mmde", population=10, children=6), "lower children or raise population"),
        (lambda: solve(toy(), 9, children=51), "lower children or raise population"),
        (lambda: toy(scenarios=[]), "scenarios is empty"),
        (
            lambda: skerry.solve(toy(), algorithm="de", budget=9),
            "with scenarios. These can solve this problem: minimax-portfolio, mmde",
        ),
        (lambda: solve("sphere", 9), "with no scenarios"),
        (lambda: skerry.solve(toy(), budget=9, islands=2, migration=skerry.Migration(select="offspring")), "untested"),
    ],
)
def test_bad_input_is_refused(action, cause):
    with pytest.raises(skerry.InputError, match=cause):
        action()
