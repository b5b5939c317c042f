"""The loop of an evaluator process."""

import contextlib
import mmap
import os
import pickle
import signal
import sys
import traceback
from dataclasses import replace
from multiprocessing.connection import Connection

import numpy as np

from skerry.farm.calls import LARGEST_CHUNK, Objective, ResultBuffer
from skerry.farm.pickling import LOADING


def serve(channel_descriptor: int, objective_descriptor: int, buffer_descriptor: int) -> None:
    """Sends None when ready or the traceback if it cannot be, and then for each chunk its outcome, or
    just how many rows of the buffer hold it.
    """
    for descriptor in (channel_descriptor, objective_descriptor, buffer_descriptor):
        os.set_inheritable(descriptor, False)
    channel = Connection(channel_descriptor)
    signals: list[int] = []
    # Handled, not ignored: programs that the objective starts would inherit being ignored.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, _: signals.append(number))
    os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    with contextlib.suppress(EOFError, ConnectionError):  # the host has gone
        try:
            objective = _load(objective_descriptor)
        except BaseException:
            channel.send(traceback.format_exc())
            return
        buffer = ResultBuffer(LARGEST_CHUNK, objective.outputs, mmap.mmap(buffer_descriptor, 0))
        channel.send(None)
        while True:
            # Pickling would cost more than a cheap evaluation.
            words = np.frombuffer(channel.recv_bytes())
            rows = len(words) // (objective.variables + 1)
            ids, x = words[:rows].view(np.int64), words[rows:].reshape(rows, -1)
            signals.clear()
            outcome = objective(x, ids, buffer)
            for stream in (sys.stdout, sys.stderr):
                with contextlib.suppress(Exception):
                    stream.flush()
            if np.count_nonzero(np.isnan(outcome.values)):
                channel.send(replace(outcome, signalled=bool(signals) or signal.SIGUSR1 in signal.sigpending()))
            else:
                whole = objective.vectorized or outcome.warning
                channel.send_bytes(pickle.dumps(outcome if whole else len(outcome.values)))


def _load(descriptor: int) -> Objective:
    with mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ) as file:
        sys.path[:], sys.argv[:], packed = pickle.loads(file)
    os.environ[LOADING] = "1"
    objective: Objective = pickle.loads(packed)
    del os.environ[LOADING]
    return objective
