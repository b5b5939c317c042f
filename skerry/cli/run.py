"""`skerry run`"""

import argparse
import contextlib
import time
from pathlib import Path
from typing import Any

from skerry.api.solve import SETTINGS, solve
from skerry.cli.jobfile import read_job
from skerry.cli.summary import summary
from skerry.errors import PAUSED_CODE, InputError, Paused
from skerry.farm.dask.cluster import connected, scheduler_at
from skerry.runs.job_of import typed
from skerry.runs.reader import read_steadily
from skerry.runtime.cluster.connect import connect
from skerry.runtime.cluster.link import shared
from skerry.runtime.workers import job_problem
from skerry.system.commands import quoted


def main(options: argparse.Namespace) -> int:
    with contextlib.closing(connect()) as link:
        job = link.together(lambda: read_job(options.job, SETTINGS))
    given = {name: getattr(options, name) for name in ("workers", "gpus", "parallel", "budget", "output", "seed")}
    settings: dict[str, Any] = {"progress": True, **job.settings}
    settings |= {name: value for name, value in given.items() if value is not None}
    scheduler = job.scheduler if options.scheduler is None else scheduler_at(options.scheduler, Path())
    if scheduler and link.hosts > 1:
        raise shared(InputError("a job with a scheduler runs on Dask's workers, and needs no ranks. Start one process"))
    command, start, token = _command(options), time.monotonic(), job_problem.set(job.problem)
    try:
        with connected(scheduler) if scheduler else contextlib.nullcontext() as client:
            result = solve(job.problem, **settings, executor=client)
    except Paused as pause:
        result, command = pause.result, ""
    finally:
        job_problem.reset(token)
    if link.host == 0:
        output, seconds = settings["output"], time.monotonic() - start
        print(read_steadily(output, lambda stored: summary(result, stored, output, seconds, command)), flush=True)
    return 0 if result.finished else PAUSED_CODE


def _command(options: argparse.Namespace) -> str:
    """As it was given, without the budget."""
    flags = {name: value for name, value in vars(options).items() if name not in ("command", "job", "budget")}
    texts = {name: typed(value) if isinstance(value, Path) else quoted(str(value)) for name, value in flags.items()}
    words = [f"--{name} {text}" for name, text in texts.items() if flags[name] is not None]
    return " ".join(["skerry run", typed(options.job), *words])
