"""The link between MPI ranks: the only module that imports mpi4py.

MPI's blocking calls spin, so every wait here is a test and a sleep.
"""

import atexit
import contextlib
import os
import re
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from skerry.errors import InputError
from skerry.launcher import Launcher
from skerry.runtime.cluster import exits
from skerry.runtime.cluster.link import Link, Value, is_shared
from skerry.runtime.cluster.messages import Message

_MOST_MESSAGES = 256  # in one poll, so that a busy host still serves its own workers


@cache
def library(*, start: bool = True) -> Any:
    """Starting MPI outside a job can fail on a login node, and asking what it is needs no start."""
    try:
        import mpi4py

        if not start:
            mpi4py.rc.initialize = False
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"a launcher started this process, but no MPI library could be loaded ({str(error).splitlines()[0]}). "
            "Load your cluster's MPI module, or on a laptop run `pip install mpich`"
        ) from None
    if start and not MPI.Is_initialized():
        MPI.Init_thread()
        atexit.register(_finalize, MPI, os.getpid())
    return MPI


def _finalize(mpi: Any, process: int) -> None:
    exits.leave()
    if os.getpid() == process and not mpi.Is_finalized():
        mpi.Finalize()


def library_name(*, start: bool = True) -> str:
    first_line = library(start=start).Get_library_version().strip("\0").splitlines()[0]
    return " ".join(first_line.split(",")[0].split())[:80]


def srun_plugin() -> str | None:
    """What `srun --mpi` needs for this library; None if the cluster's default is the best guess."""
    try:
        name = library_name(start=False).lower()
    except InputError:
        return None
    return "pmix" if "open mpi" in name else None if "cray" in name else "pmi2"


def _abort() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()
    time.sleep(0.2)  # the launcher may drop output that it has not yet passed on
    library().COMM_WORLD.Abort(1)


@cache
def _end_all_ranks_on_error() -> None:
    """A rank that dies of an exception waits in MPI_Finalize, while the others wait for it."""
    show, rank, process = sys.excepthook, library().COMM_WORLD.rank, os.getpid()

    def hook(kind: type[BaseException], error: BaseException, frames: Any) -> None:
        if rank == 0 or not is_shared(error):
            show(kind, error, frames)
        if not is_shared(error) and os.getpid() == process and not library().Is_finalized():
            _abort()

    sys.excepthook = hook


@cache
def _farewells() -> Any:
    """A communicator on which a rank that exits with an error after a run tells the next rank.

    It must not abort, since the others may be saving their results. But they must not wait for it in another run.
    """
    mpi = library()
    farewells, request = mpi.COMM_WORLD.Idup()
    _wait(request.Test)

    def leave(code: int) -> None:
        if not mpi.Is_finalized() and not is_shared(getattr(sys, "last_value", Exception())):
            farewells.isend(code, (farewells.rank + 1) % farewells.size).Free()

    exits.on_failure(leave)
    return farewells


@cache
def _unlink_shared_memory() -> None:
    """Call this once every rank has it open. It then vanishes with them, even if they are killed.

    MPICH names it after the job and step. A requeued job has the same, and dies of a leftover with "Out of memory".
    """
    with contextlib.suppress(OSError), open("/proc/self/maps", "rb") as maps:
        for path in set(re.findall(rb"/dev/shm/mpich_shm_\w+$", maps.read(), re.MULTILINE)):
            os.unlink(path)


def _all_came(request: Any, farewells: Any) -> bool:
    if farewells.iprobe():
        rank = (farewells.rank - 1) % farewells.size
        print(f"skerry: error: rank {rank} exited with code {farewells.recv()} before this run", file=sys.stderr)
        _abort()
    return request.Test()


def _wait(ready: Callable[[], Any]) -> None:
    start = time.monotonic()
    while not ready():
        time.sleep(min(0.0002 + 0.02 * (time.monotonic() - start), 0.01))


class MpiLink(Link):
    """Owns a communicator for one run, and the messages that it is sending."""

    def __init__(self, launcher: Launcher) -> None:
        self._mpi = library()
        world = self._mpi.COMM_WORLD
        if world.size < launcher.least or world.size != (launcher.tasks or world.size):
            raise InputError(
                f"{launcher.name} started {launcher.tasks or f'at least {launcher.least}'} tasks, "
                f"but the MPI world has size {world.size} "
                f"({library_name()}), so each task would run the whole job alone. Use the mpiexec of that "
                "library, or srun --mpi=pmi2 (MPICH, Intel MPI) or srun --mpi=pmix (Open MPI); "
                "`srun --mpi=list` shows what there is"
            )
        _end_all_ranks_on_error()
        farewells = _farewells()
        # A communicator of its own keeps this run's messages from the user's and from the next run's.
        self._world, request = world.Idup()
        _wait(lambda: _all_came(request, farewells))
        _unlink_shared_memory()
        self.host, self.hosts = world.rank, world.size
        self._sending: list[Any] = []
        self._status = self._mpi.Status()

    def send(self, host: int, messages: list[Message]) -> None:
        # Synchronous mode, so that `settle` can tell when nothing is on its way any more.
        self._sending.append(self._world.issend(messages, host))

    def poll(self) -> Iterator[tuple[int, Message]]:
        self._sent()
        for _ in range(_MOST_MESSAGES):
            # A first probe often only makes the library fetch the message.
            found = self._world.improbe(status=self._status) or self._world.improbe(status=self._status)
            if not found:
                return
            source = self._status.source
            for message in found.recv():
                yield source, message

    def gather(self, value: Value) -> list[Value]:
        self._meet()
        return self._world.gather(value) or []

    def scatter(self, values: list[Value]) -> Value:
        self._meet()
        return self._world.scatter(values if self.host == 0 else None)

    def broadcast(self, value: Value) -> Value:
        self._meet()
        return self._world.bcast(value)

    def settle(self) -> None:
        def discarding(ready: Callable[[], Any]) -> Callable[[], Any]:
            return lambda: not list(self.poll()) and ready()

        _wait(discarding(self._sent))
        _wait(discarding(self._world.Ibarrier().Test))

    def close(self) -> None:
        self._world.Free()

    def abort(self) -> None:
        traceback.print_exc()
        _abort()

    def _sent(self) -> bool:
        if self._sending:
            self._mpi.Request.Testsome(self._sending)
            self._sending = [request for request in self._sending if request]
        return not self._sending

    def _meet(self) -> None:
        """The collective that follows then finds everyone there, and has no time to spin."""
        _wait(self._world.Ibarrier().Test)
