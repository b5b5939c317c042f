"""Which signals there are, and what the exit code of a process says about its end."""

import os
import signal
import sys
from collections.abc import Callable, Iterable

if sys.platform == "win32":
    WARNINGS: tuple[int, ...] = ()
    STOPS = CANCELS = (signal.SIGTERM, signal.SIGINT, signal.SIGBREAK)
    # Ended by Ctrl-C, Ctrl-Break or a closed console; by a shutdown; or unable to start during one.
    STRUCK = frozenset({0xC000013A, 0x40010004, 0xC000026B})
    # The codes that taskkill and the Task Manager, psutil and PowerShell give their victims. None has a sure cause.
    KILLED = dict.fromkeys((1, 15, 0xFFFFFFFF), "")
    # The calls by which Python code learns how a child ended, and those by which it signals one.
    POPEN_WAITS, OS_WAITS, OS_KILLS = ("poll", "wait"), tuple[str, ...](), ("kill",)
    _CRASHES = {
        0xC0000005: "access violation",
        0xC0000017: "out of memory",
        0xC000001D: "illegal instruction",
        0xC000007B: "a DLL is for another kind of processor",
        0xC0000094: "integer division by zero",
        0xC00000FD: "stack overflow",
        0xC0000135: "a DLL was not found",
        0xC0000139: "a DLL lacks a function",
        0xC000013A: "Ctrl-C",
        0xC0000374: "heap corruption",
        0xC0000409: "abort",
    }

    def exit_code(status: int) -> int | None:
        return status & 0xFFFFFFFF

    def is_crash(code: int) -> bool:
        return code >> 28 == 0xC  # the system's own error codes

    def ending(code: int) -> str:
        if is_crash(code):
            return f"crashed with code 0x{code:X}" + (f" ({_CRASHES[code]})" if code in _CRASHES else "")
        return f"exited with code {code - 2**32 if code >> 31 else code}"

    def take_warning() -> int:
        return 0

    def signal_thread(thread: int, number: int) -> None:
        signal.raise_signal(number)  # Python's handlers run in the main thread, whichever raised it

    def at_fork(*, in_child: Callable[[], None]) -> None:
        return

    def block_at_forks(numbers: Callable[[], Iterable[int]], in_child: Callable[[], None]) -> None:
        return

else:
    WARNINGS: tuple[int, ...] = (signal.SIGUSR1,)
    STOPS = (signal.SIGTERM, signal.SIGINT)  # a run stops at once on these
    CANCELS = (*STOPS, signal.SIGHUP)  # any of these may have cut a program short
    # A shell or srun reports a signal as 128 and its number.
    STRUCK = frozenset(code for number in (*CANCELS, *WARNINGS) for code in (-number, 128 + number))
    KILLED = {-signal.SIGKILL: ", perhaps for lack of memory"}
    POPEN_WAITS, OS_WAITS, OS_KILLS = ("poll",), ("wait", "waitpid"), ("kill", "killpg")
    signal_thread = signal.pthread_kill

    def exit_code(status: int) -> int | None:
        """From what `os.system` or `os.wait` returns. None unless a process has ended."""
        ended = status >= 0 and (os.WIFEXITED(status) or os.WIFSIGNALED(status))
        return os.waitstatus_to_exitcode(status) if ended else None

    def is_crash(code: int) -> bool:
        return code < 0

    def ending(code: int) -> str:
        """Follows the name of a process in a message."""
        return f"was killed by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with code {code}"

    def take_warning() -> int:
        """A warning that came while it was blocked, or else 0."""
        return signal.sigwait(WARNINGS) if signal.SIGUSR1 in signal.sigpending() else 0

    def at_fork(*, in_child: Callable[[], None]) -> None:
        os.register_at_fork(after_in_child=in_child)

    def block_at_forks(numbers: Callable[[], Iterable[int]], in_child: Callable[[], None]) -> None:
        """`numbers` is called before each fork. Those signals wait until the child has called `in_child`."""
        from _thread import _local  # a supervisor has no other use for `threading`

        forking = _local()

        def block() -> None:
            forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, numbers())

        def unblock() -> None:
            signal.pthread_sigmask(signal.SIG_SETMASK, forking.mask)

        at_fork(in_child=in_child)
        os.register_at_fork(before=block, after_in_parent=unblock, after_in_child=unblock)
