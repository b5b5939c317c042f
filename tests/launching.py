"""Starts real runs as a user would, and watches them from outside."""

import contextlib
import io
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections import namedtuple
from pathlib import Path
from unittest import mock

import pytest
from support import bits

from skerry.cli.main import main

# Random delays, and a line in calls.log for each call.
MODEL = """
import os, random, time
import numpy as np

def note(x):
    with open(os.path.join(os.path.dirname(__file__), "calls.log"), "a") as log:
        log.write(x.tobytes().hex() + "\\n")
    time.sleep(float(os.environ.get("DELAY", 0.003)) * (1 + random.random()))

def one(x):
    note(x)
    return float(((x - 0.3) ** 2).sum())

def two(x):
    note(x)
    return (x**2).sum(), ((x - 1) ** 2).sum(), x[0] - 0.8
"""
# A program for evaluations to run. It notes the evaluation's id, and then where it runs.
WITNESS = """#!/bin/sh
cores=$(sed -n 's/^Cpus_allowed:\\s*//p' /proc/self/status)
echo "$1 ${SLURMD_NODENAME:--} $SKERRY_SLOT ${CUDA_VISIBLE_DEVICES:--} $cores ${OMPI_MCA_coll:--}" >> "${0%/*}/seen.log"
[ "${PMI_RANK:-${PMIX_RANK:-0}}" != 0 ] || echo 1
"""
Seen = namedtuple("Seen", "id node slot gpus cores setting")
JOBS = {
    "de": 'algorithm = "de"\n[problem]\nfunction = "model.py:one"',
    "nsga2": 'algorithm = "nsga2"\n[problem]\nfunction = "model.py:two"\nobjectives = 2\ninequalities = 1',
}
mpi = pytest.mark.launches_mpi
# Each library's launcher that sets no variable with the number of ranks.
_PRTERUN = Path(sys.executable).with_name("prterun")
SIZELESS = [_PRTERUN, "--allow-run-as-root"] if _PRTERUN.exists() else ["mpiexec", "-pmi-port"]


def write_job(algorithm="de", budget=401, top="", topology="ring", model=MODEL):
    Path("model.py").write_text(model)
    Path("job.toml").write_text(
        f"budget = {budget}\nseed = 5\nislands = 3\npopulation = [8, 12]\n{top}\n{JOBS[algorithm]}\n"
        f'bounds = {[[-2, 2]] * 6}\n[migration]\nevery = 2\ncount = 2\ntopology = "{topology}"\n'
    )


def write_witness_job(before="", top="", budget=8):
    Path("witness").write_text(WITNESS)
    Path("witness").chmod(0o755)
    Path("job.toml").write_text(
        f'budget = {budget}\nseed = 1\nalgorithm = "de"\npopulation = {budget}\n{top}\n'
        f'[problem]\ncommand = "{before} {{here}}/witness {{id}}"\nbounds = [[0, 1]]'
    )


def seen():
    rows = [Seen(*line.split()) for line in Path("seen.log").read_text().splitlines()]
    masks = [int(row.cores.replace(",", ""), 16) for row in rows]
    cores = [frozenset(core for core in range(mask.bit_length()) if mask >> core & 1) for mask in masks]
    return [row._replace(slot=int(row.slot), cores=own) for row, own in zip(rows, cores, strict=True)]


def calls():
    return Path("calls.log").read_text().split() if Path("calls.log").exists() else []


def until(condition, seconds=120, pause=0.005):
    deadline = time.monotonic() + seconds
    while True:
        start = time.thread_time()
        if value := condition():
            return value
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(max(pause, 4 * (time.thread_time() - start)))  # a costly look takes at most a fifth of a core


class Launch:
    """A started command. A mark in the environment finds all that it started, and nothing else."""

    def __init__(self, *arguments, ranks=0, environment=(), program=("-m", "skerry"), launcher=("mpiexec",)):
        self._mark = uuid.uuid4().hex
        self._log = Path(f"{self._mark}.out").absolute()
        # A killed Open MPI leaves files, on which a later launcher with the same process id fails.
        self._scratch = tempfile.mkdtemp()
        own = {"LAUNCH_MARK": self._mark, "TMPDIR": self._scratch, "OMPI_MCA_btl_sm_backing_directory": self._scratch}
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*launcher, "-n", str(ranks)] * bool(ranks) + [sys.executable, *program, *map(str, arguments)],
                env=os.environ | own | dict(environment),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def text(self):
        return self._log.read_text(errors="replace")

    def family(self):
        """The command line of each live process, by id."""
        found = {}
        for folder in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if self._mark.encode() in (folder / "environ").read_bytes():
                    found[int(folder.name)] = (folder / "cmdline").read_bytes().decode().split("\0")
        return found

    def hosts(self):
        return sorted(pid for pid, words in self.family().items() if words[0] == sys.executable and "-P" not in words)

    def signal(self, number, processes):
        for process in processes:
            with contextlib.suppress(ProcessLookupError):
                os.kill(process, number)

    def kill(self):
        """Like losing the machine. Children go first, which is the harder order."""
        while family := self.family():
            self.signal(signal.SIGKILL, sorted(family, reverse=True))
        self.process.wait()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def wait(self, code=0, seconds=240):
        ended = self.process.wait(seconds)
        assert ended != 0 if code is None else ended == code, f"exit code {ended}\n{self.text}"
        return self.text


def run(*arguments, code=0, **options):
    with Launch(*arguments, **options) as launch:
        return launch.wait(code)


def run_here(*arguments, code=0):
    """A command in this process and without the model's delays. It spares a start where that is not being tested."""
    with (
        mock.patch.dict(os.environ, DELAY="0"),
        contextlib.redirect_stdout(io.StringIO()) as text,
        contextlib.redirect_stderr(text),
    ):
        assert main(list(map(str, arguments))) == code, text.getvalue()
    return text.getvalue()


def serial_bits(*arguments):
    """Those of an unbroken run of job.toml on one worker, which is left in serial.h5."""
    run_here("run", "job.toml", "--output", "serial.h5", *arguments)
    return bits("serial.h5")


def script(text, *, code=0, **options):
    Path("script.py").write_text(text)
    return run(code=code, program=["script.py"], **options)
