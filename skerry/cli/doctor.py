"""`skerry doctor`"""

import argparse
import contextlib
import os
import shutil
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from skerry import __version__
from skerry.api.solve import SETTINGS
from skerry.cli.doctor_seats import Diagnosis, diagnose_seats
from skerry.cli.foresight import checked_advice
from skerry.cli.jobfile import Job, read_job
from skerry.errors import InputError, RunError
from skerry.farm.environment import node_name, usable_cores
from skerry.farm.inner_launchers import for_inner_launchers
from skerry.io.files import replacing
from skerry.launcher import Launcher, find_launcher
from skerry.runtime.cluster import mpi
from skerry.runtime.cluster.connect import connect
from skerry.runtime.cluster.link import Link
from skerry.runtime.cluster.seats import take_seat, wish
from skerry.runtime.cluster.simulators import Simulator, simulator_of
from skerry.runtime.options import Options
from skerry.system.files import delete
from skerry.text import printable

_LITTLE_SPACE = 2**30


def main(options: argparse.Namespace) -> int:
    launcher = find_launcher()
    findings = [Diagnosis("ok", f"Skerry {__version__} on Python {sys.version.split()[0]}")]
    try:
        with contextlib.closing(connect()) as link:
            findings += _ranks(link, launcher) if launcher and link.hosts > 1 else _laptop()
            if options.folder.is_file() or (options.folder.suffix == ".toml" and not options.folder.is_dir()):
                findings += _job(link, options.folder, options.workers)
            elif options.workers is not None:
                raise InputError("--workers needs a job, as in: skerry doctor job.toml --workers 4")
            else:
                findings += _seats(link, None, None, Simulator()) if launcher else []
                findings += _folder(link, options.folder.absolute())
            findings = link.broadcast(findings)
    except InputError as error:
        findings.append(Diagnosis("FAULT", str(error)))
    if not (launcher and launcher.task):
        print("\n".join(f"{verdict:<6}{printable(text)}" for verdict, text in findings), flush=True)
    return int(any(finding.verdict == "FAULT" for finding in findings))


def _ranks(link: Link, launcher: Launcher) -> Iterator[Diagnosis]:
    nodes = len(set(link.gather(node_name())))
    yield Diagnosis("ok", f"MPI library: {mpi.library_name()}, started by {launcher.name}")
    yield Diagnosis("ok", f"{link.hosts} ranks on {nodes} node{'s' * (nodes > 1)}")


def _seats(link: Link, workers: int | None, gpus: int | None, simulator: Simulator) -> list[Diagnosis]:
    wishes = link.gather(link.together(lambda: wish(workers, gpus, simulator)))
    # What srun starts takes cores anywhere in the job.
    return diagnose_seats(wishes, 0 if simulator.by_srun else simulator.cores)


def _laptop() -> Iterator[Diagnosis]:
    yield Diagnosis("ok", f"{usable_cores()} usable cores; no launcher started several tasks")
    try:
        yield Diagnosis("ok", f"MPI library: {mpi.library_name(start=False)}")
    except InputError:
        yield Diagnosis("note", "no MPI library. Local workers need none; for ranks, load one or `pip install mpich`")
        return
    if find_launcher() is not None:
        return
    if (mpiexec := shutil.which("mpiexec")) is None:
        yield Diagnosis("note", "no mpiexec on PATH. On a cluster, try `srun -n 2 skerry doctor`")
        return
    trial = [
        mpiexec,
        "-n",
        "2",
        sys.executable,
        "-c",
        "from skerry.runtime.cluster.connect import connect; print(connect().hosts)",
    ]
    lenient = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    lenient |= {"PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe", "OMPI_MCA_rmaps_base_oversubscribe": "1"}
    try:
        done = subprocess.run(
            trial,
            env=for_inner_launchers(os.environ) | lenient,
            capture_output=True,
            text=True,
            errors="replace",
            stdin=subprocess.DEVNULL,
            timeout=60,
        )
        works, words = not done.returncode and "".join(done.stdout.split()) == "22", done.stderr.strip()[-500:]
    except (subprocess.TimeoutExpired, OSError) as error:
        works, words = False, str(error)
    if works:
        yield Diagnosis("ok", f"{mpiexec} starts 2 ranks of that library")
    else:
        yield Diagnosis(
            "FAULT", f"{mpiexec} does not start 2 ranks of that library. Put its own first on PATH.\n{words}"
        )


def _job(link: Link, path: Path, workers: float | None) -> Iterator[Diagnosis]:
    def read() -> tuple[Job, Options]:
        job = read_job(path, SETTINGS)
        job.settings.update({} if workers is None else {"workers": workers})
        options = Options(**{key: job.settings.get(key) for key in ("workers", "gpus", "output")})
        options.check(job.problem)
        return job, options

    job, options = link.together(read)
    yield from _folder(link, options.output.parent)
    own, simulator = None if job.settings.get("workers") == -1 else options.workers or 1, simulator_of(job.problem)
    yield from _seats(link, own, options.gpus, simulator)
    total = sum(link.gather(take_seat(link, None, options.gpus, simulator).workers if own is None else own))
    found = link.on_first(lambda: checked_advice(job, total))
    yield Diagnosis("ok", f"{path} is a sound job" + f", and suits {total:,} worker{'s' * (total > 1)}" * (not found))
    if found:
        yield Diagnosis("note", found.text)


def _folder(link: Link, folder: Path) -> Iterator[Diagnosis]:
    probe = folder / f".skerry-doctor-{link.broadcast(uuid.uuid4().hex)}"

    def write() -> None:
        with replacing(probe, probe.with_suffix(".draft")) as draft:
            draft.write(b"probe")

    try:
        link.on_first(write)
    except RunError:
        yield Diagnosis("FAULT", f"cannot write, sync and rename a file in {folder}; create it, or choose another")
        return
    deadline = time.monotonic() + 10
    while not probe.exists() and time.monotonic() < deadline:
        time.sleep(0.1)
    blind = [rank for rank, sees in enumerate(link.gather(probe.exists() and os.access(folder, os.W_OK))) if not sees]
    if link.host:
        return
    delete(probe)
    if blind:
        yield Diagnosis("FAULT", f"ranks {blind[:10]} do not share {folder}; choose a file system that all nodes see")
    free = shutil.disk_usage(folder).free
    yield Diagnosis("note" if free < _LITTLE_SPACE else "ok", f"{folder} is writable, with {free / 2**30:.1f} GB free")
