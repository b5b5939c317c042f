"""A value that a signal may have spoiled is never recorded, and one that it cannot have is never paid again."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from signal import SIGHUP, SIGINT, SIGTERM, SIGUSR1

import pytest
from launching import Launch, calls, mpi, until
from stopping import STUCK, write_wrapper
from support import bits, read, sphere

import skerry

JOB = {"bounds": [(0, 1)], "algorithm": "de", "population": 8, "budget": 8, "seed": 1}
SCRIPT = """
import sys, skerry
from concurrent.futures import ProcessPoolExecutor
from model import wrapper
command = skerry.Command(["sh", "-c", sys.executable + " -SP {{here}}/solver.py {manner} {{x0}} || echo 9999"])
skerry.minimize({arguments}, output="run.h5", **{job})
"""
# The arguments, the ranks, and how many evaluations run at once.
PLACES = {
    "inline": ("wrapper", 0, 1),
    "workers": ("wrapper, workers=2", 0, 2),
    "command": ("command, workers=2", 0, 2),
    "threads": ("wrapper, workers=2, isolate=False", 0, 2),
    "executor": ("wrapper, executor=ProcessPoolExecutor(2)", 0, 2),
    "ranks": ("wrapper", 2, 2),
}


def start(place, manner):
    arguments, ranks, _ = PLACES[place]
    write_wrapper(manner)
    Path("script.py").write_text(SCRIPT.format(arguments=arguments, manner=manner, job=JOB))
    return Launch(program=["script.py"], ranks=ranks)


def stuck_programs(place):
    until(lambda: len(os.listdir(STUCK)) == PLACES[place][2])
    Path("mended").touch()
    return set(map(int, os.listdir(STUCK)))


def assert_resumes_to_the_same_bits():
    assert (read("run.h5", "evaluations/f") < 1).all()
    for output in ("run.h5", "whole.h5"):
        skerry.minimize(lambda x: (float(x[0]) - 0.3) ** 2, output=output, **JOB)
    assert bits("run.h5") == bits("whole.h5")


@pytest.mark.filterwarnings("ignore::skerry.errors.SkerryWarning")
@pytest.mark.parametrize(
    ("place", "manner", "number"),
    [
        ("inline", "dies", SIGUSR1),
        ("inline", "catches", SIGTERM),
        ("workers", "dies", SIGTERM),
        ("command", "dies", SIGINT),
        ("command", "catches", SIGUSR1),
        ("threads", "catches", SIGUSR1),
        ("executor", "catches", SIGUSR1),
        ("executor", "dies", SIGTERM),
        ("executor", "catches", SIGINT),
        pytest.param("ranks", "catches", SIGUSR1, marks=mpi),
    ],
)
def test_a_signal_that_reaches_skerry_last_records_no_spoiled_value(place, manner, number):
    with start(place, manner) as launch:
        programs = stuck_programs(place)
        hosts = set(launch.hosts()) if place == "ranks" else {launch.process.pid}
        others = {pid for pid, words in launch.family().items() if words[0] in (sys.executable, "sh")}
        others = sorted(others - hosts - programs, reverse=True)
        # A program that hides the signal leaves no trace of it, unless another process has heard it by then.
        launch.signal(number, [*others, *programs] if manner == "catches" else [*programs, *others])
        time.sleep(0.2)
        launch.signal(number, hosts)
        launch.wait(75, seconds=50)
    assert skerry.load("run.h5").nfev == 4
    assert_resumes_to_the_same_bits()


@pytest.mark.parametrize(
    ("place", "manner", "everyone"),
    [("command", "dies", True), ("workers", "catches", False), ("inline", "catches", False)],
)
def test_a_warning_that_cannot_have_harmed_a_program_lets_it_finish(place, manner, everyone):
    with start(place, manner) as launch:
        stuck_programs(place)
        launch.signal(SIGUSR1, launch.family() if everyone else [launch.process.pid])
        time.sleep(0.3)
        Path("go").touch()
        launch.wait(75, seconds=50)
    assert skerry.load("run.h5").nfev == len(calls()) == 4 + PLACES[place][2]


@pytest.mark.parametrize(
    ("place", "manner", "everyone"),
    [("inline", "dies", False), ("workers", "dies", False), ("command", "catches", True)],
)
def test_after_a_stray_signal_the_point_is_run_again(place, manner, everyone):
    with start(place, manner) as launch:
        programs = stuck_programs(place)
        launch.signal(SIGHUP, launch.family().keys() - {launch.process.pid} if everyone else programs)
        launch.wait(0, seconds=50)
    assert len(calls()) == 8 + len(programs)
    assert (read("run.h5", "evaluations/f") < 1).all()


def test_an_objective_that_signals_itself_still_ends():
    def function(x):
        os.kill(os.getpid(), signal.SIGTERM)
        return float(((x - 0.3) ** 2).sum())

    assert skerry.minimize(function, isolate=True, **JOB).fun == skerry.minimize(sphere, **JOB).fun


def test_a_wrapper_may_end_its_own_program_and_the_library_is_left_as_it_was():
    started, before = [], (os.waitpid, os.kill, os.system, subprocess.Popen.__init__)

    def function(x):
        with subprocess.Popen(["sleep", "100"]) as program:
            program.terminate()
        started.append(program.returncode)
        return x[0]

    skerry.minimize(function, **JOB)
    assert started == [-SIGTERM] * 8
    assert (os.waitpid, os.kill, os.system, subprocess.Popen.__init__) == before
