"""Shifting and rotating built-in problems."""

import numpy as np
import pytest
from test_classic_problems import NAMES, box, random_points

import skerry
from skerry.problems import create


@pytest.mark.parametrize("moves", [{"shift": 1}, {"rotate": 2}, {"shift": 3, "rotate": 3}], ids=str)
@pytest.mark.parametrize("name", sorted(set(NAMES) - {"quartic-noise"}))
def test_the_optimum_moves_along_and_stays_the_optimum(name, moves):
    plain, problem = create(name), create(name, **moves)
    best, points = problem.optimum, random_points(problem, 1000)
    assert problem._form.variables.allowed(best.x).all()
    assert problem.function(best.x) == pytest.approx(plain.optimum.fun, abs=1e-9)
    assert problem.function(points).min() > best.fun == plain.optimum.fun
    assert np.allclose(problem.function(points), plain.function(points)) == (name == "sphere" and "shift" not in moves)
    assert problem.function(points[:9]).tolist() == [problem.function(x[None])[0] for x in points[:9]]


def test_a_shift_to_a_given_place_translates_the_function_and_keeps_the_box():
    plain, problem = create("rosenbrock", dimension=3), create("rosenbrock", dimension=3, shift=[4, -7, 20])
    points = random_points(plain)
    assert problem.function(points) == pytest.approx(plain.function(points - [3, -8, 19]))
    assert problem.optimum.x.tolist() == [[4, -7, 20]]
    assert np.array_equal(box(problem), box(plain))


@pytest.mark.parametrize(("settings", "limit"), [({}, 80), ({"margin": 0}, 100), ({"margin": 0.4}, 20)])
def test_a_random_shift_is_uniform_within_the_margin(settings, limit):
    place = create("sphere", dimension=2000, shift=5, **settings).optimum.x[0]
    assert np.abs(place).max() <= limit
    assert np.sort(place) / limit == pytest.approx(np.linspace(-1, 1, 2000), abs=0.08)


def test_a_rotation_keeps_the_curvatures_and_couples_the_variables():
    function, axes = create("ellipsoid", dimension=5, rotate=1).function, np.eye(5)
    form = (function(axes[:, None] + axes) - function(axes)[:, None] - function(axes)) / 2
    assert np.linalg.eigvalsh(form) == pytest.approx([1, 2, 3, 4, 5])
    assert np.abs(form - np.diag(np.diag(form))).max() > 0.3


def test_no_run_is_handed_the_optimum_by_sharing_its_seed():
    problem = create("sphere", shift=1, margin=0)
    assert skerry.solve(problem, algorithm="de", budget=100, seed=1).fun > 100


def test_a_front_moves_with_its_box():
    plain, problem = create("zdt1"), create("zdt1", shift=1)
    offset = box(problem)[0] - box(plain)[0]
    assert offset.all()
    assert problem.function(random_points(plain) + offset) == pytest.approx(plain.function(random_points(plain)))


def test_a_run_does_not_resume_on_another_shift():
    settings = {"algorithm": "qros", "seed": 1, "output": "run.h5"}
    skerry.solve(create("sphere", shift=1), budget=20, **settings)
    with pytest.raises(skerry.InputError, match="shift=2"):
        skerry.solve(create("sphere", shift=2), budget=40, **settings)
    assert skerry.solve(create("sphere", shift=True), budget=40, **settings).nfev == 40


@pytest.mark.parametrize(
    ("name", "settings", "complaint"),
    [
        ("sphere", {"shift": 0.5}, "seed"),
        ("sphere", {"shift": -1}, "at least 0"),
        ("sphere", {"shift": [1, 2]}, "2 coordinates"),
        ("sphere", {"shift": [1, float("nan")], "dimension": 2}, "finite"),
        ("sphere", {"shift": [1, 200], "dimension": 2}, "outside its box"),
        ("sphere", {"rotate": 1, "dimension": 1}, "free variables"),
        ("sphere", {"rotate": [1]}, "seed"),
        ("sphere", {"margin": 0.2}, "only to a random shift"),
        ("sphere", {"shift": 1, "margin": 0.5}, "at most"),
        ("zdt1", {"rotate": 1}, "positions of the optimum"),
    ],
)
def test_bad_moves_are_refused(name, settings, complaint):
    with pytest.raises(skerry.InputError, match=complaint):
        create(name, **settings)
