"""The job file behind a run file, which does not record it, since both may move."""

import contextlib
import itertools
import os
import tomllib
from pathlib import Path

from skerry.system.commands import quoted
from skerry.text import read_text

MOST_JOBS, LARGEST_JOB = 100, 2**20  # that are read, and the bytes of each


def typed(path: Path) -> str:
    """As one would type it in a shell."""
    text = os.path.relpath(path) if Path(path).absolute().is_relative_to(Path.cwd()) else str(path)
    return quoted(f"./{text}" if text.startswith("-") else text)


def command_of(run: Path, *, from_there: bool = False) -> str:
    """Empty unless a job file beside the run file writes to it. `from_there` is for a reader in that folder."""
    for job in itertools.islice(sorted(run.parent.glob("*.toml")), MOST_JOBS):
        with contextlib.suppress(OSError, ValueError, RecursionError):
            if job.is_file() and job.stat().st_size <= LARGEST_JOB:
                keys = tomllib.loads(read_text(job))
                if "problem" in keys and keys.get("output", job.with_suffix(".h5").name) == run.name:
                    return f"skerry run {typed(Path(job.name) if from_there else job)}"
    return ""
