"""Whether the process behind a claim on this machine counts as alive."""

import contextlib
import os
from pathlib import Path

from launching import Launch, until

from skerry.io import claim

# One thread and much memory, so that the kernel takes a while to end the main thread.
HOLDER = """
import os, pathlib, threading, time
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threading.Thread.start = lambda thread: None
from skerry.io.claim import Claim
Claim(pathlib.Path("run.h5"), 0)
memory = b"x" * (200 << 20)
print("ready", flush=True)
time.sleep(1000)
"""


def test_a_killed_run_that_is_still_freeing_its_memory_is_dead():
    with Launch(program=["-c", HOLDER]) as launch:
        until(lambda: "ready" in launch.text)
        assert claim.is_claimed(Path("run.h5"))
        launch.process.kill()
        with contextlib.suppress(OSError):  # the environment goes just before the memory
            until(lambda: not Path(f"/proc/{launch.process.pid}/environ").read_bytes(), pause=0)
        assert not claim.is_claimed(Path("run.h5"))


def test_a_run_that_ends_while_it_is_looked_up_is_dead(monkeypatch):
    read_bytes = Path.read_bytes
    with Launch(program=["-c", HOLDER]) as launch:
        until(lambda: "ready" in launch.text)

        def too_late(path):
            if path.name == "stat":
                launch.process.kill()
                launch.process.wait()
            return read_bytes(path)

        monkeypatch.setattr(Path, "read_bytes", too_late)
        assert not claim.is_claimed(Path("run.h5"))


def test_a_run_is_alive_where_processes_cannot_be_looked_up(monkeypatch):
    held = claim.Claim(Path("run.h5"), 0)
    monkeypatch.setattr(Path, "read_bytes", lambda path: os.stat("no such file"))
    assert claim.is_claimed(Path("run.h5"))
    held.release()
    assert not claim.is_claimed(Path("run.h5"))
