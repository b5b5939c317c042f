import math
import os
import time
import zlib
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from launching import mpi, run, write_job
from support import Recorder, bits, control_runs, messages, read, sphere

import skerry
from skerry import Problem, RunError

BOX = [(-1, 1)] * 2
HOSTILE = """
import ctypes, os, signal, zlib

def one(x):
    fate = zlib.crc32(x.tobytes()) % 24
    if fate == 0:
        raise ValueError("no convergence")
    if fate == 1:
        return float("nan")
    if fate == 2:
        ctypes.PyDLL(None).sleep(1000)  # holds the GIL
    if fate == 3:
        ctypes.string_at(0)
    if fate == 4:
        os._exit(7)
    if fate == 5:
        os.kill(os.getpid(), signal.SIGKILL)
    return float((x**2).sum())
"""
FATES = [
    (1, "ValueError: no convergence"),
    (2, "NaN"),
    (3, "timed out after 1.5 s"),
    (4, "signal 11"),
    (4, "code 7"),
    (4, "memory"),
]


@mpi
def test_every_kind_of_failure_costs_one_evaluation_on_workers_and_ranks():
    write_job(budget=56, top="timeout = 1.5", model=HOSTILE)
    run("run", "job.toml", "--workers", 3, "--output", "run.h5")
    run("run", "job.toml", "--output", "ranks.h5", ranks=3)
    assert bits("run.h5") == bits("ranks.h5")
    fates = [zlib.crc32(x.tobytes()) % 24 for x in read("run.h5", "evaluations/x")]
    assert len(fates) == 56
    assert set(fates) >= set(range(6))
    assert read("run.h5", "evaluations/status").tolist() == [FATES[fate][0] if fate < 6 else 0 for fate in fates]
    assert messages() == messages("ranks.h5")
    assert all(FATES[fates[row]][1] in text for row, text in messages().items())
    result = skerry.load("run.h5")
    assert result.failures == len(messages())
    assert result.fun == np.nanmin(read("run.h5", "evaluations/f"))


def test_a_crash_in_a_chunk_of_cheap_points_costs_only_its_own():
    log = os.path.abspath("log")

    def function(x):
        with open(log, "a") as file:
            file.write("x")
        return os._exit(1) if zlib.crc32(x.tobytes()) % 150 == 0 else sphere(x)

    result = skerry.minimize(function, BOX, budget=800, seed=1, isolate=True, population=50, output="run.h5")
    crashed = [zlib.crc32(x.tobytes()) % 150 == 0 for x in read("run.h5", "evaluations/x")]
    assert read("run.h5", "evaluations/status").tolist() == [4 * crash for crash in crashed]
    assert result.failures > 0
    assert os.path.getsize(log) == 800 + control_runs()


@pytest.mark.parametrize("fault", ["raise", "nan", "crash"])
def test_one_bad_row_of_a_vectorised_call_spoils_no_other(fault):
    def function(x):
        bad = x[:, 0] > 0.9
        if bad.any() and fault != "nan":
            os._exit(1) if fault == "crash" else 1 / 0
        return np.where(bad, np.nan, (x**2).sum(axis=1))

    settings = {"initial": [0.95, 0], "isolate": fault == "crash"}
    skerry.minimize(function, BOX, vectorized=True, budget=60, seed=1, output="run.h5", **settings)
    bad = read("run.h5", "evaluations/x")[:, 0] > 0.9
    assert bad.any()
    assert (read("run.h5", "evaluations/status") == bad * {"raise": 1, "nan": 2, "crash": 4}[fault]).all()


def test_one_hopeless_island_does_not_stop_the_others():
    start = np.tile([[0.9, 0.9], [-0.5, -0.5]], (20, 1)) + np.linspace(0, 0.01, 40)[:, None]
    result = skerry.minimize(
        lambda x: math.nan if x[0] > 0 else sphere(x), BOX, budget=900, islands=2, initial=start, seed=1
    )
    assert result.success
    assert result.failures >= 20


def test_retries_hide_a_passing_fault_and_give_up_on_a_lasting_one():
    def flaky(x):
        tries = sum((seen == x).all() for seen in function.seen)
        return 1 / 0 if x[0] > 0.5 or tries == 1 else sphere(x)

    function = Recorder(flaky)
    result = skerry.minimize(function, BOX, budget=20, retries=2, seed=1, output="run.h5")
    lasting = int((read("run.h5", "evaluations/x")[:, 0] > 0.5).sum())
    assert (result.nfev, result.failures) == (20, lasting)
    assert len(function.seen) == 40 + lasting > 40


def test_on_failure_stop_shows_the_point_and_keeps_the_work():
    function = Recorder(lambda x: 1 / 0 if len(function.seen) == 31 else sphere(x))
    settings = {"budget": 100, "output": "run.h5", "on_failure": "stop"}
    with pytest.raises(RunError, match=r"(?s)evaluation 30 failed at x = \[.*ZeroDivisionError"):
        skerry.minimize(function, BOX, **settings)
    assert skerry.load("run.h5").nfev == 31
    assert skerry.minimize(function, BOX, **settings).nfev == len(function.seen) - control_runs() == 100


@pytest.mark.parametrize("value", [2, True, np.float32(2), np.array(2.0), np.array([[2]]), [2.0], (2,), Fraction(2)])
def test_any_real_number_is_a_value(value):
    assert skerry.minimize(lambda x: value, BOX, budget=3).fun == float(np.ravel(value)[0])


@pytest.mark.parametrize(
    ("value", "complaint"),
    [
        (None, "return statement"),
        ("1.5", "real numbers"),
        (1j, "real numbers"),
        ({"f": 1}, "real numbers"),
        ([None], "real numbers"),
        ([1, 2], "returned 2 values.*objectives=1"),
        ([], "returned 0 values"),
        (np.ma.masked, "NaN"),
        (-math.inf, "infinity"),
        (10**400, "real numbers"),
    ],
)
def test_other_values_are_failures_that_say_why(value, complaint):
    with pytest.raises(RunError, match=complaint):
        skerry.minimize(lambda x: value, BOX, budget=3)


def test_nested_values_are_flattened():
    result = skerry.solve(Problem(lambda x: (1.0, np.array([-2, -3])), BOX, inequalities=2), budget=3)
    assert (result.fun, result.constraints.tolist()) == (1, [-2, -3])


def test_a_vectorised_tuple_holds_columns_even_when_the_table_is_square():
    problem = Problem(lambda x: (x[:, 0], x[:, 1]), BOX, objectives=2, vectorized=2)
    skerry.solve(problem, budget=20, output="run.h5")
    assert (read("run.h5", "evaluations/f") == read("run.h5", "evaluations/x")).all()


def test_a_function_that_is_not_vectorised_is_not_paid_for_twice_in_silence():
    with pytest.raises(RunError, match="one row for each point"):
        skerry.minimize(lambda x: (x**2).sum(), BOX, vectorized=True, budget=100)


def test_infinity_rejects_a_point_without_being_a_failure():
    result = skerry.minimize(lambda x: math.inf if x[0] < 0.5 else sphere(x), BOX, budget=300, seed=1)
    assert (result.failures, result.x[0] >= 0.5) == (0, True)
    nothing = skerry.minimize(lambda x: math.inf, BOX, budget=30)
    assert not nothing.success
    assert "finite" in nothing.message


@pytest.mark.parametrize("isolate", [False, True])
def test_a_careless_objective_harms_nothing(isolate):
    skerry.minimize(sphere, BOX, budget=100, seed=1, output="clean.h5")

    def careless(x):
        value = float(((x - 0.3) ** 2).sum())
        x[:] = 99
        np.random.seed(0)
        os.chdir("/")
        print("rubbish \x00\x1b")
        return value

    home = Path.cwd()
    skerry.minimize(careless, BOX, budget=100, seed=1, output="run.h5", isolate=isolate)
    assert bits(home / "run.h5") == bits(home / "clean.h5")


def test_sys_exit_in_the_objective_is_one_failure():
    result = skerry.minimize(lambda x: exit(3) if x[0] > 0.5 else sphere(x), BOX, budget=100, seed=1)
    assert result.finished
    assert result.failures


def test_an_objective_that_cannot_travel_is_refused_with_a_cure():
    with open("data", "w") as file:
        with pytest.raises(skerry.InputError, match="isolate=False"):
            skerry.minimize(lambda x: file.fileno(), BOX, budget=10, workers=2, output="run.h5")
        assert os.listdir() == ["data"]
        assert skerry.minimize(lambda x: file.fileno(), BOX, budget=10, workers=2, isolate=False).finished


def test_an_objective_that_cannot_be_loaded_stops_the_run():
    class Unloadable:
        def __call__(self, x):
            return 0

        def __reduce__(self):
            return int, ("no licence",)

    with pytest.raises(RunError, match=r"(?s)could not load the objective.*no licence"):
        skerry.minimize(Unloadable(), BOX, budget=10, workers=2)


def test_a_broken_executor_stops_the_run_and_records_no_false_failure():
    def function(x):
        time.sleep(0.003)
        return os._exit(1) if x[0] > 0.9 else 0.0

    with ProcessPoolExecutor(2) as executor, pytest.raises(RunError, match="executor failed"):
        skerry.minimize(function, BOX, budget=1000, seed=1, executor=executor, output="run.h5")
    assert skerry.load("run.h5").failures == 0
