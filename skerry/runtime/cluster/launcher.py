"""How a process learns that a launcher started it."""

import os
from collections.abc import Mapping
from typing import NamedTuple


class Launcher(NamedTuple):
    name: str
    tasks: int
    task: int


# An mpiexec inside SLURM leaves SLURM's variables too, so its own come first.
_LAUNCHERS = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("a PMI launcher (MPICH's or Intel's mpiexec, or srun --mpi=pmi2)", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def find_launcher(environment: Mapping[str, str] = os.environ) -> Launcher | None:
    for name, size, rank in _LAUNCHERS:
        if environment.get(size, "").isdigit():
            task = environment.get(rank, "")
            return Launcher(name, int(environment[size]), int(task) if task.isdigit() else 0)
    return None
