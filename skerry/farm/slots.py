"""What tells one worker of a machine from the others: its number, and its GPUs."""

import os
from collections.abc import Mapping

from skerry.errors import InputError
from skerry.farm.environment import node_name
from skerry.farm.gpus import gpu_variables, visible_gpus

SLOT_VARIABLE = "SKERRY_SLOT"


def slot_variables(
    slot: int, gpus: int | None = None, environment: Mapping[str, str] = os.environ, *, gpu_slot: int | None = None
) -> dict[str, str]:
    """What to add to `environment` for the worker with this number on its machine. Refuses too few GPUs.

    `gpu_slot` is its number among the workers that see the same GPUs, if those are not all of the machine's.
    """
    variables = {SLOT_VARIABLE: str(slot)}
    if gpus:
        place = slot if gpu_slot is None else gpu_slot
        check_gpus(place + 1, gpus, node_name(), *visible_gpus(environment))
        variables |= gpu_variables(place * gpus, gpus, environment)
    return variables


def check_gpus(workers: int, gpus: int, node: str, selector: str, names: list[str]) -> None:
    if workers * gpus <= len(names):
        return
    found = f"only {len(names)} can be seen ({selector}={','.join(names)})" if names else "none can be seen"
    cure = "Start fewer workers or ranks there, lower gpus, or " if names else "Leave gpus out, or "
    raise InputError(
        f"gpus={gpus} needs {workers * gpus} GPU{'s' * (workers * gpus > 1)} for {workers} "
        f"worker{'s' * (workers > 1)} on {node}, but {found}. {cure}make more visible: list them in {selector}, "
        "or under SLURM ask for them with --gpus-per-task"
    )
