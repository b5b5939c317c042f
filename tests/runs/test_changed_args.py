"""Other numbers in `args` are refused, any other change warns, and equal values carry on."""

import dataclasses
import functools
import json
import logging
import threading
import time
from fractions import Fraction
from pathlib import Path

import h5py
import numpy as np
import pytest
from launching import script
from scipy import sparse
from scipy.interpolate import CubicSpline, RegularGridInterpolator, interp1d
from scipy.optimize import LinearConstraint, NonlinearConstraint
from test_resume import contents

import skerry
from skerry.errors import SkerryWarning
from skerry.runs.model import arrays
from skerry.runs.model.values import ValueReader

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GRID = np.arange(200.0).reshape(10, 20)
RAGGED = [0, 1, 3, 4]


@dataclasses.dataclass
class Pump:
    head: object
    folder: str = "a"


class Opaque:
    def __init__(self, value):
        self.value = value

    def __call__(self, x):
        return x @ x + self.value


def loss(x, *args, **keywords):
    return float(x @ x)


def fit(budget, *args, function=loss, **settings):
    job = {"algorithm": "de", "population": 5, "seed": 1, "output": "run.h5"}
    return skerry.minimize(function, [(-1, 1)] * 2, args=args, budget=budget, **job, **settings)


def changes(path="run.h5"):
    with h5py.File(path) as file:
        return json.loads(file.attrs["model_changes"])


def looped(number):
    items = [number]
    items.append(items)
    return items


def nudged(array):
    array = array.copy()
    array.flat[-3] += 1
    return array


EQUAL = [
    (3, 3.0),
    (np.float32(0.5), Fraction(1, 2)),
    (np.array(2), 2 + 0j),
    ([1, 2, [3]], (1.0, 2, (3,))),
    ([1, 2], np.array([1.0, 2.0])),
    (GRID, np.asfortranarray(GRID).astype(">i4")),
    (GRID, GRID.tolist()),
    (GRID, list(GRID)),
    (GRID[:, ::2], GRID[:, ::2].copy()),
    (np.full(50, np.nan), -np.full(50, np.nan)),
    (np.zeros(50), -np.zeros(50)),
    ({"a": 1, "b": {2, "c"}}, {"b": {"c", 2.0}, "a": 1}),
    (sparse.csr_array(GRID), sparse.coo_matrix(GRID)),
    (np.ma.array([1, 2], mask=[0, 1]), np.ma.array([1, 9], mask=[0, 1])),
    (Pump([1]), Pump((1.0,))),
    (looped(1), looped(1)),
    (Path("a/b"), "a/b"),
    (np.random.default_rng(), np.random.default_rng()),
    (threading.Lock(), threading.Lock()),
    (logging.getLogger("a"), logging.getLogger("a")),
    (lambda x: x + 1, lambda x: x + 1),
    (interp1d(RAGGED, RAGGED), interp1d(RAGGED, RAGGED)),
    (RegularGridInterpolator([RAGGED], RAGGED), RegularGridInterpolator([RAGGED], RAGGED)),
    (object(), object()),
]
OTHER_NUMBERS = [
    (3, 7),
    (3, None),
    (2**70, 2**70 + 1),
    (np.full(50, 2**60), nudged(np.full(50, 2**60))),
    (GRID, nudged(GRID)),
    (GRID, GRID.reshape(20, 10)),
    (GRID * 1j, nudged(GRID) * 1j),
    (GRID > 3, GRID > 4),
    ([1, 2], [2, 1]),
    ({"a": 1, "b": 2, "folder": "x"}, {"a": 2, "b": 1, "folder": "y"}),
    ([{"a": [Pump(GRID)]}], [{"a": [Pump(nudged(GRID))]}]),
    (sparse.csr_array(GRID), sparse.csr_array(nudged(GRID))),
    (np.array([(1, "a")], "i4,U1"), np.array([(2, "a")], "i4,U1")),
    (looped(1), looped(2)),
]
OTHERWISE = [
    ("/tmp/a", "/tmp/b"),
    (True, False),
    ({"/tmp/a": 1, "z": 2}, {"zz": 1, "z": 2}),
    ([1, "a"], [1, "a", "b"]),
    (Pump(1, "a"), Pump(1, "b")),
    (Opaque(1), Opaque(2)),
    (functools.cache(lambda: 1), functools.cache(lambda: 2)),
    (lambda x: x + 1, lambda x: x + 2),
    (np.random.default_rng(1), np.random.default_rng(2)),
    (CubicSpline(RAGGED, RAGGED), CubicSpline(RAGGED, [1, 2, 3, 5])),
]


@pytest.mark.parametrize(("old", "new"), EQUAL)
def test_equal_args_carry_on(old, new):
    fit(10, "same", old)
    assert fit(20, "same", new).nfev == 20


@pytest.mark.parametrize(("old", "new"), OTHER_NUMBERS)
def test_other_numbers_are_refused(old, new):
    fit(10, 1, old)
    before = contents()
    for budget in (10, 20):
        with pytest.raises(skerry.InputError, match=r"numbers in args\[1\] are"):
            fit(budget, 1, new)
    assert contents() == before


@pytest.mark.parametrize(("old", "new"), OTHERWISE)
def test_any_other_change_warns_once(old, new):
    fit(10, 1, old)
    with pytest.warns(SkerryWarning, match=r"^args\[1\] changed after 10 evaluations"):
        fit(20, 1, new)
    fit(30, 1, new)
    assert changes() == [{"evaluations": 10, "file": None, "name": "args[1]"}]


def test_an_added_or_dropped_number_is_refused_unless_the_function_is_another():
    fit(10, 1)
    for args in [(), (1, 2)]:
        with pytest.raises(skerry.InputError, match="args"):
            fit(20, *args)
    with pytest.warns(SkerryWarning):
        fit(20, function=lambda x: loss(x, 1))


def test_numbers_in_pandas_objects_count():
    try:
        import pandas as pd
    except ImportError:
        return  # no dependency of Skerry's, nor of its tests

    def table(value=2, label="b"):
        times = pd.date_range("2020", periods=2, tz="UTC")
        return pd.DataFrame({"flow": [1, value], "gauge": ["a", label], "time": times}, index=["x", "y"])

    fit(10, table(), table()["flow"])
    fit(20, table(2.0), table(2.0)["flow"])
    for args in [(table(3), table()["flow"]), (table(), table(3)["flow"])]:
        with pytest.raises(skerry.InputError, match="args"):
            fit(30, *args)
    with pytest.warns(SkerryWarning, match="args"):
        fit(30, table(label="c"), table()["flow"])


def test_what_the_objective_does_to_its_args_is_no_change():
    def noting(x, log, rng):
        log.append(rng.random())
        return loss(x)

    args = [], np.random.default_rng(1)
    for budget in (10, 20, 20):
        fit(budget, *args, function=noting)
    assert fit(30, [], np.random.default_rng(1), function=noting).nfev == 30


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        (lambda k: {"function": functools.partial(loss, load=k)}, "load of partial"),
        (lambda k: {"function": lambda x: loss(x) + k}, "^k in .*test_changed_args.py"),
        (lambda k: {"function": Opaque(k)}, "self.value"),
        (lambda k: {"constraints": {"type": "ineq", "fun": loss, "args": (k,)}}, r"constraints\[0\]"),
        (lambda k: {"constraints": NonlinearConstraint(loss, -np.inf, k)}, r"constraints\[0\]"),
        (lambda k: {"constraints": LinearConstraint([[1, k]], -np.inf, 1)}, r"constraints\[0\]"),
    ],
)
def test_numbers_that_reach_the_objective_in_other_ways_warn(settings, named):
    fit(10, **settings(1))
    fit(20, **settings(1.0))
    with pytest.warns(SkerryWarning, match=named):
        fit(30, **settings(2))


def test_digests_are_the_same_in_every_process():
    text = """
import dataclasses, enum, multiprocessing, sys, threading, numpy as np, scipy.stats, skerry
class Kind(enum.Enum):
    A = 1
@dataclasses.dataclass
class Part:
    names: set
    kind: Kind = Kind.A
class Plain:
    def __init__(self): self.lock, self.names = threading.RLock(), {"p", "q", "r", "s"}
def f(x, *args): return float(x @ x) + ("u" in {"u", "v", "w"})
names = {"a", "b", "c", "d", 1, 2}
args = (names, {name: len(str(name)) for name in names}, Part(names), Plain(), f, np.sin, scipy.stats.norm(1, 2),
        {Plain() for _ in range(3)}, multiprocessing.Value("i"), threading.Event(), sys.stderr, open(__file__))
skerry.minimize(f, [(0, 1)], args=args, budget=BUDGET, algorithm="de", output="run.h5")
"""
    for seed in (1, 2):
        assert not script(text.replace("BUDGET", f"{seed}0"), environment={"PYTHONHASHSEED": str(seed)})


def test_large_args_are_quick_and_not_stored():
    args = np.arange(5e6), list(range(10**6)), np.broadcast_to(1.0, (10**6, 10**6))
    start = time.process_time()
    fit(10, *args)
    assert time.process_time() - start < 10
    assert Path("run.h5").stat().st_size < 100_000


def test_a_sampled_array_does_not_depend_on_its_layout(monkeypatch):
    monkeypatch.setattr(arrays, "MOST_NUMBERS", 100)
    monkeypatch.setattr(arrays, "_BLOCK", 7)
    monkeypatch.setattr(arrays, "_SAMPLES", 9)
    digest = ValueReader("/job").digest
    assert digest(GRID) == digest(np.asfortranarray(GRID)) == digest(list(GRID)) != digest(GRID + 1)
