"""The rules for doubtful outcomes, on a clock that the test turns."""

import signal

import numpy as np
import pytest

from skerry.farm.calls import Outcome
from skerry.farm.quarantine import DOUBT_SECONDS, REPEATS, Quarantine
from skerry.farm.task import Task


class Bench:
    def __init__(self):
        self.now, self.harmed_from = 0.0, np.inf
        self.quarantine = Quarantine(lambda: self.now)

    def run(self, seconds=10.0, children=(0,), meanwhile=lambda: None):
        """How long the outcome was held, and how many rows it kept."""
        codes = None if children is None else frozenset(children)
        outcome, start = Outcome(np.ones((1, 1)), np.array([0, seconds]), children=codes), self.now
        task = Task(0, np.arange(1), np.arange(1), np.zeros((1, 1))).ended(outcome, 0)
        self.quarantine.admit(task, lambda: self.now >= self.harmed_from)
        while not self.quarantine.release():
            self.now += self.quarantine.patience(0.1)
            meanwhile()
        return pytest.approx(self.now - start), len(task.outcome.values)


def test_only_an_unusual_end_of_a_program_is_held_for_long():
    bench = Bench()
    assert bench.run(children=None) == (0, 1)
    assert bench.run() == (DOUBT_SECONDS, 1)
    assert bench.run() == (0.1, 1)
    assert bench.run(children=[1]) == (DOUBT_SECONDS, 1)
    assert bench.run(children=[1]) == (0.1, 1)
    assert bench.run(seconds=5) == (DOUBT_SECONDS, 1)


def test_a_signal_that_is_heard_after_the_program_has_ended_voids_its_value():
    bench = Bench()
    bench.harmed_from = 0.5
    assert bench.run()[1] == 0
    bench = Bench()
    assert bench.run(meanwhile=bench.quarantine.interrupt)[1] == 0


@pytest.mark.parametrize("code", [-signal.SIGTERM, 128 + signal.SIGUSR1])
def test_repeats_end_but_a_stop_still_voids(code):
    bench = Bench()
    assert [bench.run(children=[code])[1] for _ in range(REPEATS + 2)] == [0] * REPEATS + [1, 1]
    assert bench.run(children=[code], meanwhile=bench.quarantine.warn)[1] == 0
