"""The loop of an evaluator process."""

import contextlib
import mmap
import os
import pickle
import signal
import sys
import traceback
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from skerry.farm import children, forks
from skerry.farm.calls import LARGEST_CHUNK, Objective, ResultBuffer
from skerry.farm.pickling import LOADING, unpack_as_script
from skerry.system.exposure import Marks
from skerry.system.signals import CANCELS, take_warning

if TYPE_CHECKING:
    from skerry.system.evaluators import Channel


def serve(channel: "Channel", packed: mmap.mmap, memory: mmap.mmap) -> None:
    """Sends None when ready or the traceback if it cannot be, and then for each chunk its outcome, or
    just how many rows of the buffer hold it.
    """
    marks = Marks(memory)
    # Handled, not ignored: programs that the objective starts would inherit being ignored.
    for number in CANCELS:
        forks.handle(number, marks.hear, in_forks=signal.SIG_DFL)
    with children.watching(), contextlib.suppress(EOFError, ConnectionError):  # the host has gone
        try:
            objective = _load(packed)
        except BaseException:
            channel.send(traceback.format_exc())
            return
        buffer = ResultBuffer(LARGEST_CHUNK, objective.outputs, memory)
        channel.send(None)
        while True:
            # Pickling would cost more than a cheap evaluation.
            words = np.frombuffer(channel.recv_bytes())
            rows = len(words) // (objective.variables + 1 + objective.seeded)
            numbers = words[: rows * (1 + objective.seeded)].view(np.int64)  # the ids, and then any seeds
            outcome = objective(words[len(numbers) :].reshape(rows, -1), numbers[:rows], buffer, numbers[rows:])
            forks.flush_output()
            if warning := take_warning():
                marks.hear(warning)
            if outcome.children is not None or np.count_nonzero(np.isnan(outcome.values)):
                channel.send(outcome)
            else:
                whole = objective.vectorized or outcome.warning or outcome.outputs
                channel.send_bytes(pickle.dumps(outcome if whole else len(outcome.values)))


def _load(file: mmap.mmap) -> Objective:
    with file:
        sys.path[:], sys.argv[:], packed = pickle.loads(file)
    os.environ[LOADING] = "1"
    sys.modules["__main__"] = sys.modules["__mp_main__"] = ModuleType("__main__")
    objective = unpack_as_script(packed)
    del os.environ[LOADING]
    return objective
