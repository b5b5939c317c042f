"""Which points a study runs."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.stats import qmc
from support import Recorder, read, sphere

import skerry
from skerry import Choice, InputError, Integer, Log, OneOf, Problem
from skerry.algorithms import create
from skerry.algorithms.studies import DESIGNS, is_study
from skerry.algorithms.studies.design import BLOCK
from skerry.islands.planning import make_plan

MIXED = {"a": (-1, 3), "n": Integer(1, 4), "r": Log(1e-3, 10), "k": 7, "o": OneOf([1, 50]), "c": Choice([*"wxyz"])}
SMALL = [Integer(1, 5), Integer(0, 2), OneOf([1, 2, 9])]
every_design = pytest.mark.parametrize("name", DESIGNS)
samplers = pytest.mark.parametrize("name", ["sobol", "latin-hypercube"])


def run(algorithm, bounds, budget, problem=(), **settings):
    function = Recorder(sphere)
    result = skerry.solve(
        Problem(function, bounds, **dict(problem)), algorithm=algorithm, budget=budget, **{"seed": 1} | settings
    )
    assert result.finished
    assert result.nfev == len(function.seen)
    return result, np.array(function.seen)


def rows(table):
    return set(map(tuple, table.tolist()))


@samplers
def test_every_kind_of_variable_is_stratified(name):
    result, x = run(name, MIXED, 64)
    assert sorted(np.floor((x[:, 0] + 1) * 16)) == sorted(np.floor((np.log10(x[:, 2]) + 3) * 16)) == [*range(64)]
    counts = [Counter(x[:, column]) for column in (1, 3, 4, 5)]
    assert counts == [dict.fromkeys([1, 2, 3, 4], 16), {7: 64}, {1: 32, 50: 32}, dict.fromkeys(range(4), 16)]
    assert (result.fun, result.message) == (min(map(sphere, x)), "The study is complete.")
    assert is_study(result.algorithm)
    assert not rows(x) & rows(run(name, MIXED, 64, seed=2)[1])


def test_sobol_points_are_far_more_even_than_a_hypercube():
    sobol, hypercube = (qmc.discrepancy(run(name, [(0, 1)] * 4, 256)[1]) for name in ("sobol", "latin-hypercube"))
    assert sobol < hypercube / 4


@samplers
def test_blocks_join_into_one_design_in_any_order(name):
    count = 8 * BLOCK
    sample = make_plan(Problem(sphere, [(0, 1)] * 2)._form, budget=count, seed=1, algorithm=name).sample
    late, early = (sample.points(ids) for ids in np.split(np.arange(count), [BLOCK + 5])[::-1])
    assert (np.arange(count) == np.sort(np.floor(np.vstack([early, late]) * count), axis=0).T).all()


@every_design
def test_the_islands_share_one_design_in_order_of_id(name):
    for islands in (1, 7):
        settings = {"islands": islands, "initial": [[0.1, 0.2], [0.3, 0.4]], "output": f"{islands}.h5"}
        run(name, [(0, 1)] * 2, 102, {"require": "x0 + x1 < 1.5"}, **settings)
    one, seven = (read(path, "evaluations/x")[read(path, "evaluations/id").argsort()] for path in ("1.h5", "7.h5"))
    assert np.array_equal(one, seven)
    assert one[:2].tolist() == settings["initial"]
    assert (one.sum(axis=1) < 1.5).all()
    assert len(one) == (2 + 85 if name == "grid" else 102)
    assert not len(read("7.h5", "migrations/round"))


@every_design
@pytest.mark.parametrize(("require", "count"), [((), 45), ("x0 > 2", 27)])
def test_a_small_space_is_paid_for_once(name, require, count):
    result, x = run(name, SMALL, 200, {"require": require}, islands=2, initial=[3, 0, 9])
    assert len(x) == len(rows(x)) == count
    assert "budget" not in result.message


@samplers
def test_repeats_give_way_to_new_points_unless_there_is_noise(name):
    assert len(rows(run(name, SMALL, 40)[1])) == 40
    assert len(run(name, SMALL, 90, {"noisy": True})[1]) == 90


def test_a_grid_has_every_combination_with_exact_bounds_and_round_levels():
    bounds = {"a": (-0.1, 0.2), "r": Log(1e-3, 1), "n": Integer(1, 10), "k": 7, "c": Choice([*"vwxyz"])}
    result, x = run(create("grid", levels=4), bounds, 10**6, output="run.h5")
    levels = [-0.1, 0, 0.1, 0.2], [1e-3, 0.01, 0.1, 1], [1, 4, 7, 10], [7], range(5)
    assert sorted(x.tolist()) == sorted(map(list, itertools.product(*levels)))
    assert result.message == "The study is complete."


@pytest.mark.parametrize(
    ("bounds", "levels", "budget", "expected"),
    [
        ([(0, 1)] * 3, None, 125, [5, 5, 5]),
        ([(0, 1)] * 3, None, 124, [5, 5, 4]),
        ([(0, 1), Integer(0, 1), Choice([*"abcde"])], None, 79, [7, 2, 5]),
        ([(0, 1)] * 3, {"x0": 2, "x2": 1}, 31, [2, 15, 1]),
        ([(1, 1)], None, 9, [1]),
    ],
)
def test_a_grid_is_the_fullest_that_fits(bounds, levels, budget, expected):
    x = run(create("grid", levels=levels), bounds, budget)[1]
    assert [len(set(column)) for column in x.T] == expected
    assert len(x) == len(rows(x)) == np.prod(expected)


def test_a_bound_that_fails_does_not_stop_a_grid():
    problem = Problem(lambda x: 1.0 if x.all() else np.nan, [(0, 1)] * 3)
    result = skerry.solve(problem, algorithm="grid", budget=729)
    assert (result.nfev, result.failures) == (9**3, 9**3 - 8**3)


@pytest.mark.parametrize(
    ("problem", "settings", "complaint"),
    [
        ({}, {"algorithm": "grid", "budget": 7}, "8 points to run, and budget is 7. Raise budget to 8"),
        ({}, {"algorithm": {"levels": 9}}, "Raise budget to 162"),
        ({}, {"algorithm": {"levels": 10**4}}, "over 10,000,000 points"),
        ({}, {"algorithm": {"levels": 0}}, "levels must be"),
        ({}, {"algorithm": {"levels": {"widht": 3}}}, "Did you mean 'width'"),
        ({}, {"algorithm": {"levels": {"width": [0, 1]}}}, "make it a OneOf"),
        ({}, {"algorithm": {"levels": {"c": 1}}}, "all 2 options of c"),
        ({"require": "0.1 < width < 0.2"}, {"algorithm": {"levels": 3}}, "allows none .* more levels"),
        ({}, {"algorithm": "latin-hypercube", "budget": 10**9}, "Lower budget"),
        ({}, {"algorithm": "sobol", "population": 20}, "Leave out population"),
        ({}, {"algorithm": ["de", "sobol"]}, "as reuse"),
        ({"scenarios": [(0, 1)]}, {"algorithm": "sobol"}, "among the bounds .* as cases"),
    ],
)
def test_refusals_name_the_cure(problem, settings, complaint):
    def start(algorithm, budget=100, **others):
        algorithm = create("grid", **algorithm) if isinstance(algorithm, dict) else algorithm
        bounds = {"width": (0, 1), "depth": (0, 1), "c": Choice(["a", "b"])}
        skerry.solve(Problem(function, bounds, **problem), algorithm=algorithm, budget=budget, **others)

    function = Recorder(sphere)
    with pytest.raises(InputError, match=complaint):
        start(**settings)
    assert not function.seen
