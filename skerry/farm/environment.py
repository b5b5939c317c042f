"""What evaluators inherit, and how many of them a machine can take."""

import contextlib
import math
import os
import socket
from collections.abc import Mapping
from pathlib import Path

from skerry.farm.inner_launchers import for_inner_launchers
from skerry.system.cores import allowed_cores

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


def threads_are_set(environment: Mapping[str, str]) -> bool:
    return any(environment.get(name) for name in THREAD_VARIABLES)


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """For this process, as the evaluators have it: BLAS gives other bits on another number of threads."""
    import threadpoolctl  # late: evaluators never need it

    return contextlib.nullcontext() if threads_are_set(os.environ) else threadpoolctl.threadpool_limits(1)


def evaluator_environment(host: Mapping[str, str]) -> dict[str, str]:
    environment = for_inner_launchers(host)
    if not threads_are_set(host):
        environment |= dict.fromkeys(THREAD_VARIABLES, "1")
    return environment


def node_name() -> str:
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


def usable_cores(root: Path = Path("/")) -> int:
    """The cores in this process's affinity mask, or fewer if a cgroup caps its CPU time."""
    return int(min(len(allowed_cores()), cpu_quota(root)))


def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of CPU time that this process's cgroups allow, rounded up."""
    cores = math.inf
    try:
        groups = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return cores
    for _, controllers, group in groups:
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                if quota > 0:
                    cores = min(cores, math.ceil(quota / period))
    return cores
