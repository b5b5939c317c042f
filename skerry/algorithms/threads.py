"""Linear algebra on one thread, because BLAS gives other bits on another number of them."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, ClassVar

import threadpoolctl


@cache
def _libraries(with_scipy: bool) -> list[Any]:
    """SciPy brings a BLAS of its own, so the search is repeated once that has been imported."""
    return threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers


class _Limit:
    """The limit is the process's, and several islands may compute at once. So the last to leave lifts it."""

    lock = threading.Lock()
    holders = 0
    lowered: ClassVar[list[tuple[Any, int]]] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """Never yield points from within this: an objective in the same process keeps the user's threads."""
    libraries = _libraries("scipy.linalg" in sys.modules)
    with _Limit.lock:
        _Limit.holders += 1
        for library in libraries:
            if (count := library.get_num_threads()) and count > 1:
                _Limit.lowered.append((library, count))
                library.set_num_threads(1)
    try:
        yield
    finally:
        with _Limit.lock:
            _Limit.holders -= 1
            while _Limit.lowered and not _Limit.holders:
                library, count = _Limit.lowered.pop()
                library.set_num_threads(count)
