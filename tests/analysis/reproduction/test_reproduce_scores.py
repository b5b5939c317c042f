"""What a score sees of a run, and the verdicts that scores lead to."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import read

import skerry
from skerry.analysis.reproduction.direct import DirectIsland
from skerry.analysis.reproduction.rules import Recipe
from skerry.analysis.reproduction.runs import Call, Setup, perform
from skerry.analysis.reproduction.scores import Score, registered
from skerry.analysis.reproduction.tables import PublishedValue
from skerry.analysis.reproduction.verdicts import judge
from skerry.problems.catalogue import makers

SETUP = Setup(algorithm="de", problem="sphere", dimension=3, population=8, budget=200)


@pytest.fixture
def look(monkeypatch):
    """Runs a set-up, and returns what a score would be given."""

    def run(setup, seed=1):
        seen = []
        monkeypatch.setitem(registered(), "look", Score(lambda run: seen.append(run) or 0, history=True))
        perform(setup, seed, [Call("look", {})])
        return seen[0]

    return run


def test_a_run_on_islands_has_the_result_and_history_of_solve(look):
    run = look(replace(SETUP, islands=3, migration={"every": 2}, budget=203), seed=5)
    settings = {"algorithm": "de", "population": 8, "islands": 3, "migration": skerry.Migration(every=2)}
    result = skerry.solve(SETUP.make_problem(5), **settings, budget=203, seed=5, output="run.h5")
    assert (run.result.fun, run.result.nfev, run.result.message) == (result.fun, 203, result.message)
    assert np.array_equal(run.history.x, read("run.h5", "evaluations/x")[read("run.h5", "evaluations/id").argsort()])
    assert (len(run.states), len(run.population)) == (3, 24)


def test_the_population_is_the_last_one_in_the_users_coordinates(look, monkeypatch):
    problem = skerry.Problem(lambda x: x[0], [skerry.Log(10, 1e4)], maximize=True)
    monkeypatch.setitem(makers(), "logarithmic", lambda: problem)
    run = look(replace(SETUP, problem="logarithmic", dimension=None))
    assert np.array_equal(run.population.x, -run.population.f)
    assert run.population.x.max() == run.result.fun


def test_a_problem_can_be_drawn_from_each_runs_seed(look, monkeypatch):
    monkeypatch.setitem(makers(), "drawn", lambda offset=0: skerry.Problem(lambda x: offset, [(0, 1)] * 3))
    setup = replace(SETUP, problem="drawn", problem_settings={"offset": "{seed}"}, budget=8)
    assert [look(setup, seed).result.fun for seed in (3, 4)] == [3, 4]


def test_a_stop_ends_the_run_at_the_first_step_where_it_holds(look, monkeypatch):
    monkeypatch.setitem(registered(), "below", Score(lambda run, level: run.population.f.min() < level))
    curve = np.array(perform(SETUP, 1, [Call("error-curve", {})])["error-curve"])
    assert len(curve) == 200
    assert curve[-1] == look(SETUP).result.fun
    level = curve[50]
    steps = math.ceil((np.argmax(curve < level) + 1) / 8)
    assert look(replace(SETUP, stop=Call("below", {"level": level}))).result.nfev == 8 * steps < 200


def test_an_objective_that_always_fails_is_an_error(look, monkeypatch):
    monkeypatch.setitem(makers(), "broken", lambda: skerry.Problem(lambda x: 1 // 0, [(0, 1)] * 3))
    with pytest.raises(skerry.RunError, match="ZeroDivisionError"):
        look(replace(SETUP, problem="broken"))


@pytest.mark.parametrize(
    "setup",
    [
        replace(SETUP, budget=203),  # ends within a batch
        replace(SETUP, budget=None, generations=5, algorithm="rmea"),
        Setup(algorithm="lips", problem="himmelblau", population=8, budget=100, algorithm_settings={"batch": 1}),
        Setup(algorithm="mode-snov-ds", problem="dispatch-1", population=5, budget=100),  # a square batch
        Setup(algorithm="de", problem="holed", population=8, budget=100),
    ],
    ids=lambda setup: f"{setup.algorithm}-{setup.problem}",
)
def test_a_run_without_the_engine_has_the_engines_bits(look, monkeypatch, setup):
    def holed(x):
        return np.where(x[:, 0] < 0.2, np.nan, x.sum(axis=1))

    monkeypatch.setitem(makers(), "holed", lambda: skerry.Problem(holed, [(0, 1)] * 2, vectorized=True))
    on_engine, seen = look(setup), []
    monkeypatch.setitem(registered(), "look", Score(lambda run: seen.append(run) or 0))
    perform(setup, 1, [Call("look", {})])
    assert isinstance(seen[0]._maker, DirectIsland) == (setup.problem != "holed")
    assert np.array_equal(seen[0].population.x, on_engine.population.x)
    if setup.budget and on_engine.form.objectives == 1:
        assert seen[0].fun == on_engine.result.fun


def finding(scores, value, std="", *, statistic="mean", score="error", runs=30, maximize=False, **more):
    recipe = Recipe(SETUP, Call(score, {}), statistic, runs, **more)
    return judge(PublishedValue.read(value, std), recipe, list(scores), maximize=maximize)


AROUND_TEN = np.linspace(9, 11, 30)


@pytest.mark.parametrize(
    ("scores", "value", "settings", "verdict"),
    [
        (AROUND_TEN, "10.2", {}, "agrees"),
        (AROUND_TEN, "12.0", {}, "better"),
        (AROUND_TEN, "8.0", {}, "worse"),
        (AROUND_TEN, "8.0", {"score": "value", "maximize": True}, "better"),
        (AROUND_TEN, "12.0", {"std": "9"}, "agrees"),
        (AROUND_TEN, "10.3", {"statistic": "median"}, "agrees"),
        (AROUND_TEN, "12.0", {"statistic": "median"}, "better"),
        (AROUND_TEN, "9.0", {"statistic": "best"}, "agrees"),
        (AROUND_TEN, "9.0", {"statistic": "worst"}, "worse"),
        ([9.9, 10, 10.1], "12.0", {"statistic": "median"}, "unclear"),
        ([10.5], "10.2", {}, "unclear"),
        ([10.5], "10.2", {"std": "1"}, "agrees"),
        ([6041.5] * 5, "6.04E+03", {}, "agrees"),  # within the rounding
        ([6047.5] * 5, "6.04E+03", {}, "worse"),
        ([0.001] * 5, "0.00E+00", {}, "worse"),
        ([1e-13] * 5, "0.00E+00", {"zero": 1e-11}, "agrees"),
        ([1.0] * 9 + [1e6], "1.0", {}, "unclear"),  # one stalled run blinds the test
        ([1e-9, 1e-7, 1e-4, 1e-5, 1e-4], "1.0", {}, "better"),
        ([1e-9, 1e-7, 1e-4], "1e-30", {}, "worse"),
        ([1e-200, 1.1e-200, 1.2e-200], "1.15e-200", {"std": "1e-201"}, "agrees"),
        ([1, 2, math.inf], "2.0", {}, "worse"),
        ([5] * 25, "4.96", {"score": "feasible"}, "agrees"),  # one peak missed in one of 25 runs
        ([5] * 25, "4.20", {"score": "feasible"}, "better"),
        ([1] * 30, "0.90", {"score": "feasible", "statistic": "rate"}, "agrees"),
        ([1] * 15 + [0] * 15, "1", {"score": "feasible", "statistic": "rate"}, "worse"),
        ([0, 0], "0.6", {"score": "feasible", "statistic": "rate"}, "unclear"),
        ([1] * 10, "1", {"score": "feasible", "statistic": "count", "runs": 10}, "better"),
        (AROUND_TEN, "0.1", {"statistic": "rate-within", "accuracy": 10.9}, "better"),
        (AROUND_TEN, "9..11", {}, "holds"),
        ([3], "<3", {}, "misses"),
        ([3], ">=3", {}, "holds"),
        ([math.nan] * 2, "1.0", {}, "worse"),
    ],
)
def test_verdicts(scores, value, settings, verdict):
    assert finding(scores, value, **settings).verdict == verdict


@pytest.mark.parametrize("deviation", [1, 7])
def test_a_mean_differs_just_where_both_welchs_and_students_tests_say_so(deviation):
    ours = np.random.default_rng(1).normal(100, 3, 8)
    for published in np.arange(90, 110, 0.25):
        samples = (ours.mean(), ours.std(ddof=1), 8, published, deviation, 30)
        differs = all(stats.ttest_ind_from_stats(*samples, equal_var=pooled).pvalue < 0.01 for pooled in (False, True))
        assert (finding(ours, f"{published:.9f}", str(deviation)).verdict != "agrees") == differs


@pytest.mark.parametrize("has_deviation", [True, False])
def test_a_few_skewed_runs_are_rarely_called_different(has_deviation):
    rng, verdicts = np.random.default_rng(3), []
    for _ in range(400):
        ours, theirs = rng.exponential(size=5), rng.exponential(size=100)
        verdicts.append(finding(ours, f"{theirs.mean():.6f}", f"{theirs.std():.6f}" * has_deviation, runs=100).verdict)
    assert verdicts.count("better") + verdicts.count("worse") <= 12


@pytest.mark.parametrize(("statistic", "figure"), [("mean", np.mean), ("median", np.median)])
def test_a_faithful_rerun_is_rarely_called_different_and_a_shifted_one_usually(statistic, figure):
    rng = np.random.default_rng(2)

    def differing(shift, trials):
        pairs = [(rng.normal(10 + shift, 1, 30), f"{figure(rng.normal(10, 1, 30)):.4f}") for _ in range(trials)]
        return np.mean([finding(*pair, statistic=statistic).verdict != "agrees" for pair in pairs])

    assert differing(0, 50) <= 0.06
    assert differing(1.5, 10) >= 0.8


def test_runs_without_a_figure_are_counted_aloud():
    found = finding([1, math.nan, 3], "2.0")
    assert (found.ours, found.runs, found.reason) == (2, 3, "1 of 3 runs gave no figure")
    assert finding([1, math.nan], "1", statistic="rate-within", accuracy=2).ours == 0.5


def test_reach_is_taken_on_the_mean_curve_and_not_run_by_run():
    curves = [[9, 0, 0, 0, 0], [9, 9, 9, 3, 1], [9, 3, 0]]
    assert finding(curves, "4", statistic="reach", accuracy=1).ours == 4
    never = finding(curves * 4, "4", statistic="reach", accuracy=0.01)
    assert (never.ours, never.verdict) == (math.inf, "worse")


def test_a_companion_figure_comes_from_the_best_run():
    assert finding([[5, 50], [3, 70], math.nan, [4, 10]], "70", statistic="of-best-run").ours == 70
