"""Time spent suspended is no timeout, and costs no run file."""

import signal
import time
from pathlib import Path

from launching import MODEL, Launch, calls, run, until, write_job
from support import bits, read

from skerry.clock import LONGEST_STEP, WakingClock

# As if from another machine, which sees only the heartbeat.
ELSEWHERE = """
import sys
from skerry.cli.main import main
from skerry.io import claim
claim.machine, claim.STALE_SECONDS = lambda: "elsewhere", {stale}
sys.exit(main(["run", "job.toml"]))
"""
WAITS = """
def one(x):
    note(x)
    while x[0] > 0 or not os.path.exists("go"):
        time.sleep(0.01)
    return 1
"""
QUICK_BEAT = "from skerry.io import claim\nclaim.HEARTBEAT_SECONDS = 0.05\n"


def test_the_clock_skips_gaps_but_never_stands_still():
    clock = WakingClock(iter([100, 100.125, 100.25, 5000, 5000.125, 6000]).__next__)
    gap = LONGEST_STEP
    assert [clock() for _ in range(5)] == [0.125, 0.25, 0.25 + gap, 0.375 + gap, 0.375 + 2 * gap]


def test_a_suspension_is_no_timeout_but_a_hang_is():
    write_job(budget=3, top=f"timeout = 2\ninitial = {[[-1] * 6, [-2] * 6, [1] * 6]}", model=MODEL + WAITS)
    with Launch("run", "job.toml", "--workers", 2) as launch:
        until(calls)
        launch.signal(signal.SIGSTOP, family := launch.family())
        time.sleep(2.2)
        launch.signal(signal.SIGCONT, family)
        time.sleep(0.2)
        Path("go").touch()
        launch.wait()
    assert read("job.h5", "evaluations/status").tolist() == [0, 0, 3]


def test_a_run_that_holds_the_gil_or_is_stopped_by_ctrl_z_keeps_its_file():
    write_job(model=f"{MODEL}{QUICK_BEAT}import ctypes\ndef one(x):\n    note(x)\n    ctypes.PyDLL(None).sleep(1000)")
    with Launch("run", "job.toml") as launch:
        until(calls)
        assert "in use by a live run" in run(program=["-c", ELSEWHERE.format(stale=5)], code=2)
        launch.process.send_signal(signal.SIGSTOP)
        claim = next(Path("job.h5.live").glob("claim-*.json"))
        for _ in range(2):
            beat = claim.stat().st_mtime
            until(lambda: claim.stat().st_mtime > beat)  # noqa: B023
        launch.process.kill()
        until(lambda: not launch.family())


def test_a_suspended_run_that_was_taken_over_wakes_to_harm_nothing():
    write_job(budget=200, top="checkpoint_seconds = 0", model=MODEL + QUICK_BEAT)
    with Launch("run", "job.toml", environment={"DELAY": "0.01"}) as first:
        until(lambda: len(calls()) > 40)
        first.signal(signal.SIGSTOP, family := first.family())
        before = len(calls())
        with Launch(program=["-c", ELSEWHERE.format(stale=0.3)], environment={"DELAY": "0.01"}):
            until(lambda: len(calls()) > before + 40)
        first.signal(signal.SIGCONT, family)
        assert "another run took it over" in first.wait(1)
    run(program=["-c", ELSEWHERE.format(stale=0)], environment={"DELAY": "0"})
    run("run", "job.toml", "--output", "whole.h5", environment={"DELAY": "0"})
    assert bits("job.h5") == bits("whole.h5")
