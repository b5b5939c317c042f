"""Keeps Skerry out of the processes that the user's code forks."""

import contextlib
import os
import signal
import sys
import traceback
from typing import Any, NoReturn

from skerry.system.signals import block_at_forks

# Whoever took this list before a fork finds something in it in the child. That is cheap enough to ask at each point.
in_child: list[bool] = []
count = 0  # of this process's forks
_handlers: list[tuple[int, Any, Any]] = []  # a signal, Skerry's handler, and what a child gets in its place


def handle(number: int, handler: Any, *, in_forks: Any) -> None:
    """Set a signal's handler for this process alone."""
    _handlers.append((number, handler, in_forks))
    signal.signal(number, handler)


def forget(handler: Any) -> None:
    _handlers[:] = [entry for entry in _handlers if entry[1] != handler]


def end_child(error: BaseException | None) -> NoReturn:
    """End as Python would, but without the exit handlers and `finally` blocks, which are the parent's."""
    code = 1
    try:
        if error is None:
            code = 0
        elif not isinstance(error, SystemExit):
            traceback.print_exception(error)
        elif isinstance(error.code, int | None):
            code = (error.code or 0) & 0xFF
        else:
            print(error.code, file=sys.stderr)
        flush_output()
    finally:
        os._exit(code)


def flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()


def _before() -> set[int]:
    global count
    count += 1
    # Python drops a signal that a child gets before its handlers are replaced. A pool that ends its workers
    # right after starting them would then wait for ever.
    return {number for number, _, _ in _handlers}


def _in_child() -> None:
    global in_child
    in_child.append(True)
    in_child = []
    while _handlers:
        number, handler, replacement = _handlers.pop()
        if signal.getsignal(number) == handler:  # else the user's code has set its own
            signal.signal(number, replacement)


block_at_forks(_before, _in_child)
