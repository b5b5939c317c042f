"""A small file in the live folder that tells `skerry status` of control runs, and of workers that wait."""

import contextlib
import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from skerry.system.files import patiently

READER_SECONDS = 0.1  # that the loop waits for a reader to let go of the file


@dataclass(frozen=True)
class Health:
    """Of one attempt."""

    controls: int = 0
    down: int = 0  # workers
    workers: int = 0
    since: float = 0.0  # Unix time
    cause: str = ""
    nodes: tuple[str, ...] = ()  # that have a worker down


def write_health(path: Path, health: Health) -> None:
    """A full disk may be the very outage, and the run can do without this file."""
    draft = path.with_suffix(".draft")
    with contextlib.suppress(OSError):
        draft.write_text(json.dumps(asdict(health)))
        patiently(lambda: os.replace(draft, path), READER_SECONDS)


def read_health(path: Path) -> Health:
    try:
        return Health(**json.loads(patiently(path.read_bytes)))
    except (ValueError, TypeError):  # it is never synced, so a crash of the machine can leave it empty
        return Health()
