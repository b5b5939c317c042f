"""Warnings about a problem's description, which every rank builds, and which a worker may import."""

import os

from skerry.errors import warn

# An mpiexec inside SLURM leaves SLURM's variables too, so its own come first.
_RANKS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}


def doubt(message: str) -> None:
    """Warn in the run's first process alone."""
    rank = next((os.environ.get(rank, "0") for size, rank in _RANKS.items() if size in os.environ), "0")
    if rank == "0" and not os.environ.get("SKERRY_LOADING_OBJECTIVE"):
        warn(message)
