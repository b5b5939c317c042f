import threading
from concurrent.futures import Executor, Future
from unittest.mock import Mock

import numpy as np

from skerry.farm.calls import Outcome
from skerry.farm.executors import ExecutorPool
from skerry.farm.task import Task


class Instant(Executor):
    def submit(self, *_):
        future = Future()
        future.set_result(Outcome(np.zeros((1, 1)), np.zeros(2)))
        return future


def test_a_wait_ends_even_if_its_time_runs_out_as_it_begins():
    """On a busy machine that can happen to any wait, and a rank that waits for ever holds up the whole run."""
    pool, found = ExecutorPool(Mock(), Instant(), 1), []
    task = Task(0, np.arange(1), np.arange(1), np.zeros((1, 1)))

    def host():
        for _ in range(100_000):  # the window is a microsecond wide
            pool.start(task)
            found.append(len(pool.wait(1e-9) + pool.wait(1e-9)))

    thread = threading.Thread(target=host, daemon=True)
    thread.start()
    thread.join(60)
    pool.close()
    assert len(found) == sum(found) == 100_000
