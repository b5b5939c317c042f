"""The classic single-objective functions, against other libraries and independently computed values."""

import numpy as np
import pytest
from optproblems import continuous
from pymoo.problems import get_problem
from scipy.optimize import minimize, rosen

import skerry
from skerry.problems import create
from skerry.problems.suites import classic, low_dimensional

NAMES = [*classic.PROBLEMS, *low_dimensional.PROBLEMS]
FIVE = np.array([0.1, -0.2, 0.3, -0.4, 0.45])
THIRTY = (-1.0) ** np.arange(1, 31) * np.arange(1, 31) / 25
RISING = np.arange(1, 7) / 10


def box(problem):
    return problem._form.variables.lower, problem._form.variables.upper


def random_points(problem, count=100):
    lower, upper = box(problem)
    return np.random.default_rng(1).uniform(lower, upper, (count, len(lower)))


def pymoo(name):
    return lambda x: get_problem(name, n_var=len(x)).evaluate(x)[0]


def optproblems(kind, *arguments):
    return lambda x: kind(*arguments).objective_function(list(x))


PEERS = {
    "sphere": optproblems(continuous.Sphere, 10),
    "schwefel-1-2": optproblems(continuous.DoubleSum, 10),
    "schwefel-2-26": optproblems(continuous.Schwefel, 10),
    "rosenbrock": rosen,
    "zakharov": pymoo("zakharov"),
    "rastrigin": pymoo("rastrigin"),
    "ackley": pymoo("ackley"),
    "griewank": pymoo("griewank"),
    "weierstrass": optproblems(continuous.Weierstrass, 10),
    "six-hump-camel": lambda x: continuous.six_hump_camelback(x) / 4,  # that library's form is four times the usual
    "branin": continuous.branin,
    "goldstein-price": continuous.goldstein_price,
    "hartmann-3": optproblems(continuous.Hartman3),
    "hartmann-6": optproblems(continuous.Hartman6),
    **{f"shekel-{pits}": optproblems(continuous.Shekel, pits) for pits in (5, 7, 10)},
}


@pytest.mark.parametrize("name", PEERS)
def test_agrees_with_another_library_at_random_points(name):
    problem = create(name)
    points = random_points(problem)
    assert problem.function(points) == pytest.approx([PEERS[name](x) for x in points], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "x", "value"),
    [
        ("ellipsoid", FIVE, 2.0125),
        ("zakharov", FIVE, 1.045712891),
        ("alpine-1", FIVE, 0.5148750971),
        ("hgbat", FIVE, 1.036147064),
        ("happycat", FIVE, 2.056522985),
        ("weierstrass", FIVE, 10.9959545),
        ("schwefel-2-22", THIRTY, 18.6),
        ("schwefel-2-22", np.full(30, 2.0), 1073741884),
        ("schwefel-2-21", THIRTY, 1.2),
        ("step", THIRTY, 18),
        ("step", np.array([-0.5, 0.499, 0.5]), 1),
        ("griewank", THIRTY, 0.315830532),
        ("penalized-1", THIRTY, 1.191401971),
        ("penalized-1", 10 * THIRTY, 2563.924551),
        ("penalized-2", THIRTY, 6.840282948),
        ("penalized-2", 10 * THIRTY, 965191.1527),
        ("foxholes", RISING[:2], 12.67056747),
        ("kowalik", RISING[:4], 0.05565870762),
        ("hartmann-3", RISING[:3], -0.7329114877),
        ("hartmann-6", RISING, -1.406910576),
        ("shekel-10", RISING[:4], -0.4918644451),
        ("simple-multimodal", np.array([0.5, -1.25]), 2.397646919),
    ],
)
def test_check_values(name, x, value):
    assert create(name, dimension=len(x)).function(x) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "value"),
    {
        "schwefel-2-26": -12569.486618 / 3,
        "simple-multimodal": 1.993104237,
        "foxholes": 0.9980038378,
        "kowalik": 3.074859878e-4,
        "six-hump-camel": -1.031628453,
        "branin": 0.3978873577,
        "goldstein-price": 3,
        "hartmann-3": -3.862782148,
        "hartmann-6": -3.322368011,
        "shekel-5": -10.15319968,
        "shekel-7": -10.40294057,
        "shekel-10": -10.53640982,
    }.items(),
)
def test_known_minima(name, value):
    assert create(name).optimum.fun == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"quartic-noise"}))
def test_the_optimum_is_reached_and_nothing_near_or_far_beats_it(name):
    problem = create(name)
    best = problem.optimum
    assert problem.function(best.x) == pytest.approx(best.fun, abs=1e-12)
    assert problem.function(random_points(problem, 2000)).min() > best.fun
    polished = minimize(problem.function, best.x[0], method="Nelder-Mead", options={"maxfev": 300, "xatol": 1e-10})
    assert polished.fun > best.fun - 1e-11


@pytest.mark.parametrize("name", NAMES)
def test_a_point_has_the_same_bits_alone_and_in_a_batch(name):
    problem = create(name)
    points = random_points(problem, 37)
    assert problem.function(points).tolist() == [problem.function(x[None])[0] for x in points]


def test_the_noise_is_uniform_and_unrelated_between_neighbours():
    function = create("quartic-noise", dimension=30).function
    assert 0 <= function(THIRTY) - 343.007808 < 1
    noise = function(1e-9 * np.arange(20_000)[:, None] * np.eye(30)[0])
    assert np.sort(noise) == pytest.approx(np.linspace(0, 1, len(noise)), abs=0.015)
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.03


def test_the_box_is_a_setting():
    assert np.array_equal(box(create("ackley", dimension=2, box=[-10, 5])), [[-10, -10], [5, 5]])


@pytest.mark.parametrize(
    ("name", "settings", "complaint"),
    [
        ("rosenbrock", {"dimension": 1}, "at least 2"),
        ("sphere", {"dimension": 2.5}, "whole number"),
        ("rosenbrock", {"box": [-1, 0.5]}, "leaves out the optimum"),
        ("sphere", {"box": 5}, "pair"),
        ("sphere", {"box": [5, -5]}, "swap"),
        ("branin", {"dimension": 3}, "always has 2"),
        ("sphere", {"dimensions": 3}, "Did you mean 'dimension'"),
    ],
)
def test_bad_settings_are_refused(name, settings, complaint):
    with pytest.raises(skerry.InputError, match=complaint):
        create(name, **settings)
