"""What evaluators inherit, and how many of them a machine can take."""

import contextlib
import math
import os
import socket
from collections.abc import Mapping
from pathlib import Path

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
# A child that inherits these takes itself for a rank of this job, and aborts when it starts MPI.
_LAUNCHER_PREFIXES = (
    "PMI_",
    "PMIX_",
    "OMPI_",
    "PRTE_",
    "HYDRA_",
    "HYDI_",
    "MPI_LOCAL",
    "MPIR_CVAR_CH3_INTERFACE",
)
_USERS_OWN = (
    "OMPI_ALLOW_RUN_AS_ROOT",
    "OMPI_MCA_btl",
    "OMPI_MCA_pml",
    "OMPI_MCA_mtl",
    "PRTE_MCA_rmaps_default",
)
# An inner srun would read these as its own options.
_STEP_PREFIXES = (
    "SLURM_STEP",
    "SLURM_CPU_BIND",
    "SLURM_MEM_BIND",
    "SLURM_DISTRIBUTION",
    "SLURM_NTASKS",
    "SLURM_NPROCS",
    "SLURM_PMI",
    "SLURM_SRUN_COMM",
)


def threads_are_set(environment: Mapping[str, str]) -> bool:
    return any(environment.get(name) for name in THREAD_VARIABLES)


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """For this process, as the evaluators have it: BLAS gives other bits on another number of threads."""
    import threadpoolctl  # late: evaluators never need it

    return contextlib.nullcontext() if threads_are_set(os.environ) else threadpoolctl.threadpool_limits(1)


def evaluator_environment(host: Mapping[str, str]) -> dict[str, str]:
    in_step = "SLURM_STEP_NUM_TASKS" in host
    launched = in_step or "PMI_SIZE" in host or "OMPI_COMM_WORLD_SIZE" in host
    dropped = (_LAUNCHER_PREFIXES if launched else ()) + (_STEP_PREFIXES if in_step else ())
    environment = {
        name: value for name, value in host.items() if name.startswith(_USERS_OWN) or not name.startswith(dropped)
    }
    if "SLURM_JOB_ID" in host:
        environment.setdefault("SLURM_EXACT", "1")  # or the first inner srun takes every core of its nodes
    if in_step:
        # The outer step holds the allocation's cores, so an inner srun would wait for them for ever. An inner
        # mpiexec stays on this node; left to SLURM, every evaluation would land on the first.
        environment |= {"SLURM_OVERLAP": "1", "HYDRA_RMK": "user", "HYDRA_LAUNCHER": "fork"}
        environment |= {"PRTE_MCA_ras": "^slurm", "PRTE_MCA_plm": "^slurm"}
    if not threads_are_set(host):
        environment |= dict.fromkeys(THREAD_VARIABLES, "1")
    return environment


def node_name() -> str:
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


def usable_cores(root: Path = Path("/")) -> int:
    """The cores in this process's affinity mask, or fewer if a cgroup caps its CPU time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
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
