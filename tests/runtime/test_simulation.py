from unittest import mock

import pytest
from simulation import JOBS, fragile, simulate, unbroken

from skerry.farm.health import CheckedPool
from skerry.farm.queue import Queue
from skerry.io.journal import JournalWriter
from skerry.islands.migration.migrator import Migrator
from skerry.runtime.cluster.stealing import Thief
from skerry.runtime.scheduler import Scheduler

# They share the unbroken runs, and keep a core busy while other tests wait for their processes.
pytestmark = pytest.mark.xdist_group("simulation")


@pytest.mark.parametrize("first", range(0, 1000, 100))
def test_a_thousand_schedules_of_delays_kills_and_torn_writes(first):
    for seed in range(first, first + 100):
        try:
            simulate(seed)
        except Exception as error:
            error.add_note(f"schedule {seed}")
            raise


@pytest.mark.parametrize(
    "faults", ["outage", "sick", "sick from the start", "poison", "outage, sick, suspension", "outage, poison"]
)
def test_a_broken_machine_changes_no_bit_and_no_point_is_blamed(faults):
    for seed in range(5 * len(JOBS)):
        try:
            simulate(seed, set(faults.split(", ")))
        except Exception as error:
            error.add_note(f"schedule {seed}")
            raise


@pytest.mark.parametrize(("faults", "count"), [(set(), 90), ({"outage", "sick"}, 18)])
def test_the_default_with_several_batches_out_comes_through_the_same(faults, count):
    for seed in range(count):
        try:
            simulate(seed, faults, default=True)
        except Exception as error:
            error.add_note(f"schedule {seed}")
            raise


def test_the_simulation_notices_failures_that_are_not_checked(monkeypatch):
    monkeypatch.setattr(CheckedPool, "_void", CheckedPool._release)
    with pytest.raises(AssertionError, match="blamed"):
        for seed in range(70):
            simulate(seed, {"sick"})


def step_at_once(scheduler, step=Scheduler.step):
    with mock.patch.object(scheduler.journal, "flush"):
        step(scheduler)


BREAKAGES = {
    "islands do not wait for migrants": (Migrator, "complete", lambda self: True, "other bits"),
    "returned work is dropped": (Queue, "put_back", lambda self, task: None, "deadlock"),
    "the journal stays empty": (JournalWriter, "add", lambda *_: None, "was lost"),
    "steps do not wait for the journal": (Scheduler, "step", step_at_once, "before the journal"),
    "workers do not wait for the journal": (
        Thief,
        "unjournalled",
        property(lambda _: 0, lambda *_: None),
        "two tasks",
    ),
}


@pytest.mark.parametrize("breakage", BREAKAGES)
def test_the_simulation_notices_broken_code(breakage, monkeypatch):
    kind, name, replacement, complaint = BREAKAGES[breakage]
    for job in range(len(JOBS)):
        unbroken(job, fragile)
    monkeypatch.setattr(kind, name, replacement, raising=name != "unjournalled")
    with pytest.raises(AssertionError, match=complaint):
        for seed in range(100):
            simulate(seed)
