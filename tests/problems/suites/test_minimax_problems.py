"""The minimax benchmarks and applications, against check values and plain linear algebra."""

import numpy as np
import pytest
from support import MINIMAX_NAMES

import skerry
from skerry.analysis.reproduction.scores.minimax import true_worst_case
from skerry.problems import create


def random_pairs(problem, count):
    variables = problem._form.variables
    points = np.random.default_rng(5).uniform(variables.lower, variables.upper, (count, len(variables)))
    return np.split(points, [problem._form.design_variables], axis=1)


@pytest.mark.parametrize(
    ("name", "x", "s", "value"),
    [
        ("minimax-f1", [4], [7], -3),
        ("minimax-f2", [3], [7], 2.9),
        ("minimax-f3", [3], [7], 0.0993730360382),
        ("minimax-f4", [3], [7], 0.0133949341777),
        ("minimax-f5", [0.2, 0.5], [1, 2], 20.27),
        ("minimax-f6", [0.2, 0.5], [1, 2], 0.43),
        ("robust-ilc", [0.5, 0.2], [3, 0.25, 1], 0.8848031712),
        ("robust-time-delay", [0, 0, 0, 0], [1], -0.6657389298),
        ("robust-time-delay", [-1, 0, 0, -1], [1], -1.1126946770),
    ],
)
def test_check_values(name, x, s, value):
    assert create(name).function(np.array(x, float), np.array(s, float)) == pytest.approx(value, abs=1e-10)


@pytest.mark.parametrize("name", MINIMAX_NAMES)
def test_a_point_has_the_same_bits_in_any_batch(name):
    problem = create(name)
    x, s = random_pairs(problem, 21)
    alone = [problem.function(x[[row]], s[[row]])[0] for row in range(21)]
    assert problem.function(x, s).tolist() == alone


@pytest.mark.parametrize("name", MINIMAX_NAMES[:-1])
def test_the_optimum_has_its_value_and_no_other_design_beats_it(name):
    problem = create(name)
    best, designs = problem.optimum.x[0], random_pairs(problem, 20)[0]
    assert true_worst_case(problem, best) == pytest.approx(problem.optimum.fun, abs=2e-8)
    for x in (*designs[:10], *(best + 1e-3 * (designs[10:] - best))):
        assert true_worst_case(problem, x) > problem.optimum.fun


def test_the_learning_controller_is_a_spectral_norm():
    problem = create("robust-ilc")
    for gains, (mass, inertia, angle) in zip(*random_pairs(problem, 50), strict=True):
        coupling = mass * (0.0625 + 0.125 * np.cos(angle))
        arm = np.array([[0.76 + mass * (0.3125 + 0.25 * np.cos(angle)), coupling], [coupling, 0.0625 * mass]]) + inertia
        expected = np.linalg.norm(np.eye(2) - np.linalg.solve(arm, np.diag(gains)), 2)
        assert problem.function(gains, np.array([mass, inertia, angle])) == pytest.approx(expected, rel=1e-12)


def collocated_abscissa(gain, angle, delay, intervals):
    """The rightmost eigenvalue of the delay equation's generator, discretised at Chebyshev points."""
    error = 0.2 * np.diag([np.sin(angle), np.cos(angle)])
    now = np.array([[-2, 0], [1, -3]]) + error + (np.array([[1, 2], [-1, 4]]) + error) @ gain.reshape(2, 2)
    nodes = np.cos(np.pi * np.arange(intervals + 1) / intervals)
    weights = np.r_[2, np.ones(intervals - 1), 2] * (-1.0) ** np.arange(intervals + 1)
    derivative = np.outer(weights, 1 / weights) / (nodes[:, None] - nodes + np.eye(intervals + 1))
    generator = np.kron((derivative - np.diag(derivative.sum(axis=1))) * 2 / delay, np.eye(2))
    generator[:2] = np.hstack([now, np.zeros((2, 2 * intervals - 2)), np.array([[-1, 0], [-0.8, -1]]) + error])
    return np.linalg.eigvals(generator).real.max()


@pytest.mark.parametrize(("delay", "shrink"), [(1.33, 20), (0.1, 20), (0.1, 2), (5, 50)])
def test_the_rightmost_root_agrees_with_collocation(delay, shrink):
    problem = create("robust-time-delay", delay=delay)
    gains, angles = random_pairs(problem, 25)
    expected = [collocated_abscissa(gain / shrink, s[0], delay, 50) for gain, s in zip(gains, angles, strict=True)]
    assert problem.function(gains / shrink, angles) == pytest.approx(expected, abs=1e-8)


def test_the_best_known_gain_has_its_value_and_its_root_lies_high():
    problem, gain = create("robust-time-delay"), np.array([-99.45, 100, -100, -40.10])
    assert true_worst_case(problem, gain) == pytest.approx(problem.optimum.fun, abs=2e-3)
    assert problem.function(gain, np.array([3.3])) == pytest.approx(collocated_abscissa(gain, 3.3, 1.33, 300), abs=1e-6)


@pytest.mark.parametrize(("delay", "value"), [(1.33, -0.528265), (5, -0.117577), (20, -0.029751)])
def test_zero_gain_is_stable_at_every_delay(delay, value):
    assert true_worst_case(create("robust-time-delay", delay=delay), np.zeros(4)) == pytest.approx(value, abs=1e-6)


def test_a_delay_out_of_range_is_refused():
    with pytest.raises(skerry.InputError, match="delay must be at least"):
        create("robust-time-delay", delay=0)
