"""Linear algebra on one thread, because BLAS gives other bits on another number of them."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, ClassVar

import numpy as np
import threadpoolctl

from skerry.system import accelerate

accelerate.register()


@cache
def _libraries(with_scipy: bool) -> list[Any]:
    """SciPy brings a BLAS of its own, so the search is repeated once that has been imported."""
    return threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers


def _set(library: Any, count: int) -> None:
    # Newer releases of threadpoolctl ignore all but the first thread that sets OpenBLAS's limit. `_Limit` keeps order.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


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
                _set(library, 1)
    try:
        yield
    finally:
        with _Limit.lock:
            _Limit.holders -= 1
            while _Limit.lowered and not _Limit.holders:
                library, count = _Limit.lowered.pop()
                _set(library, count)


@contextmanager
def quietly() -> Iterator[None]:
    """For a search's arithmetic. A model that overflows is that search's to recover from, so nothing warns."""
    with one_thread(), np.errstate(all="ignore"):
        yield


def limits_of_this_thread() -> Callable[[], None]:
    """A function that gives them to another thread. Some libraries keep a limit for each."""
    with _Limit.lock:
        libraries = [] if _Limit.holders else _libraries("scipy.linalg" in sys.modules)
        counts = [(library, library.get_num_threads()) for library in libraries]

    def apply() -> None:
        with _Limit.lock:
            for library, count in counts:
                if count and library.get_num_threads() > count:
                    _set(library, count)

    return apply
