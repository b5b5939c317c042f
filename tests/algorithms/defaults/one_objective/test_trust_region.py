"""The default on a few hundred evaluations of outputs that are printed with few digits."""

import numpy as np
import pytest
from scipy.optimize import curve_fit
from support import Recorder

import skerry
from skerry import Choice, Integer, Log

LOADS = np.array([61, 37, 19, 7, 1])
SEEDS = range(3)


def printed(*values, digits=6):
    return [float(f"{value:.{digits}g}") for value in values]


def cantilever(sides):
    """Svanberg's, whose least weight is 1.339956."""
    return printed(0.0624 * sides.sum(), (LOADS / sides**3).sum() - 1)


def bowl(x, digits=6):
    return printed(1 + np.logspace(0, 1, len(x)) @ (x - 0.3) ** 2, digits=digits)[0]


def solved(function, bounds, budget, seed, problem=None, **settings):
    return skerry.solve(skerry.Problem(function, bounds, **problem or {}), budget=budget, seed=seed, **settings)


@pytest.mark.parametrize("parallel", [1, None])
@pytest.mark.parametrize("seed", SEEDS)
def test_it_follows_a_curved_limit_in_thirty_evaluations_a_variable(seed, parallel):
    result = solved(cantilever, [(1, 10)] * 5, 150, seed, {"inequalities": 1}, parallel=parallel)
    assert result.feasible
    assert result.fun == pytest.approx(1.339956, rel=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_it_meets_an_equality(seed):
    result = solved(lambda x: printed(x.sum(), x @ x - 1), [(-2, 2)] * 4, 150, seed, {"equalities": 1})
    assert result.feasible
    assert result.fun == pytest.approx(-2, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_it_keeps_to_where_the_simulator_works(seed):
    def simulate(x):
        return printed(1 + ((x - 0.5) ** 2).sum())[0] if x.sum() < 1 else np.nan

    assert solved(simulate, [(-1, 1)] * 4, 200, seed).fun < 1.25 + 0.02


@pytest.mark.parametrize("seed", SEEDS)
def test_it_finds_the_option_the_whole_number_and_the_decade_that_require_allows_in_all_cases(seed):
    def simulate(metal, ribs, skin, rate, load):
        strength, price = {"steel": (2.0, 3.0), "alloy": (1.5, 1.0), "titanium": (2.5, 9.0)}[metal]
        cost, stress = price * (0.1 * ribs + skin) + np.log(rate / 1e-3) ** 2, load / (strength * skin * ribs**0.5)
        return dict(zip(("cost", "stress"), printed(cost, stress), strict=True))

    bounds = {
        "metal": Choice(["steel", "alloy", "titanium"]),
        "ribs": Integer(1, 20),
        "skin": (0.1, 5),
        "rate": Log(1e-6, 1),
    }
    problem = {"by_name": True, "minimize": "cost", "constraints": "stress <= 1", "require": "ribs <= 3 * skin"}
    result = solved(simulate, bounds, 300, seed, problem | {"cases": {"light": {"load": 2}, "heavy": {"load": 5}}})
    assert (result.variables["metal"], result.variables["ribs"]) == ("alloy", 4)
    assert result.fun == pytest.approx(0.4 + 5 / 3, rel=2e-3)


@pytest.mark.parametrize("digits", [4, 6, 17])
def test_only_exact_values_get_small_differences(digits):
    function = Recorder(lambda x: bowl(x, digits))
    assert solved(function, [(-1, 1)] * 3, 700, 1).fun < 1 + 2 * 10.0 ** (1 - min(digits, 12))
    seen = np.array(function.seen)
    gaps = [np.abs(seen[:row] - seen[row]).max(axis=1).min() for row in range(1, len(seen))]
    close = (np.array(gaps) < 1e-6).sum()
    assert close >= 20 if digits == 17 else close == 2  # those of the one test


@pytest.mark.parametrize("seed", SEEDS)
def test_it_starts_from_a_guess_and_stays_in_its_basin(seed):
    def wells(x):
        return printed(2 - np.exp(-30 * ((x - 0.8) ** 2).sum()) - 0.5 * np.exp(-x @ x))[0]

    function = Recorder(wells)
    assert solved(function, [(-1, 1)] * 4, 120, seed, initial=[0.72, 0.85, 0.75, 0.7]).fun < 0.9615
    assert function.seen[0].tolist() == [0.72, 0.85, 0.75, 0.7]


def test_reused_rows_outside_the_new_bounds_make_the_first_steps_right():
    skerry.solve(skerry.Problem(bowl, [(-1, 0.2)] * 6), algorithm="de", budget=100, seed=1, output="old.h5")
    new = [
        [solved(bowl, [(0.25, 1)] * 6, 32, seed, reuse=reuse).fun - 1 for seed in SEEDS] for reuse in (["old.h5"], None)
    ]
    assert np.median(new[0]) < 0.1 * np.median(new[1])


@pytest.mark.parametrize("parallel", [1, None, 32])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_rough_fit_has_scipys_answer_and_errors(seed, parallel):
    def curve(t, height, slow, fast, floor):
        return height * (np.exp(-slow * t) - np.exp(-fast * t)) + floor

    t, true = np.linspace(0, 12, 40), np.array([5, 0.3, 2, 0.5])
    data = curve(t, *true) + 0.02 * np.random.default_rng(0).normal(size=len(t))
    best, covariance = curve_fit(curve, t, data, true)
    guess = true * 2 ** np.random.default_rng(seed).uniform(-1, 1, 4)
    bounds, settings = [Log(value / 10, value * 10) for value in guess], {"initial": guess, "parallel": parallel}
    budget = 500 if parallel == 32 else 120
    result = solved(lambda x: printed(*curve(t, *x)) - data, bounds, budget, seed, {"residuals": 40}, **settings)
    assert result.x == pytest.approx(best, rel=2e-3)
    assert result.standard_errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.1)


def test_with_more_budget_a_fit_leaves_the_basin_of_its_guess():
    t = np.linspace(0, 6, 30)

    def misfit(x):
        return printed(*(x[0] * np.sin(x[1] * t) - 2 * np.sin(5 * t)))

    few, many = (
        solved(misfit, [(0.5, 5), (0.5, 8)], budget, 1, {"residuals": 30}, initial=[1, 1.2]) for budget in (30, 600)
    )
    assert few.fun > 30
    assert many.x == pytest.approx([2, 5], rel=1e-4)


def test_an_idle_variable_and_forty_others_do_no_harm():
    assert solved(lambda x: bowl(x[1:]), [(-1, 1)] * 41, 700, 1).fun < 1.01


def test_one_rounded_constraint_beside_an_exact_objective_rules_out_small_differences():
    function = Recorder(lambda x: [x.sum(), printed(1 + x @ x)[0] - 2])
    assert solved(function, [(-2, 2)] * 3, 600, 1, {"inequalities": 1}).fun == pytest.approx(-(3**0.5), rel=1e-4)
    assert (np.abs(np.diff(function.seen, axis=0)).max(axis=1) < 5e-7).sum() <= 3


def test_a_start_in_a_corner_does_not_pen_the_search_in():
    job = {"bounds": [(0, 3)] * 2, "budget": 30, "initial": [[0, 0]]}
    assert all(skerry.minimize(lambda x: ((x - 2) ** 2).sum(), seed=seed, **job).fun < 1e-3 for seed in range(3))
