"""The niching problems against ioh and published values, and the peak counter on constructed cases."""

import ioh
import numpy as np
import pytest
from scipy.ndimage import maximum_filter

import skerry
from skerry.indicators import distance_accuracy, peak_accuracy, peak_ratio, peaks_found, success_rate
from skerry.problems.suites import niching_compositions
from skerry.problems.suites.niching import LANDSCAPES

# From the report of Li, Engelbrecht and Epitropakis (2013).
PEAKS = [2, 5, 1, 4, 2, 18, 36, 81, 216, 12, 6, 8, 6, 6, 8, 6, 8, 6, 8, 8]
RADII = [0.01] * 4 + [0.5, 0.5, 0.2, 0.5, 0.2] + [0.01] * 11
# The value at (1, ..., 1), and at the last centre plus 0.01, from an implementation that shares no code with ours.
COMPOSITIONS = [
    (-860.585720, -0.069104),
    (-1303.209316, -0.012593),
    (-855.375350, -0.012253),
    (-922.693472, -4.190107),
    (-873.498678, -0.012116),
    (-1432.224385, -0.622775),
    (-1559.915655, -1251.711357),
    (-1373.290295, -0.618284),
    (-1467.156199, -0.621537),
    (-1327.815924, -1.080640),
    (-1029.362540, -5.143958),
    (-1019.958243, -0.147029),
    (-1141.354569, -8.847197),
    (-1564.122975, -57.231713),
    (-1260.671113, -0.255178),
]


def random_points(landscape, count):
    return np.random.default_rng(1).uniform(*np.transpose(landscape.box), size=(count, len(landscape.box)))


@pytest.mark.parametrize("number", range(1, 21))
def test_cec_2013_agrees_with_ioh(number):
    name = f"cec2013-niching-f{number}"
    ours, x = skerry.problems.create(name), random_points(LANDSCAPES[name](), 100)
    theirs = ioh.get_problem(1100 + number, 1, x.shape[1], ioh.ProblemClass.CEC2013)
    assert ours.function(x) == pytest.approx(np.array(theirs(x)), rel=1e-9, abs=1e-9)
    assert len(ours.optimum.x) == PEAKS[number - 1]
    assert LANDSCAPES[name]().radius == RADII[number - 1]
    assert peaks_found(name, [peak.x for peak in theirs.optima], 1e-5) == PEAKS[number - 1]


@pytest.mark.parametrize(
    ("name", "x", "value"),
    [
        ("two-peak-trap", [7], 85.33333333),
        ("central-two-peak-trap", [7], 112),
        ("decreasing-maxima", [0.25], 0.1190539589),
        ("uneven-maxima", [0.25], 0.9906922757),
        ("six-hump-camel-back", [1, 1], -12.93333333),
        ("shekel-foxholes", [1, 1], 485.4369764),
        ("vincent-1d", [2], 0.6038214271),
    ],
)
def test_the_classical_functions_that_ioh_lacks(name, x, value):
    assert skerry.problems.create(name).function(np.array(x, dtype=float)) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "x", "value", "source"),
    [
        ("waves", [-0.605689494589848, -1.177561933039789], 7.306998731324461, "a public benchmark library"),
        ("michalewicz-2d", [2.20290552014618, 1.57079632677565], 1.80130341009855, "a public benchmark library"),
        ("ursem-f1", [1.69713644976716, 0], 4.81681406373482, "DIRECTGOLib"),
        ("ursem-f3", [0, 0], 2.5, "CIlib"),
        ("ursem-f4", [0, 0], 1.5, "SciPy's benchmarks"),
    ],
)
def test_the_second_set_has_the_optima_that_others_list(name, x, value, source):
    problem = skerry.problems.create(name)
    assert problem.optimum.x == pytest.approx(np.array([x]), abs=1e-8), source
    assert [problem.optimum.fun, problem.function(np.array(x))] == pytest.approx([value] * 2, abs=1e-12), source


def test_waves_has_the_ten_heights_that_ofec_lists():
    heights = [7.307, 7.30426, 6.0734, 5.16617, 5.16511, 4.68647, 3.98954, 3.62485, 3.17582, 2.93141]
    assert LANDSCAPES["waves"]().function(LANDSCAPES["waves"]().peaks) == pytest.approx(heights, abs=6e-6)


@pytest.mark.parametrize(
    ("name", "decimals", "floor"), [("michalewicz-2d", 4, 4.39e-5), ("ursem-f1", 4, 3.18e-5), ("ursem-f4", 5, 1.37e-6)]
)
def test_the_thesis_least_peak_accuracies_are_the_rounding_of_these_heights(name, decimals, floor):
    """Several methods share each figure in its Table 3-4-17, which bears out both the function and its peaks."""
    heights = LANDSCAPES[name]().function(LANDSCAPES[name]().peaks)
    assert np.abs(heights - heights.round(decimals)).sum() == pytest.approx(floor, rel=0.004)


@pytest.mark.parametrize(
    ("name", "least"),
    [
        *((name, -np.inf) for name in ("waves", "cec2013-niching-f5", "ursem-f1", "ursem-f4")),
        ("michalewicz-2d", 1.01),  # below lie flat ridges
        ("ursem-f3", 0.2),  # below lie bumps on the box's edge
    ],
)
def test_a_grid_finds_the_listed_peaks_and_no_other(name, least):
    landscape = LANDSCAPES[name]()
    grid = np.stack(np.meshgrid(*(np.linspace(*side, 301) for side in landscape.box)), axis=-1)
    values = landscape.function(grid)
    tops = grid[(values == maximum_filter(values, 9, mode="nearest")) & (values > least)]
    assert len(tops) == len(landscape.peaks)
    assert distance_accuracy(name, tops) < 0.015 * len(tops)


def test_peak_and_distance_accuracy_take_the_nearest_point_to_every_peak():
    # The trap has peaks of 200 at 20 and of 160 at 0, and slopes of 40 and 160 / 15.
    assert peak_accuracy("two-peak-trap", [[19], [3], [10]]) == pytest.approx(40 + 32)
    assert distance_accuracy("two-peak-trap", [[19], [3], [10]]) == pytest.approx(1 + 3)
    assert peak_accuracy("equal-maxima", [[0.1]]) == pytest.approx(0)  # one peak passes for all
    assert distance_accuracy("equal-maxima", [[0.1]]) == pytest.approx(0.2 + 0.4 + 0.6 + 0.8)
    assert peak_accuracy("waves", []) == distance_accuracy("waves", []) == np.inf
    with pytest.raises(skerry.InputError, match="outside"):
        peak_accuracy("waves", [[2, 0]])


@pytest.mark.parametrize("number", range(1, 16))
def test_the_compositions_of_the_thesis(number, monkeypatch):
    monkeypatch.setattr(niching_compositions, "_half_normal", lambda z: 0)
    problem = skerry.problems.create(f"bf{number}")
    values = problem.function(np.array([np.ones(10), problem.optimum.x[-1] + 0.01]))
    assert values == pytest.approx(COMPOSITIONS[number - 1], abs=1e-6)


@pytest.mark.parametrize("name", LANDSCAPES)
def test_every_listed_peak_is_one_and_a_value_does_not_depend_on_its_batch(name):
    landscape = LANDSCAPES[name]()
    function, peaks, (lower, upper) = landscape.function, landscape.peaks, np.transpose(landscape.box)
    assert function(peaks[: len(landscape.summits)]) == pytest.approx(landscape.height, abs=2e-7)
    assert (function(peaks[len(landscape.summits) :]) < landscape.height - 0.002).all()
    for step in np.random.default_rng(2).normal(size=(4, len(lower))) * 0.005 * (upper - lower):
        assert (function(np.clip(peaks + step, lower, upper)) <= function(peaks) + 3e-6).all()
    x = random_points(landscape, 9)
    assert function(x).tolist() == [function(x[row : row + 1])[0] for row in range(len(x))]


def test_a_cut_data_file_is_refused(tmp_path, monkeypatch):
    np.savetxt("optima.dat", np.ones((5, 100)))
    monkeypatch.setenv("SKERRY_SUITE_DATA", str(tmp_path))
    with pytest.raises(skerry.InputError, match=r"optima\.dat"):
        skerry.problems.create("cec2013-niching-f11")


@pytest.mark.parametrize(
    ("points", "accuracy", "count"),
    [
        ([], 0.1, 0),
        ([0.1, 0.3, 0.5, 0.7, 0.9], 1e-9, 5),
        ([0.1, 0.1, 0.1001, 0.3], 1e-3, 2),  # twins count once
        ([0.1, 0.301], 1e-3, 2),  # 0.301 is 7.4e-4 below the top
        ([0.1, 0.301], 1e-4, 1),
        ([0.094, 0.106], 0.1, 2),  # the official rule counts one hill twice if the points are over a radius apart
        ([0.094, 0.106, 0.1], 0.1, 1),  # unless a better point between them hides both
        ([0.1, 0.108, 0.116], 0.2, 2),  # a dropped point hides nothing
        ([0.094, 0.106, 0.294, 0.306, 0.494, 0.506], 0.1, 5),  # never more than there are
    ],
)
def test_the_official_count(points, accuracy, count):
    assert peaks_found("cec2013-niching-f2", np.reshape(points, (-1, 1)), accuracy) == count


def test_peak_ratio_and_success_rate():
    peaks = skerry.problems.create("himmelblau").optimum.x
    runs = [peaks, peaks[:3], [], peaks[::-1]]
    assert peak_ratio("himmelblau", runs, 1e-5) == 11 / 16
    assert success_rate("himmelblau", runs, 1e-5) == 0.5


@pytest.mark.parametrize(
    ("problem", "runs", "accuracy", "complaint"),
    [
        ("himelblau", [[[3, 2]]], 0.1, "Did you mean 'himmelblau'"),
        (skerry.problems.create("himmelblau"), [[[3, 2]]], 0.1, "must be the name"),
        ("himmelblau", [[3, 2]], 0.1, "one point a row"),
        ("himmelblau", [[[3, np.nan]]], 0.1, "outside"),
        ("himmelblau", [[[3, 7]]], 0.1, "outside"),
        ("himmelblau", [[[3, "x"]]], 0.1, "table of numbers"),
        ("himmelblau", [], 0.1, "at least one run"),
        ("himmelblau", [[[3, 2]]], -1, "accuracy"),
    ],
)
def test_bad_input_to_a_score_is_refused(problem, runs, accuracy, complaint):
    with pytest.raises(skerry.InputError, match=complaint):
        peak_ratio(problem, runs, accuracy)
