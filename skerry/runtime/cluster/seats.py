"""How the hosts of one machine share its cores, its GPUs and its workers' numbers."""

import contextlib
import os
import socket
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from skerry.errors import InputError
from skerry.farm.environment import cpu_quota, node_name
from skerry.farm.gpus import open_devices, visible_gpus
from skerry.farm.inner_launchers import holds_the_job, srun_variables
from skerry.farm.slots import SLOT_VARIABLE, check_gpus, slot_variables
from skerry.launcher import Launcher, find_launcher
from skerry.runtime.cluster.binding import allocated_cores, bound_to, is_one_core, slurm_cores
from skerry.runtime.cluster.link import Link
from skerry.runtime.cluster.simulators import Simulator
from skerry.system.cores import allowed_cores


class Wish(NamedTuple):
    """What one host wants, and what it finds on its machine."""

    node: str
    hostname: str
    workers: int | None  # None for its part of the cores
    bound: frozenset[int]
    allocated: frozenset[int]
    most_cores: float  # that a cgroup or SLURM grants its machine's hosts
    cramped: bool = False  # whether it was bound to one core although nobody allocated just that one
    granted: int = 0  # the cores that SLURM says it has allocated there
    gpus: int = 0  # for each worker
    visible: tuple[str, tuple[str, ...]] = ("", ())
    scope: Hashable = None  # equal names mean the same GPUs only within one scope


@dataclass(frozen=True)
class Seat:
    """One host's part of its machine."""

    workers: int
    cores: frozenset[int]
    first_slot: int = 0
    gpus: int = 0
    first_gpu_slot: int = 0
    step_gpus: int = 0  # that an inner srun asks for
    alone: bool = True  # whether the run has no other host

    @contextlib.contextmanager
    def taken(self, *, in_process: bool) -> Iterator[None]:
        """`in_process` is whether this process is the one worker."""
        with contextlib.ExitStack() as undo:
            if self.cores != allowed_cores():
                undo.enter_context(bound_to(self.cores))
            outer = os.environ.get(SLOT_VARIABLE)
            if in_process and not (outer and self.alone):  # a run inside an evaluation is still that worker's
                os.environ[SLOT_VARIABLE] = str(self.first_slot)
                undo.callback(os.environ.update, {SLOT_VARIABLE: outer} if outer else {})
                undo.callback(os.environ.pop, SLOT_VARIABLE, None)
            yield

    def variables(self, worker: int) -> dict[str, str]:
        """What that worker's environment holds beyond that of the others."""
        own = slot_variables(self.first_slot + worker, self.gpus, gpu_slot=self.first_gpu_slot + worker)
        return own | srun_variables(os.environ, self.step_gpus, (worker + 0.5) / self.workers if self.alone else None)


def take_seat(link: Link, workers: int | None, gpus: int | None, simulator: Simulator) -> Seat:
    """All hosts call this."""
    wishes = link.gather(link.together(lambda: wish(workers, gpus, simulator)))
    seat = link.scatter(link.on_first(lambda: seats_for(wishes)))
    return replace(seat, step_gpus=gpus or 0, alone=link.hosts == 1)


def wish(workers: int | None, gpus: int | None, simulator: Simulator) -> Wish:
    launcher, bound = find_launcher(), allowed_cores()
    by_srun = launcher is not None and launcher.by_srun
    most_cores = min(cpu_quota(), slurm_cores()) if by_srun and slurm_cores() else cpu_quota()
    cramped = launcher is not None and not by_srun and is_one_core(bound)
    allocated, granted = allocated_cores(launcher), min(slurm_cores(), os.cpu_count() or 1)
    own = Wish(node_name(), socket.gethostname(), workers, bound, allocated, most_cores, cramped, granted)
    if gpus and simulator.by_srun and holds_the_job(os.environ):
        raise InputError(
            "gpus cannot reach a simulator that srun starts inside another step, as SLURM gives all those the same "
            "GPUs. Start Skerry in the batch shell, as the script from `skerry sbatch` does"
        )
    if not gpus or simulator.by_srun:  # then each step asks SLURM for its own
        return own
    selector, names = visible_gpus(os.environ)
    return own._replace(gpus=gpus, visible=(selector, tuple(names)), scope=_gpu_scope(launcher, len(names)))


def by_machine(wishes: list[Wish]) -> list[dict[int, Wish]]:
    machines: defaultdict[tuple[str, str], dict[int, Wish]] = defaultdict(dict)
    for host, own in enumerate(wishes):
        machines[own.node, own.hostname][host] = own
    return list(machines.values())


def seats_for(wishes: list[Wish]) -> list[Seat]:
    """By host. Refuses too few GPUs."""
    seats = {host: seat for machine in by_machine(wishes) for host, seat in _seats_on(machine)}
    return [seats[host] for host in range(len(wishes))]


def _seats_on(machine: dict[int, Wish]) -> Iterator[tuple[int, Seat]]:
    allocated = frozenset().union(*(own.allocated for own in machine.values()))
    all_used = allocated == frozenset().union(*(own.bound for own in machine.values()))
    sharers: defaultdict[Hashable, list[int]] = defaultdict(list)  # the hosts that see the same GPUs
    for host, own in machine.items():
        sharers[own.visible, own.scope].append(host)
    workers: dict[int, int] = {}
    for place, (host, own) in enumerate(machine.items()):
        part = _part(int(min(len(allocated), own.most_cores)), place, len(machine))
        if own.gpus:
            hosts = sharers[own.visible, own.scope]
            part = min(part, _part(len(own.visible[1]) // own.gpus, hosts.index(host), len(hosts)))
        workers[host] = own.workers or part
    slot = 0
    for host, own in machine.items():
        hosts = sharers[own.visible, own.scope]
        check_gpus(sum(map(workers.__getitem__, hosts)), own.gpus, own.node, own.visible[0], list(own.visible[1]))
        # A binding that wastes no core and has room for the workers keeps memory close, so it stays.
        cores = own.bound if all_used and len(own.bound) >= workers[host] and not own.cramped else allocated
        gpu_slot = sum(workers[other] for other in hosts if other < host)
        yield host, Seat(workers[host], cores, slot, own.gpus, gpu_slot)
        slot += workers[host]


def _part(total: int, place: int, among: int) -> int:
    return max(1, total // among + (place < total % among))


def _gpu_scope(launcher: Launcher | None, visible: int) -> Hashable:
    """With GPUs bound to tasks and hidden by a cgroup, every task calls its own GPU 0."""
    if launcher and launcher.by_srun and os.environ.get("SLURM_GPUS_PER_TASK", "").split(":")[-1] == str(visible):
        return launcher.task
    return tuple(open_devices())
