"""What `skerry doctor` says of each machine's cores and GPUs."""

import os
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from skerry.errors import InputError
from skerry.farm.inner_launchers import OPEN_MPI_UNBOUND
from skerry.runtime.cluster.seats import Seat, Wish, by_machine, seats_for

MOST_SHOWN = 8  # machines; of more, only the troubled are listed
_BINDERS = (*OPEN_MPI_UNBOUND, "HYDRA_BINDING", "I_MPI_PIN", "OMP_PROC_BIND")  # each binds from the first core on
_OFF = ("", "none", "false", "off", "no", "disable", "0")


class Diagnosis(NamedTuple):
    verdict: str  # "ok", "note" or "FAULT"
    text: str


def diagnose_seats(wishes: list[Wish], cores_each: int, environment: Mapping[str, str] = os.environ) -> list[Diagnosis]:
    """`cores_each` is what one evaluation needs."""
    try:
        seats = seats_for(wishes)
    except InputError as error:
        return [Diagnosis("FAULT", str(error))]
    machines = by_machine(wishes)
    found = [line for machine in machines for line in _machine(machine, seats, cores_each)]
    found = [line for line in found if line.verdict != "ok" or len(machines) <= MOST_SHOWN]
    # Workers with the same cores would all be bound to the first of them.
    shared = any(seat.workers > 1 for seat in seats) or any(
        len({seats[host].cores for host in machine}) < len(machine) for machine in machines
    )
    for name in _BINDERS if shared else ():
        if environment.get(name, "").lower() not in _OFF:
            text = f"{name}={environment[name]} binds every simulator that heeds it to the same first cores. Unset it"
            found.append(Diagnosis("note", text))
    return found


def _machine(machine: dict[int, Wish], seats: list[Seat], cores_each: int) -> Iterator[Diagnosis]:
    first, own = next(iter(machine.values())), [seats[host] for host in machine]
    workers = sum(seat.workers for seat in own)
    cores = int(min(len(frozenset().union(*(seat.cores for seat in own))), first.most_cores))
    text = f"{first.node}: {_count(len(own), 'rank')} with {_count(workers, 'worker')} on {_count(cores, 'core')}"
    text += f", and {_count(first.gpus, 'GPU')} for each worker" * bool(first.gpus)
    if workers * cores_each <= cores:
        yield Diagnosis("ok", text)
    elif cores < (granted := min(first.granted, first.most_cores)):
        yield Diagnosis(
            "FAULT",
            f"{text}, though SLURM allocated {granted}. Skerry cannot tell which the others are: "
            "give srun --cpus-per-task, or --cpu-bind=none",
        )
    else:
        need = f", and each evaluation needs {cores_each}" * (cores_each > 1)
        yield Diagnosis("note", f"{text}{need}. Start fewer or give them more cores, unless the objective mostly waits")
    if narrow := [len(wish.bound) for host, wish in machine.items() if wish.bound != seats[host].cores]:
        yield Diagnosis(
            "note",
            f"{first.node}: the launcher bound a rank to {min(narrow)} of the {cores} cores. A run lifts that for its "
            "workers; for the rest of a script, add --bind-to none to mpiexec, or --cpus-per-task to srun",
        )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
