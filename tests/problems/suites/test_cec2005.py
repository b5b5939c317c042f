"""The CEC 2005 functions, against optproblems at random points."""

import numpy as np
import pytest
from optproblems import cec2005
from scipy import stats

import skerry
from skerry.problems import create
from skerry.problems.suites import official

ROTATED = (3, 7, 8, 10, 11, 14)
EVERY = range(1, 15)


def points(problem, count=6):
    """Half anywhere in the box, and half near the optimum, where small terms are not drowned."""
    variables, best = problem._form.variables, problem.optimum.x[0]
    x = np.random.default_rng(len(best)).uniform(variables.lower, variables.upper, (count, len(best)))
    x[::2] = best + 1e-3 * (x[::2] - best)
    return x


@pytest.mark.parametrize("number", [number for number in EVERY if number != 4])
def test_values_and_boxes_agree_with_optproblems(number):
    # In two variables f5's rule puts the first on both bounds, and optproblems takes the other one.
    for dimension in (2, 10, 30, 50) if number in ROTATED else (3, 7, 10, 50, 100):
        problem, oracle = create(f"cec2005-f{number}", dimension=dimension), getattr(cec2005, f"F{number}")(dimension)
        x = points(problem)
        assert problem.function(x) == pytest.approx([oracle.objective_function(list(row)) for row in x], rel=1e-9)
        assert problem.optimum.fun == oracle.bias
        if number != 7:  # which officially has no bounds
            assert problem._form.variables.lower.tolist() == list(oracle.min_bounds)
            assert problem._form.variables.upper.tolist() == list(oracle.max_bounds)


@pytest.mark.parametrize("number", EVERY)
@pytest.mark.parametrize("moves", [{}, {"shift": 1, "rotate": 1}])
def test_the_optimum_is_in_the_box_and_a_point_has_the_same_bits_in_any_batch(number, moves):
    problem = create(f"cec2005-f{number}", dimension=50, **moves)
    assert problem._form.variables.allowed(problem.optimum.x).all()
    assert problem.function(problem.optimum.x)[0] == pytest.approx(problem.optimum.fun, abs=1e-9)
    x = points(problem, 9)
    assert problem.function(x).tolist() == [problem.function(x[[row]])[0] for row in range(9)]


def test_the_noise_of_f4_is_half_normal():
    quiet, noisy = create("cec2005-f2"), create("cec2005-f4")
    x = points(quiet, 4000)
    noise = ((noisy.function(x) + 450) / (quiet.function(x) + 450) - 1) / 0.4
    assert stats.kstest(noise, stats.halfnorm.cdf).pvalue > 0.001
    assert noisy._form.noisy


@pytest.mark.parametrize(("number", "dimension", "cause"), [(3, 100, "only for dimension 2, 10"), (1, 101, "at most")])
def test_a_dimension_without_official_data_is_refused(number, dimension, cause):
    with pytest.raises(skerry.InputError, match=cause):
        create(f"cec2005-f{number}", dimension=dimension)


def test_the_organisers_files_are_used_and_a_short_one_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv(official.FOLDER_VARIABLE, str(tmp_path))
    (tmp_path / "high_cond_elliptic_rot_data.txt").write_text("1 2 3\n")
    (tmp_path / "elliptic_M_D2.txt").write_text("0 1\n2 0\n")
    assert create("cec2005-f3", dimension=2).function(np.array([2.0, 5.0])) == pytest.approx(6**2 + 1e6 - 450)
    with pytest.raises(skerry.InputError, match=r"rot_data\.txt must have one row of at least 10"):
        create("cec2005-f3", dimension=10)
