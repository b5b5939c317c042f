"""The cores that a rank's job was given, which may be more than its launcher bound it to. Only Linux tells."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from skerry.launcher import Launcher
from skerry.system.cores import CAN_BIND, allowed_cores, bind


def allocated_cores(launcher: Launcher | None) -> frozenset[int]:
    """As far as this rank can tell. Under srun, the other ranks of its machine may know of more."""
    own = allowed_cores()
    if launcher is None or not CAN_BIND:
        return own
    if not launcher.by_srun:
        return own | _launchers_cores(launcher.mark)
    # All that it can reach is the step's own only if a cgroup says so, or the step has the whole node.
    with bound_to(frozenset(range(os.cpu_count() or 1))):
        reachable = allowed_cores()
    return own | reachable if len(reachable) <= slurm_cores() else own


def slurm_cores() -> int:
    """Those of this step or batch job on this node; 0 outside SLURM."""
    return int(text) if (text := os.environ.get("SLURM_CPUS_ON_NODE", "")).isdecimal() else 0


def is_one_core(cores: frozenset[int]) -> bool:
    """The system numbers each hardware thread of a core."""
    try:
        siblings = Path(f"/sys/devices/system/cpu/cpu{min(cores)}/topology/thread_siblings").read_text()
        return len(cores) <= int(siblings.replace(",", ""), 16).bit_count()
    except (OSError, ValueError):
        return len(cores) == 1


@contextlib.contextmanager
def bound_to(cores: frozenset[int]) -> Iterator[None]:
    """This thread, and so the threads and processes that it starts meanwhile."""
    before = allowed_cores()
    bind(cores)
    try:
        yield
    finally:
        bind(before)


def _launchers_cores(mark: str) -> frozenset[int]:
    """A launcher keeps what taskset or the batch system gave it. It is the nearest ancestor that is not a task."""
    process = os.getppid()
    with contextlib.suppress(OSError):  # another user's daemon says nothing of this job
        while f"\0{mark}=".encode() in b"\0" + Path(f"/proc/{process}/environ").read_bytes():
            process = int(Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[1])
        if process > 1:  # not the first process of a container
            return allowed_cores(process)
    return frozenset()
