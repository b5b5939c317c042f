"""Notes how the objective's child processes end, since a wrapper may turn any end into a value.

The system tells that only to whoever waits for the child. So while an objective is watched, the standard
library's calls that do so are wrapped. They behave as ever.
"""

import contextlib
import functools
import os
import subprocess
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from skerry.system import signals

ended = 0  # how many have so far
before_start: list[Callable[[], None]] = []  # each is called before a program starts
_codes: deque[int] = deque(maxlen=1024)
_ended_on_purpose: deque[int] = deque(maxlen=1024)  # the processes that this one has signalled itself
_lock = threading.Lock()
_watchers = 0
_wrapped = contextlib.ExitStack()


def codes_since(earlier: int) -> frozenset[int] | None:
    """The exit codes since `ended` had that value, a signal as its negative number. None if no child has ended."""
    return frozenset(list(_codes)[earlier - ended :]) if ended > earlier else None


@contextlib.contextmanager
def watching() -> Iterator[None]:
    global _watchers
    with _lock:
        _watchers += 1
        for owner, name, wrapper in _WRAPPERS if _watchers == 1 else ():
            original = getattr(owner, name)
            setattr(owner, name, replacement := _joined(wrapper, original))
            _wrapped.callback(_restore, owner, name, original, replacement)
    try:
        yield
    finally:
        with _lock:
            _watchers -= 1
            if not _watchers:
                _wrapped.close()


def _joined(wrapper: Callable[..., Any], original: Callable[..., Any]) -> Callable[..., Any]:
    return functools.wraps(original)(lambda *arguments, **keywords: wrapper(original, *arguments, **keywords))


def _restore(owner: Any, name: str, original: Any, replacement: Any) -> None:
    if getattr(owner, name) is replacement:
        setattr(owner, name, original)


def _note(process: int | None, code: int) -> None:
    global ended
    _codes.append(0 if process in _ended_on_purpose else code)
    ended += 1


def _start(original: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    for listener in before_start[:]:
        listener()
    return original(*arguments, **keywords)


def _system(original: Callable[..., int], /, *arguments: Any, **keywords: Any) -> int:
    status: int = _start(original, *arguments, **keywords)
    if (code := signals.exit_code(status)) is not None:
        _note(None, code)
    return status


def _wait(original: Callable[..., tuple[int, int]], *arguments: int) -> tuple[int, int]:
    process, status = original(*arguments)
    if process and (code := signals.exit_code(status)) is not None:
        _note(process, code)
    return process, status


def _poll(original: Callable[..., int | None], process: Any, /, *arguments: Any, **keywords: Any) -> int | None:
    running = process.returncode is None
    if (code := original(process, *arguments, **keywords)) is not None and running:
        _note(process.pid, code)
    return code


def _kill(original: Callable[[int, int], None], process: int, number: int) -> None:
    if number:
        _ended_on_purpose.append(abs(process))
    original(process, number)


def _in_child() -> None:
    global _lock
    _lock = threading.Lock()  # another thread may have held it
    before_start.clear()


_WRAPPERS: tuple[tuple[Any, str, Callable[..., Any]], ...] = (
    (subprocess.Popen, "__init__", _start),
    (os, "system", _system),
    *((subprocess.Popen, name, _poll) for name in signals.POPEN_WAITS),
    *((os, name, _wait) for name in signals.OS_WAITS),
    *((os, name, _kill) for name in signals.OS_KILLS),
)
signals.at_fork(in_child=_in_child)
