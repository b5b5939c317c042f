"""The constrained test problems, against pymoo and against values worked out separately."""

import numpy as np
import pytest
from pymoo.problems import get_problem

import skerry

CTP_POINT = [0.3, 0.01, -0.02, 0.005]
CHECKS = {
    "tnk": ([0.5, 0.5], [0.5, 0.5, 0.6, -0.5]),
    "srn": ([1, 2], [4, 8, -220, 5]),
    "constr": ([0.5, 1], [0.5, 4, 0.5, -2.5]),
    "osy": ([1, 2, 3, 4, 2, 1], [-30, 35, -1, -3, -1, -7, 0, 2]),
    "ctp1": (CTP_POINT, [0.3, 1.142982, -0.413522, -0.476641]),
    "ctp2": (CTP_POINT, [0.3, 0.762139, 0.020147]),
    "ctp3": (CTP_POINT, [0.3, 0.762139, 0.088352]),
    "ctp4": (CTP_POINT, [0.3, 0.762139, 0.558000]),
    "ctp5": (CTP_POINT, [0.3, 0.762139, 0.763589]),
    "ctp6": (CTP_POINT, [0.3, 0.762139, -0.723242]),
}


def random_points(problem, count=2000):
    variables = problem._form.variables
    return np.random.default_rng(0).uniform(variables.lower, variables.upper, (count, len(variables)))


@pytest.mark.parametrize("name", CHECKS)
def test_check_point(name):
    x, expected = CHECKS[name]
    assert skerry.problems.create(name).function(np.array(x, dtype=float)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("name", "factors"), [("srn", 1), ("tnk", [1, 0.5]), ("osy", [2, 6, 2, 2, 4, 4])])
def test_agrees_with_pymoo_up_to_the_scale_of_each_constraint(name, factors):
    problem, theirs = skerry.problems.create(name), get_problem(name)
    x = random_points(problem)
    f, g = theirs.evaluate(x, return_values_of=["F", "G"])
    assert problem.function(x) == pytest.approx(np.hstack([f, g * factors]), abs=1e-11)
    assert problem._form.variables.lower == pytest.approx(theirs.xl)
    assert problem._form.variables.upper == pytest.approx(theirs.xu)


@pytest.mark.parametrize(
    ("name", "their_name"), [("ctp1", "ctp1"), ("ctp2", "ctp2"), ("ctp3", "ctp3"), ("ctp4", "ctp4"), ("ctp6", "ctp7")]
)
def test_ctp_agrees_with_pymoo_given_the_same_distance(name, their_name):
    problem, theirs = skerry.problems.create(name), get_problem(their_name, n_var=4)
    theirs.calc_g = lambda tail: 31 + (tail**2 - 10 * np.cos(4 * np.pi * tail)).sum(axis=1)
    x = random_points(problem)
    x[1000:, 1:] /= 500  # near the front, where the constraints bind
    f, g = theirs.evaluate(x, return_values_of=["F", "G"])
    values = problem.function(x)
    assert values[:, :2] == pytest.approx(f, abs=1e-11)
    assert (g > 0).any()
    if name == "ctp1":  # Qu rounds the four constants to three digits
        assert values[:, 2:] == pytest.approx(g, abs=5e-4)
    else:
        assert ((values[:, 2:] > 0) == (g > 0)).all()


@pytest.mark.parametrize(
    ("name", "ideal", "nadir", "volume"),
    [
        ("tnk", [0.04167, 0.04167], [1.03845, 1.03845], 0.51888),
        ("srn", [10.1, -217.739], [222.969, 2.610], 0.75076),
        ("constr", [0.38889, 1], [1, 9], 0.99168),
        ("osy", [-274, 4], [-42, 76], 0.96886),
        ("ctp1", [0, 0.54202], [1, 1], 0.88287),
        ("ctp2", [0, 0.28724], [0.98447, 1], 0.69006),
        ("ctp3", [0, 0.29466], [0.97082, 1], 0.66833),
        ("ctp4", [0, 0.29466], [0.97082, 1], 0.66833),
        ("ctp5", [0, 0.28011], [0.99084, 1], 0.65418),
        ("ctp6", [0, 0], [1, 1.0446], 0.84431),
    ],
)
def test_the_front_matches_a_denser_one_that_was_made_separately(name, ideal, nadir, volume):
    scaled = (skerry.problems.create(name).front - ideal) / np.subtract(nadir, ideal)
    assert [*scaled.min(axis=0), *scaled.max(axis=0)] == pytest.approx([0, 0, 1, 1], abs=2e-4)
    assert skerry.indicators.hypervolume(scaled, [1.1, 1.1]) == pytest.approx(volume, abs=1e-4)
