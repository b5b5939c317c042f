"""A function like `map`, which is how SciPy takes a pool of workers, as an executor."""

import multiprocessing.pool
import operator
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

# A map returns only when all its calls have. So it first waits this share of its last duration for more of them.
GATHERING_SHARE, LEAST_GATHERING_SECONDS, MOST_GATHERING_SECONDS = 0.05, 0.002, 1.0


def executor_behind(function: Callable[..., Any]) -> Executor | None:
    """None for Python's own `map`, which asks for no workers."""
    owner = getattr(function, "__self__", None)
    if isinstance(owner, Executor):
        return owner
    if isinstance(owner, multiprocessing.pool.Pool):
        return _ProcessesExecutor(owner)
    return None if function is map else _MapExecutor(function)


class _ProcessesExecutor(Executor):
    """Each call goes to the pool by itself, so that none waits for another."""

    def __init__(self, pool: multiprocessing.pool.Pool) -> None:
        self._pool, self._max_workers = pool, getattr(pool, "_processes", None)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        self._pool.apply_async(function, arguments, keywords, future.set_result, future.set_exception)
        return future


class _MapExecutor(Executor):
    """One thread makes all calls of the map, as few maps may be entered twice at once."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._map, self._lock, self._busy, self._seconds = function, threading.Lock(), False, 0.0
        self._waiting: list[tuple[Future[Any], Callable[[], Any]]] = []

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        with self._lock:
            self._waiting.append((future, partial(function, *arguments, **keywords)))
            if not self._busy:
                self._busy = True
                threading.Thread(target=self._serve, daemon=True).start()
        return future

    def _serve(self) -> None:
        while True:
            time.sleep(min(max(GATHERING_SHARE * self._seconds, LEAST_GATHERING_SECONDS), MOST_GATHERING_SECONDS))
            with self._lock:
                batch = {future: call for future, call in self._waiting if future.set_running_or_notify_cancel()}
                self._waiting, self._busy = [], bool(batch)
            if not batch:
                return
            began = time.monotonic()
            try:
                for future, result in zip(batch, self._map(operator.call, list(batch.values())), strict=True):
                    future.set_result(result)
            except BaseException as error:
                for future in batch:
                    if not future.done():
                        future.set_exception(error)
            self._seconds = time.monotonic() - began
