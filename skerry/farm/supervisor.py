"""The parent of one evaluator. It sees to it that nothing the evaluator started outlives it or its host.

The evaluator cannot do that itself: it may be stuck in C code, or dead. This file runs as a script, and forks
before anything large is imported. Its arguments are the host's process id, the descriptor of a lifeline whose
closing means "end it all", and the three descriptors that the evaluator needs.
"""

import contextlib
import ctypes
import mmap
import os
import select
import signal
import sys
import time

_SET_DEATH_SIGNAL, _SET_SUBREAPER = 1, 36  # Linux's prctl options
_COURTESY_SECONDS = 0.5  # between TERM and KILL; mpiexec and srun use it to end their remote tasks


def _control(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)


def _parents() -> dict[int, int]:
    if sys.platform != "linux":
        with os.popen("ps -A -o pid= -o ppid=") as listing:
            return {int(line.split()[0]): int(line.split()[1]) for line in listing}
    parents = {}
    for name in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as file:
            parents[int(name)] = int(file.read().rpartition(b")")[2].split()[1])
    return parents


def _descendants() -> set[int]:
    parents, found = _parents(), {os.getpid()}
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
    # On Linux orphans become this process's children. Elsewhere they must be found before their parent dies.
    known = set() if sys.platform == "linux" else _descendants()
    if status is None:
        _send(signal.SIGKILL, {evaluator})
        status = os.waitpid(evaluator, 0)[1]
    if known or not _childless():
        _send(signal.SIGTERM, (known - {evaluator}) | _descendants())
        start = time.monotonic()
        while (known or not _childless()) and time.monotonic() < start + 10:
            time.sleep(0.01)
            if time.monotonic() > start + _COURTESY_SECONDS:
                _send(signal.SIGKILL, (known - {evaluator}) | _descendants())
                known = set()
    return status


def _supervise(evaluator: int, lifeline: int, host: int, buffer: int) -> None:
    from skerry.farm.exposure import CANCELS, Marks, pause_between_looks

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
    host, lifeline, channel, objective, buffer = map(int, sys.argv[1:])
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
    from skerry.farm.evaluator import serve

    serve(channel, objective, buffer)


if __name__ == "__main__":
    main()
