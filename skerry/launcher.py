"""How a process learns that a launcher started it. Every `import skerry` asks, so this imports little."""

import os
import sys
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from skerry.system.terminal import shares_group_with


class Launcher(NamedTuple):
    name: str
    tasks: int | None  # None if only MPI can tell
    task: int
    least: int  # the tasks that are known to exist
    mark: str  # a variable that its tasks have, and it lacks itself
    by_srun: bool


class _Signs(NamedTuple):
    """The variables of one kind of launcher."""

    name: str
    mark: str
    rank: str
    size: str = ""
    local_size: str = ""


# A launcher that was started inside another leaves that one's variables too, so the inner ones come first.
_NEVER_SRUN = (
    _Signs("Open MPI's mpiexec", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    _Signs("Hydra's mpiexec with a port", "PMI_PORT", "PMI_ID", local_size="MPI_LOCALNRANKS"),
    _Signs("Hydra's mpiexec (MPICH or Intel MPI)", "MPI_LOCALNRANKS", "PMI_RANK", "PMI_SIZE"),
    _Signs("prterun", "PRTE_LAUNCHED", "PMIX_RANK"),
    _Signs("Flux", "FLUX_TASK_RANK", "FLUX_TASK_RANK", "FLUX_JOB_SIZE"),
)
_PERHAPS_SRUN = (
    _Signs("Cray PALS", "PALS_RANKID", "PALS_RANKID", "PMI_SIZE", "PALS_LOCAL_SIZE"),
    _Signs("a PMI launcher", "PMI_SIZE", "PMI_RANK", "PMI_SIZE"),
    _Signs("a PMIx launcher", "PMIX_RANK", "PMIX_RANK"),
    _Signs("a PMI launcher", "PMI_RANK", "PMI_RANK"),
)
_SRUN = _Signs("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS")
MARKS = frozenset(signs.mark for signs in (*_NEVER_SRUN, *_PERHAPS_SRUN, _SRUN))


def find_launcher(environment: Mapping[str, str] = os.environ) -> Launcher | None:
    def number(name: str) -> int | None:
        return int(text) if (text := environment.get(name, "")).isdecimal() else None

    in_shell = _in_interactive_step(environment)
    kinds = _NEVER_SRUN if in_shell else (*_NEVER_SRUN, *_PERHAPS_SRUN, _SRUN)
    if (signs := next((signs for signs in kinds if environment.get(signs.mark)), None)) is None:
        return None
    if signs in _PERHAPS_SRUN and _from_sruns_plugin(signs, environment):
        signs = _SRUN
    if _under_futures():
        return Launcher(signs.name, 1, 0, 1, signs.mark, signs is _SRUN)
    tasks, task = number(signs.size), number(signs.rank) or 0
    least = tasks or max(task + 1, number(signs.local_size) or 1)
    return Launcher(signs.name, tasks or None, task, least, signs.mark, signs is _SRUN)


def _from_sruns_plugin(signs: _Signs, environment: Mapping[str, str]) -> bool:
    """Otherwise srun at most started the daemons of the real launcher."""
    if signs.mark == "PMIX_RANK":
        return _SRUN.mark in environment and environment.get("PMIX_NAMESPACE", "").startswith("slurm.")
    size = environment.get(_SRUN.size)
    same_rank = environment.get(signs.rank) == environment.get(_SRUN.rank)
    return size is not None and same_rank and environment.get(signs.size, size) == size


def _in_interactive_step(environment: Mapping[str, str]) -> bool:
    """Whether someone typed this into `srun --pty bash`, whose other tasks ended at once for lack of input.

    The tasks of `srun --pty python run.py` are real ranks.
    """
    if "SLURM_PTY_PORT" not in environment:
        return False
    try:
        return hasattr(sys, "ps1") or not shares_group_with(int(environment["SLURM_TASK_PID"]))
    except (KeyError, ValueError, OSError):
        return False


def _under_futures() -> bool:
    """`python -m mpi4py.futures` runs the script on one rank. The others only serve it, as spawned workers do."""
    words, modules = sys.orig_argv, ("mpi4py.futures", "mpi4py.futures.server")
    return "mpi4py.futures" in sys.modules and any(
        (word in modules and option.startswith("-") and option.endswith("m")) or word in [f"-m{m}" for m in modules]
        for option, word in pairwise(words)
    )
