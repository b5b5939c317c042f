"""The indicators, against hand-worked values and pygmo."""

import numpy as np
import pygmo
import pytest

import skerry
from skerry.indicators import h_indicator, hypervolume, igd, r_indicator
from skerry.problems import simplex

POINTS = np.array([(0, 1), (0.25, 0.5), (1, 0)])
FRONT = np.array([(0, 1), (0.5, 0.25), (1, 0)])


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_hypervolume_agrees_with_pygmo(objectives):
    points, corner = np.random.default_rng(objectives).random((40, objectives)), np.full(objectives, 1.1)
    expected = pygmo.hypervolume(points).compute(corner)
    assert hypervolume(points, corner) == pytest.approx(expected, rel=1e-12)
    assert hypervolume(-points, -corner, maximize=True) == pytest.approx(expected, rel=1e-12)


def test_hand_worked_values():
    assert hypervolume([*POINTS, (-5, 2)], [1.1, 1.1]) == pytest.approx(0.585)
    assert hypervolume([0.5, 0.5], [1, 2]) == 0.75
    assert igd(POINTS, FRONT) == pytest.approx(np.sqrt(0.125) / 3)
    assert igd(POINTS[:1], POINTS[::2]) == pytest.approx(np.sqrt(2) / 2)
    assert h_indicator([(0.5, 0.5), (0, 1.05)], POINTS, [0, 0], [1, 1]) == pytest.approx(0.585 - 0.36)
    # A point at the ideal has the utility max(w) + 0.01, and one halfway has half of that.
    weights = np.linspace(0, 1, 501)
    whole = np.maximum(weights, 1 - weights).mean() + 0.01
    assert r_indicator([(0.5, 0.5)], [(0, 0)], [0, 0], [1, 1]) == pytest.approx(whole / 2)


@pytest.mark.parametrize("indicator", [h_indicator, r_indicator])
def test_units_and_signs_do_not_matter_once_scaled(indicator):
    scale, shift = np.array([1e6, -1e-3]), np.array([5, 7])
    moved = [np.array(part) * scale + shift for part in (POINTS[1:2], FRONT, [0, 0], [1, 1])]
    assert indicator(*moved) == pytest.approx(indicator(POINTS[1:2], FRONT, [0, 0], [1, 1]))


def test_an_empty_set_is_the_worst():
    assert hypervolume(np.empty((0, 2)), [1, 1]) == 0
    assert igd([], FRONT) == np.inf
    assert h_indicator([], POINTS, [0, 0], [1, 1]) == pytest.approx(0.585)
    assert r_indicator([], FRONT, [0, 0], [1, 1]) > r_indicator([(0.9, 0.9)], FRONT, [0, 0], [1, 1])


@pytest.mark.parametrize(("objectives", "divisions", "count"), [(2, 500, 501), (3, 30, 496), (5, 8, 495)])
def test_the_weights_of_r_are_those_of_cec_2007(objectives, divisions, count):
    assert simplex.divisions_for(objectives, 501) == divisions
    weights = simplex.lattice(objectives, divisions)
    assert len(np.unique(weights, axis=0)) == count
    assert weights.min() == 0
    assert weights.sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hypervolume(POINTS, [1, 1, 1]), "3 objectives like reference"),
        (lambda: hypervolume(POINTS, 1.1), "one point"),
        (lambda: hypervolume([(0, np.nan)], [1, 1]), "finite"),
        (lambda: hypervolume(object(), [1, 1]), "result.fun"),
        (lambda: igd(POINTS, []), "front must hold"),
        (lambda: igd(POINTS.T, FRONT), "one point a row"),
        (lambda: h_indicator(POINTS, FRONT, [0, 0], [1, 0]), "must differ"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(skerry.InputError, match=words):
        call()
