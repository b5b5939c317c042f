"""Ask and tell."""

import math
import os
import random

import numpy as np
import pytest
from support import bits, read, sphere

import skerry

BOX = [(-2, 2), skerry.Integer(0, 9), skerry.Log(0.1, 10)]
JOB = {"population": 8, "islands": 3, "budget": 203, "seed": 1, "migration": skerry.Migration(every=2)}


def one(x):
    return math.nan if x[0] > 1.5 else sphere(x)


def two(x):
    return one(x), sphere(x - 1), x[0] - 1


@pytest.mark.parametrize(
    ("function", "shape", "algorithm"),
    [(one, {"maximize": True}, "de"), (one, {}, "auto"), (two, {"objectives": 2, "inequalities": 1}, "nsga2")],
)
def test_any_order_of_telling_and_any_restart_give_the_bits_of_solve(function, shape, algorithm):
    job, rng, told = JOB | {"algorithm": algorithm}, random.Random(0), 0
    expected = skerry.solve(skerry.Problem(function, BOX, **shape), output="solved.h5", **job)
    for closes, last in [(False, 40), (True, 111), (False, 203)]:
        optimizer, owed = skerry.Optimizer(BOX, output="told.h5", **shape, **job), []
        while told < last:
            owed += list(optimizer.ask(rng.choice([1, 5, None])))
            point = owed.pop(rng.randrange(len(owed)))
            optimizer.tell(point, function(point))
            told += 1
        assert optimizer.result.nfev == skerry.load("told.h5").nfev == told
        assert optimizer.finished == (told == 203)
        result = optimizer.close() if closes else optimizer.result
        del optimizer
    assert np.array_equal(result.x, expected.x)
    assert bits("told.h5") == bits("solved.h5")
    assert not os.path.exists("told.h5.live")
    again = skerry.Optimizer(BOX, output="told.h5", **shape, **job)
    assert (again.finished, len(again.ask()), again.result.nfev) == (True, 0, 203)


@pytest.mark.parametrize("schedule", ["sync", "async"])
def test_the_plain_loop(schedule):
    optimizer = skerry.Optimizer([(-2, 2)] * 2, budget=1000, schedule=schedule, seed=1)
    while not optimizer.finished:
        points = optimizer.ask()
        assert 0 < len(points) <= 100
        optimizer.tell(points, [sphere(x) for x in points])
    assert optimizer.result.nfev == 1000
    assert optimizer.result.fun < 1e-4


def test_a_wrong_tell_is_refused_whole_and_can_be_repeated():
    with skerry.Optimizer(BOX, algorithm="de", output="run.h5", **JOB) as optimizer:
        points = optimizer.ask(3)
        for wrong, values, complaint in [
            (points.round(3), [1, 2, 3], "every digit"),
            (points[[0, 1, 1]], [1, 2, 3], "each point once"),
            (points, [1, 2], "1 for its values"),
            (points, [1, None, 3], "Write NaN"),
        ]:
            with pytest.raises(skerry.InputError, match=complaint):
                optimizer.tell(wrong, values)
        optimizer.tell(points.tolist(), (1, math.nan, 3))
    assert sorted(read("run.h5", "evaluations/status")) == [0, 0, 2]
    with pytest.raises(skerry.InputError, match="closed"):
        optimizer.ask()


@pytest.mark.parametrize("closes", [True, False])
@pytest.mark.parametrize("schedule", ["sync", "async"])
def test_points_from_before_a_reopening_can_be_told_with_no_new_ask(schedule, closes):
    job = JOB | {"schedule": schedule}
    optimizer = skerry.Optimizer(BOX, output="run.h5", **job)
    for _ in range(3):
        points = optimizer.ask()
        optimizer.tell(points, list(map(one, points)))
    owed = optimizer.ask(7)
    optimizer.close() if closes else None
    del optimizer
    with skerry.Optimizer(BOX, output="run.h5", **job) as optimizer:
        optimizer.tell(owed[[6, 2]], [one(owed[6]), one(owed[2])])
        for wrong in (owed[[0, 6]], owed[:2] + 100):
            with pytest.raises(skerry.InputError, match="no value is owed"):
                optimizer.tell(wrong, [1, 2])
        for point in owed[[5, 0, 1, 4, 3]]:
            optimizer.tell(point, one(point))
        while not optimizer.finished:
            points = optimizer.ask(3)
            assert 0 < len(points) <= 3
            optimizer.tell(points, list(map(one, points)))
    stored = read("run.h5", "evaluations/x")
    assert [(stored == point).all(axis=1).sum() for point in owed] == [1] * 7
    assert np.array_equal(read("run.h5", "evaluations/f")[:, 0], list(map(one, stored)), equal_nan=True)
    if schedule == "sync":
        skerry.solve(skerry.Problem(one, BOX), output="solved.h5", **job)
        assert bits("run.h5") == bits("solved.h5")
