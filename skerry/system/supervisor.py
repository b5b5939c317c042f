"""The parent of one evaluator. It sees to it that nothing the evaluator started outlives it or its host.

The evaluator cannot do that itself: it may be stuck in C code, or dead. This file runs as a script, and forks
before anything large is imported. Its arguments are the evaluator's module, the host's process id, the descriptor
of a lifeline whose closing means "end it all", and the three descriptors that the evaluator needs.
"""

import contextlib
import ctypes
import mmap
import os
import select
import signal
import sys
import time
from importlib import import_module

assert sys.platform != "win32"

ADOPTS = sys.platform == "linux"  # whether orphans can be made this process's children
_SET_DEATH_SIGNAL, _SET_SUBREAPER = 1, 36  # Linux's prctl options
_COURTESY_SECONDS = 0.5  # between TERM and KILL; mpiexec and srun use it to end their remote tasks


def _control(option: int, value: int) -> None:
    if ADOPTS:
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)


def _parents() -> dict[int, int]:
    parents = {}
    for name in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as file:
            parents[int(name)] = int(file.read().rpartition(b")")[2].split()[1])
    return parents


def _parents_by_session() -> dict[int, int]:
    """An orphan passes to process 1, but stays in the session that this process leads. So count it as a child."""
    import psutil

    parents, me = {}, os.getpid()
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            parents[process.pid] = me if os.getsid(process.pid) == me else process.ppid()
    return parents


def _descendants() -> set[int]:
    parents, found = _parents() if ADOPTS else _parents_by_session(), {os.getpid()}
    while more := {child for child, parent in parents.items() if parent in found} - found:
        found |= more
    return found - {os.getpid()}


def _send(number: int, processes: set[int]) -> None:
    for process in processes:
        with contextlib.suppress(OSError):
            os.kill(process, number)


def _childless() -> bool:
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return True
    return False


def _end_all(evaluator: int, status: int | None) -> int:
    # One that has a session of its own must be found before its parent dies, unless it will be adopted.
    known = set() if ADOPTS else _descendants() - {evaluator}
    if status is None:
        _send(signal.SIGKILL, {evaluator})
        status = os.waitpid(evaluator, 0)[1]
    if known or not _childless():
        _send(signal.SIGTERM, known | _descendants())
        start = time.monotonic()
        while (known or not _childless()) and time.monotonic() < start + 10:
            time.sleep(0.01)
            if time.monotonic() > start + _COURTESY_SECONDS:
                _send(signal.SIGKILL, known | _descendants())
                known = set()
    return status


def _supervise(evaluator: int, lifeline: int, host: int, buffer: int) -> None:
    from skerry.system.exposure import Marks, pause_between_looks
    from skerry.system.signals import CANCELS

    # A second witness of signals: the user's code may have taken over the evaluator's handlers.
    marks, start = Marks(mmap.mmap(buffer, 0)), time.monotonic()
    for number in (*CANCELS, signal.SIGUSR1):
        signal.signal(number, marks.hear)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGUSR1])
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    events = select.poll()
    for descriptor in (lifeline, woken):
        events.register(descriptor, select.POLLIN)
    status = None
    # A fork of the host may hold the lifeline open, so look at the parent too.
    while status is None and os.getppid() == host:
        child, code = os.waitpid(-1, os.WNOHANG)
        if child == evaluator:
            status = code
        elif not child:
            marks.look(evaluator)
            ready = dict(events.poll(1000 * pause_between_looks(time.monotonic() - start)))
            if lifeline in ready:
                break
            if woken in ready:
                os.read(woken, 4096)
    for number in CANCELS:  # a script may answer its own end with `kill 0`
        signal.signal(number, signal.SIG_IGN)
    with contextlib.suppress(OSError):
        os.write(lifeline, str(os.waitstatus_to_exitcode(_end_all(evaluator, status))).encode())


def main() -> None:
    module, (host, lifeline, channel, objective, buffer) = sys.argv[1], map(int, sys.argv[2:])
    # SLURM signals every process of a step. Only the host decides what a signal means.
    for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    # Blocked as well: the evaluator can then see that it came, and programs that would pass it on never get it.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    _control(_SET_SUBREAPER, 1)
    # The host's own copy of Skerry, wherever that is. The evaluator then takes on the host's whole path.
    sys.path.insert(0, os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__)))))
    __import__("skerry")
    del sys.path[0]
    if evaluator := os.fork():
        os.close(channel)
        _supervise(evaluator, lifeline, host, buffer)
        os._exit(0)
    os.close(lifeline)
    _control(_SET_DEATH_SIGNAL, signal.SIGKILL)
    from multiprocessing.connection import Connection

    os.set_inheritable(channel, False)
    memories = mmap.mmap(objective, 0, access=mmap.ACCESS_READ), mmap.mmap(buffer, 0)
    for descriptor in (objective, buffer):
        os.close(descriptor)  # a map has a copy of its own
    import_module(module).serve(Connection(channel), *memories)


if __name__ == "__main__":
    main()
