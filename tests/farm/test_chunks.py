import subprocess
import sys

import numpy as np
import pytest
from support import sphere

import skerry
from skerry.farm.calls import Outcome
from skerry.farm.pool import Pool

MILLISECOND = 2**-10


def chunks(monkeypatch, workers=1, **settings):
    """The sizes of a run's tasks, when each point reports that it took a millisecond."""
    sizes = []

    class Clocked(Pool):
        slots = workers

        def __init__(self, *_):
            self.tasks = []

        def evaluate(self, task):
            sizes.append(len(task.x))
            return Outcome(np.array([[sphere(x)] for x in task.x]), np.arange(len(task.x) + 1) * MILLISECOND)

        def start(self, task):
            self.tasks.append(task)

        def wait(self, seconds):
            tasks, self.tasks = self.tasks, []
            return [task.ended(self.evaluate(task), 0) for task in tasks]

    monkeypatch.setattr("skerry.runtime.workers.ProcessPool", Clocked)
    skerry.minimize(sphere, [(-1, 1)] * 2, algorithm="de", population=96, budget=1920, isolate=True, **settings)
    assert sum(sizes) == 1920
    return sizes


@pytest.mark.parametrize("settings", [{"output": "run.h5"}, {"timeout": 10}, {"schedule": "async"}])
def test_chunks_stay_short_where_length_has_a_price(monkeypatch, settings):
    assert max(chunks(monkeypatch, **settings)) == 3


def test_chunks_grow_with_no_run_file_but_leave_a_share_for_each_worker(monkeypatch):
    assert max(chunks(monkeypatch)) == 21
    assert max(chunks(monkeypatch, workers=8)) == 96 // 8


def test_an_evaluator_does_not_load_the_catalogue_or_the_algorithms():
    text = "import sys, skerry.farm.evaluator; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", text], capture_output=True, text=True, check=True).stdout.split()
    assert "skerry.farm.calls" in loaded
    assert not {"skerry.problems.catalogue", "skerry.algorithms", "h5py"} & set(loaded)
