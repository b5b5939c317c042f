"""Stopping by signal, and leaving no process behind."""

import itertools
import os
import signal
import time
from pathlib import Path

import pytest
from launching import MODEL, Launch, calls, mpi, run_here, serial_bits, until, write_job
from support import bits, read

import skerry

# Children that ignore TERM and leave their session, and an evaluator that is stuck in C code.
STUBBORN = f"""{MODEL}
import ctypes, subprocess

def one(x):
    subprocess.Popen(["sh", "-c", "trap '' TERM INT; setsid sleep 1000 & sleep 1000"])
    subprocess.run(["sh", "-c", "setsid sleep 1000 &"])
    note(x)
    ctypes.PyDLL(None).sleep(1000)
"""
CARELESS = f"""{MODEL}
def one(x):
    try:
        note(x)
        time.sleep(1000 * (x[0] > 1.7))
    except:
        return -1
    return 1
"""
PLACES = [(0, 1), (0, 3), pytest.param(3, 1, marks=mpi)]


@pytest.mark.parametrize(("ranks", "workers"), PLACES)
@pytest.mark.parametrize("receivers", ["one", "all"])
def test_usr1_lets_running_evaluations_finish_and_exits_75(ranks, workers, receivers):
    write_job(budget=120)
    with Launch("run", "job.toml", "--workers", workers, ranks=ranks, environment={"DELAY": "0.3"}) as launch:
        until(lambda: len(calls()) > 6)
        ours = [pid for pid, words in launch.family().items() if "python" in words[0]]  # SLURM signals them all
        launch.signal(signal.SIGUSR1, launch.hosts()[-1:] if receivers == "one" else ours)
        assert "Run the same command again" in launch.wait(75)
    paused = skerry.load("job.h5")
    assert (paused.nfev, paused.failures, paused.finished) == (len(calls()), 0, False)
    assert paused.nfev < 60
    assert not os.path.exists("job.h5.live")
    run_here("run", "job.toml")
    assert len(calls()) == 120
    assert bits("job.h5") == serial_bits()


@pytest.mark.parametrize(("ranks", "workers"), PLACES)
def test_the_grace_time_ends_a_pause(ranks, workers):
    write_job(top="grace_seconds = 0.3")
    with Launch("run", "job.toml", "--workers", workers, ranks=ranks, environment={"DELAY": "1000"}) as launch:
        until(calls)
        launch.process.send_signal(signal.SIGUSR1)
        launch.wait(75, seconds=50)
    assert skerry.load("job.h5").nfev == 0


@pytest.mark.parametrize(("ranks", "workers"), PLACES)
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_term_and_ctrl_c_save_without_waiting(ranks, workers, number):
    write_job(model=CARELESS)
    with Launch("run", "job.toml", "--workers", workers, ranks=ranks) as launch:
        until(lambda: any(memoryview(bytes.fromhex(call)).cast("d")[0] > 1.7 for call in calls()) and len(calls()) > 1)
        time.sleep(0.3)
        launch.signal(number, launch.hosts())
        launch.wait(75, seconds=50)
    assert set(read("job.h5", "evaluations/f")[:, 0]) == {1}


def test_a_warning_during_the_last_evaluation_needs_no_requeue():
    write_job(budget=1)
    with Launch("run", "job.toml", environment={"DELAY": "1"}) as launch:
        until(calls)
        launch.process.send_signal(signal.SIGUSR1)
        assert "The budget is spent" in launch.wait(0)


def test_a_script_gets_paused_with_the_best_so_far():
    count = itertools.count()

    def function(x):
        if next(count) == 50:
            os.kill(os.getpid(), signal.SIGUSR1)
        return x[0]

    before = signal.getsignal(signal.SIGINT)
    with pytest.raises(skerry.Paused) as pause:
        skerry.minimize(function, [(0, 1)], budget=10_000, seed=1)
    assert isinstance(pause.value, SystemExit)
    assert pause.value.code == 75
    assert 0 < pause.value.result.nfev < 10_000
    assert signal.getsignal(signal.SIGINT) == before


@pytest.mark.parametrize("ranks", [0, pytest.param(2, marks=mpi)])
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_no_process_outlives_the_main_one(number, ranks):
    write_job(model=STUBBORN)
    with Launch("run", "job.toml", "--workers", 2, ranks=ranks) as launch:
        until(lambda: len(calls()) == 2 * max(ranks, 1))
        assert sum(words[0] == "sleep" for words in launch.family().values()) >= 2
        launch.process.send_signal(number)
        until(lambda: not launch.family(), seconds=30)


def test_no_process_outlives_a_timeout():
    write_job(model=STUBBORN, top="timeout = 1")
    with Launch("run", "job.toml") as launch:
        until(calls)
        first = {pid for pid, words in launch.family().items() if words[0] in ("sleep", "sh")}
        until(lambda: len(calls()) == 2)
        assert first
        assert not first & launch.family().keys()


def test_a_program_killed_with_the_whole_job_is_not_recorded_as_a_failure():
    Path("job.toml").write_text('budget = 9\n[problem]\ncommand = "sleep 1000"\nbounds = [[0, 1]]')
    with Launch("run", "job.toml", "--workers", 2) as launch:
        until(lambda: sum(words[0] == "sleep" for words in launch.family().values()) == 2)
        hosts = launch.hosts()
        launch.signal(signal.SIGTERM, sorted(launch.family().keys() - set(hosts)))
        time.sleep(0.2)
        launch.signal(signal.SIGTERM, hosts)
        launch.wait(75)
    assert skerry.load("job.h5").nfev == 0
