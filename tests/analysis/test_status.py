"""`skerry status` and the progress display, on real runs."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from launching import MODEL, Launch, calls, mpi, run, serial_bits, until, write_job
from support import bits

import skerry
from skerry.cli.main import main
from skerry.farm.health import MOST_HELD

# Some points hang, and some fail with a message that tries to drive the terminal.
TROUBLED = f"""{MODEL}
def one(x):
    note(x)
    if os.environ.get("HANG") and x[1] > 1.8:
        time.sleep(1000)
    if x[0] > 1:
        raise ValueError(f"\\x1b[2Jno mesh at {{x[0]}}")
    return float(((x - 0.3) ** 2).sum())
"""


@pytest.fixture
def status(capsys):
    def read(*flags):
        assert main(["status", "job.h5", *flags]) == 0
        text = capsys.readouterr().out
        return json.loads(text, parse_constant=pytest.fail) if flags else text

    return read


def hung():
    return sum(memoryview(bytes.fromhex(call)).cast("d")[1] > 1.8 for call in calls())


@pytest.mark.parametrize(("ranks", "workers"), [(0, 8), pytest.param(2, 4, marks=mpi)])
def test_a_run_through_all_its_states(ranks, workers, status):
    write_job(model=TROUBLED, top="grace_seconds = 0")
    for ending in ("killed", "paused"):
        before = hung()
        with Launch("run", "job.toml", "--workers", workers, ranks=ranks, environment={"HANG": "1"}) as launch:
            until(lambda: hung() > before and skerry.load("job.h5").failures, pause=0.1)  # noqa: B023
            # A worker that hangs may also hold failures that await its next success.
            until(lambda: 1 <= status("--json")["running"] / (hung() - before) <= MOST_HELD, pause=0.1)  # noqa: B023
            facts = status("--json")
            assert facts["state"] == "running"
            assert facts["longest_running"][0]["seconds"] > 0
            assert "Longest of the" in status()
            if ending == "paused":
                launch.process.send_signal(signal.SIGUSR1)
                launch.wait(75)
        assert (status("--json")["state"], status("--json")["running"]) == (ending, 0)
        assert "Run its job again" in status()
    run("run", "job.toml")
    facts, result = status("--json"), skerry.load("job.h5")
    assert (facts["state"], facts["evaluations"], facts["best"]["fun"]) == ("finished", 401, result.fun)
    assert [island["evaluations"] for island in facts["islands"]] == [134, 134, 133]
    assert min(island["fun"] for island in facts["islands"]) == result.fun
    assert [cause["count"] for cause in facts["failures"]] == [result.failures]
    assert "ValueError: \\x1b[2Jno mesh at" in status()
    assert bits("job.h5") == serial_bits()


def test_a_front_with_no_history(status):
    write_job("nsga2", top="history = false")
    run("run", "job.toml", environment={"DELAY": "0"})
    assert status("--json")["best"]["front"] == len(skerry.load("job.h5").x)
    assert "front of" in status()


def test_a_run_with_no_result_yet(status):
    write_job()
    with Launch("run", "job.toml", environment={"DELAY": "1000"}):
        until(calls)
        assert (status("--json")["best"], status("--json")["running"]) == (None, 1)
        assert status().startswith("Running: 0 of 401")


def test_a_job_file_in_place_of_its_run_is_refused(capsys):
    write_job()
    assert main(["status", "job.toml"]) == main(["status", "job.h5"]) == 2


@mpi
def test_a_log_gets_plain_lines_from_one_rank():
    write_job(budget=10**6)
    with Launch("run", "job.toml", ranks=3, environment={"DELAY": "0.02"}) as launch:
        until(lambda: launch.text.count(" left\n") >= 2)
        lines = launch.text.splitlines()[-2:]
    assert all(
        re.fullmatch(r"\[0:\d\d:\d\d\] [\d,/]+ evaluations, best \S+, \d+% busy, \S+ left", line) for line in lines
    )
    assert lines[0][:9] != lines[1][:9]


def test_a_terminal_gets_one_line_that_is_rewritten():
    write_job(budget=300)
    near, far = pty.openpty()
    with subprocess.Popen([sys.executable, "-m", "skerry", "run", "job.toml"], stderr=far, stdout=subprocess.DEVNULL):
        text = b""
        while not text.endswith(b"\r\x1b[K"):
            text += os.read(near, 4096)
    os.close(near), os.close(far)
    assert text.count(b"% busy") > 1
    assert b"\n" not in text
    assert Path("job.h5").exists()
