"""Every kind of search begins from reused rows, and pays for none of them."""

import numpy as np
import pytest
from support import Recorder, bits, read, sphere

import skerry
from skerry import Integer, Log, Problem

pytestmark = pytest.mark.filterwarnings("ignore:.* changed (since|after)")  # the recorders differ
BOX = [(-2, 2), (-2, 2), Log(0.01, 7)]


def fenced(x):
    return sphere(x), 0.5 - x[0]


def two(x):
    return sphere(x), sphere(x - 1)


def peaks(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def saddle(x, s):
    return (x[0] - 1) ** 2 + x[0] * s[0] - s[0] ** 2


KINDS = {
    "auto": (sphere, BOX, {}, {}),
    "constrained": (fenced, BOX, {"inequalities": 1}, {}),
    "islands": (sphere, BOX, {}, {"islands": 3, "migration": skerry.Migration(every=1)}),
    "async": (sphere, BOX, {}, {"schedule": "async", "islands": 2}),
    "noisy": (sphere, BOX, {"noisy": True}, {}),
    "noisy async": (sphere, BOX, {"noisy": True}, {"schedule": "async"}),
    "finite": (sphere, [Integer(-5, 5)] * 3, {}, {}),
    "require": (sphere, BOX, {"require": "x0 < x1"}, {}),
    "front": (two, BOX, {"objectives": 2}, {"islands": 2}),
    "nsga2": (two, BOX, {"objectives": 2}, {"algorithm": "nsga2", "population": 12}),
    "niching": (peaks, [(-5, 5)] * 2, {}, {"algorithm": "auto-niching"}),
    "minimax": (saddle, [(-5, 5)], {"scenarios": [(-1, 1)]}, {}),
    **{name: (sphere, BOX, {}, {"algorithm": name}) for name in ("de", "cma-es", "rwbs")},
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_search_pays_for_no_reused_point_and_loses_none(kind):
    function, bounds, shape, settings = KINDS[kind]

    def solve(output, interrupt_at=(), **more):
        model = Recorder(function, interrupt_at)
        result = skerry.solve(Problem(model, bounds, **shape), budget=150, seed=1, output=output, **settings, **more)
        return result, {tuple(x) for x in model.seen}

    (old, known), (new, paid) = solve("old.h5"), solve("new.h5", reuse="old.h5")
    assert (new.nfev, paid & known) == (150, set())
    if "noisy" in kind:  # the answer is a new point, since it needs fresh repeats
        assert new.fun < old.fun + 1e-6
    elif kind != "minimax":
        assert (np.min(np.atleast_1d(new.fun), axis=0) <= np.min(np.atleast_1d(old.fun), axis=0)).all()
    with pytest.raises(KeyboardInterrupt):
        solve("broken.h5", [40], reuse="old.h5")
    assert not solve("broken.h5", reuse="old.h5")[1] & known
    assert "async" in kind or bits("broken.h5") == bits("new.h5")


def test_a_point_is_known_whatever_a_logarithm_does_to_its_last_digit():
    """The same seed asks for the same points, which the population's reused half leaves room for."""
    settings = {"algorithm": "de", "population": 200, "seed": 1}
    skerry.minimize(sphere, [Log(0.3, 3)] * 6, budget=200, output="old.h5", **settings)
    old = {name: column[100:] for name, column in skerry.history("old.h5").items()}
    skerry.minimize(sphere, [Log(0.3, 3)] * 6, budget=100, output="new.h5", reuse=old, **settings)
    assert not np.isin(read("new.h5", "evaluations/x"), read("new.h5", "reused/x")).all(axis=1).any()


@pytest.mark.parametrize("schedule", ["sync", "async"])
@pytest.mark.parametrize("left", [0, 2])
def test_a_finite_space_ends_when_the_rest_of_it_is_known(schedule, left):
    table = {"x0": range(left, 8), "objective": [(n - 5) ** 2 for n in range(left, 8)]}
    result = skerry.minimize(lambda x: 1 / 0, [Integer(0, 7)], budget=50, reuse=table, schedule=schedule)
    assert (result.x.tolist(), result.id, result.nfev, result.success) == ([5], -1, left, True)


@pytest.mark.parametrize("schedule", ["sync", "async"])
def test_a_starting_point_whose_value_is_known_is_not_run_again(schedule):
    model, table = Recorder(sphere), {"x0": [0.7, 0.9], "objective": [0.16, 0.36]}
    skerry.minimize(model, [Log(0.1, 3)], budget=30, initial=[[0.7], [1.1]], reuse=table, schedule=schedule, seed=1)
    assert model.seen[0] == [1.1]
    assert not np.isin([0.7, 0.9], model.seen).any()


def test_a_minimax_search_starts_from_the_design_whose_worst_case_is_best():
    table = {"x0": [1, 1, 2, 2], "s0": [0, 1, 0, 1], "objective": [0, 9, 3, 4]}
    optimizer = skerry.Optimizer([(0, 3)], scenarios=[(0, 1)], budget=99, reuse=table)
    assert optimizer._driver.plan.starts(0).tolist() == [[2, 1], [1, 1]]
    assert (optimizer.result.x.tolist(), optimizer.result.fun) == ([2], 4)


def test_optima_that_were_reused_are_listed():
    settings = {"algorithm": "auto-niching", "seed": 1}
    skerry.minimize(peaks, [(-5, 5)] * 2, budget=2500, output="old.h5", **settings)
    for budget in (1, 300):
        result = skerry.minimize(peaks, [(-5, 5)] * 2, budget=budget, reuse="old.h5", **settings)
        assert (result.optima.fun < 1e-3).sum() == 4


@pytest.mark.parametrize(("high", "random"), [(1, 0), (9, 10)])
def test_rows_that_cover_part_of_the_box_leave_room_for_random_points(high, random):
    table = {"x0": np.linspace(0, 1, 99), "objective": range(99)}
    optimizer = skerry.Optimizer([(0, high)], algorithm="de", population=20, budget=99, reuse=table)
    starts = optimizer._driver.plan.starts(0)
    assert (len(starts), starts[0], starts[-1]) == (20 - random, 0, 1)
