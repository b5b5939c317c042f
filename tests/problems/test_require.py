"""Points that `require` refuses are never run."""

import itertools

import numpy as np
import pytest
from support import Recorder, bits, read, sphere

import skerry
from skerry import Choice, InputError, Integer, Problem

BOX = {"a": (0, 1), "b": (0, 1), "c": (0, 1)}
NARROW = ["a + b >= 1.8", "c < 0.5"]  # a hundredth of the box


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"schedule": "async"},
        {"islands": 3},
        *({"algorithm": name} for name in ("de", "cma-es", "auto-niching", "tros")),
    ],
    ids=str,
)
def test_a_hundredth_of_the_box_is_searched_and_nothing_else(settings):
    function = Recorder(sphere)
    result = skerry.minimize(function, BOX, require=NARROW, budget=500, seed=1, output="run.h5", **settings)
    x = np.array(function.seen)
    assert len(x) == len(read("run.h5", "evaluations/x")) == result.nfev == 500
    assert ((x[:, 0] + x[:, 1] >= 1.8) & (x[:, 2] < 0.5)).all()
    assert (result.failures, result.fun) == (0, pytest.approx(0.72, abs=0.01 if settings else 1e-3))


def test_an_extended_run_has_the_bits_of_a_long_one():
    job = {"require": [*NARROW, lambda x: x[0] != x[1]], "seed": 1, "islands": 2}
    skerry.minimize(sphere, BOX, budget=400, output="whole.h5", **job)
    for budget in (5, 150, 400):
        skerry.minimize(sphere, BOX, budget=budget, output="run.h5", **job)
    assert bits("run.h5") == bits("whole.h5")


def test_a_region_too_small_to_hit_by_chance_is_found():
    names, function = [f"t{number}" for number in range(12)], Recorder(sphere)
    skerry.minimize(function, dict.fromkeys(names, (0, 1)), require=" < ".join(names), budget=60, seed=1)
    assert (np.diff(function.seen) > 0).all()
    assert len(np.unique(function.seen, axis=0)) == 60


def test_a_finite_space_ends_when_its_allowed_points_are_used_up():
    seen, box = [], {"n": Integer(1, 6), "m": Integer(1, 6), "kind": Choice(["I", "H"])}
    require = ["kind == 'I' or n > 4", lambda n, m: n < m]
    result = skerry.solve(
        Problem(lambda **x: seen.append(tuple(x.values())) or 0, box, by_name=True, require=require), budget=99
    )
    everything = itertools.product(range(1, 7), range(1, 7), "IH")
    assert sorted(seen) == sorted((n, m, kind) for n, m, kind in everything if n < m and (kind == "I" or n > 4))
    assert result.finished


@pytest.mark.parametrize(
    ("require", "complaint"),
    [
        (["a < b", "c > 2"], "'c > 2' held nowhere"),
        (["a < b", "b < a"], "contradict"),
        (lambda x: False, "allows no point"),
        ("a + b", "must compare"),
        ("aa < b", "Did you mean 'a'"),
        ("a == 'oak'", "no option"),
        (lambda x: x[0] - x[1], "must return True"),
        (lambda x: x[5], "raised IndexError"),
        (3, "must list conditions"),
    ],
)
def test_what_cannot_hold_is_refused_before_any_evaluation(require, complaint):
    function = Recorder(sphere)
    with pytest.raises(InputError, match=complaint):
        skerry.minimize(function, BOX, require=require, budget=10)
    assert not function.seen


def test_an_initial_point_must_be_allowed_and_leads_into_a_tiny_region():
    def near(x):
        return bool(np.abs(x - 0.5).max() < 0.004)

    with pytest.raises(InputError, match="initial point 0 is not allowed"):
        skerry.minimize(sphere, BOX, require=near, initial=[0, 0, 0], budget=10)
    function = Recorder(sphere)
    result = skerry.minimize(function, BOX, require=near, initial=[0.5] * 3, budget=1000, seed=1)
    assert len(function.seen) == 1000
    assert all(map(near, function.seen))
    assert result.fun < sphere(np.full(3, 0.497))
