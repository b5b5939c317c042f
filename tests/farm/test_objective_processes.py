"""An objective may start processes of its own."""

import os
from pathlib import Path

import pytest
from launching import mpi, run, script
from support import bits

import skerry

HELPERS = """
import functools, multiprocessing, os, sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

@dataclass
class Part:
    value: float

def prepare(value):
    global centre
    centre = value

def square(value):
    return Part((value - centre) ** 2)

def double(value):
    return 2 * value

@functools.cache
def cached(value):
    return double(value) if value >= 0 else -cached(-value)

def one(x):
    import joblib

    total = 0.0
    for method in ("fork", "spawn", "forkserver"):
        with multiprocessing.get_context(method).Pool(1, prepare, [0.25]) as pool:
            total += sum(part.value for part in pool.map(square, x.tolist()))
    with ProcessPoolExecutor(1) as executor:
        total += sum(executor.map(cached, x.tolist()))
    return total + sum(joblib.Parallel(2)(joblib.delayed(double)(value) for value in x.tolist()))
"""
MAIN = """
import skerry
if __name__ == "__main__":
    assert skerry.minimize(one, [(0, 1)], initial=[[0.5]], budget=1, isolate={isolate}).fun == 2.1875
"""
FORKS = """
import multiprocessing, os, sys
import skerry

def one(x):
    for end, code in [(lambda: None, 0), (sys.exit, 0), (lambda: sys.exit(3), 3)]:
        if not os.fork():
            end()
            return x[..., 0] - 1000
        assert os.waitstatus_to_exitcode(os.wait()[1]) == code
    with multiprocessing.Pool(2):  # it ends its workers as they start
        return x[..., 0]

skerry.minimize(one, [(0, 1)], algorithm="de", population=8, budget=24, seed=1, output="{output}", {settings})
"""


@pytest.mark.parametrize(("isolate", "ranks"), [(False, 0), (True, 0), pytest.param(None, 2, marks=mpi)])
def test_pools_of_every_kind_find_the_helpers_of_a_script(isolate, ranks):
    assert script(HELPERS + MAIN.format(isolate=isolate), ranks=ranks) == ""


def test_pools_of_every_kind_find_the_helpers_of_a_model_file():
    Path("model.py").write_text(HELPERS)
    Path("job.toml").write_text(
        'budget = 1\ninitial = [[0.5]]\nworkers = 2\n[problem]\nfunction = "model.py:one"\nbounds = [[0, 1]]'
    )
    assert "Warning" not in run("run", "job.toml")
    assert skerry.load("job.h5").fun == 2.1875


def test_a_forked_child_just_ends():
    for output, settings in [("inline.h5", ""), ("workers.h5", "workers=2"), ("table.h5", "vectorized=True")]:
        assert script(FORKS.format(output=output, settings=settings)) == ""
        assert (skerry.load(output).failures, skerry.load(output).fun >= 0) == (0, True)
    assert bits("inline.h5") == bits("workers.h5")


def test_a_fork_between_ask_and_tell_leaves_the_run_alone():
    text = """
import os, sys, skerry
with skerry.Optimizer([(0, 1)], budget=8, output="run.h5") as optimizer:
    while not optimizer.finished:
        x = optimizer.ask()
        os.wait() if os.fork() else sys.exit()
        optimizer.tell(x, x)
"""
    assert script(text) == ""
    assert skerry.load("run.h5").finished
    assert not os.path.exists("run.h5.live")
