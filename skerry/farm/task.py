"""The unit of work that goes to a worker and comes back."""

from dataclasses import dataclass

from skerry.farm.calls import Outcome
from skerry.problems.population import Array


@dataclass(slots=True)
class Task:
    """Points of one island that go to one worker together, and then what became of them."""

    island: int
    indices: Array
    ids: Array  # where there are cases: the id times their number, plus the case, which is the same in all rows
    x: Array
    tries: int = 0  # that have failed
    doubted: bool = False  # whether a failure of it has been put down to an outage that had just ended
    outcome: Outcome | None = None
    worker: int = 0  # that runs it: a pool numbers its own from 0, and the scheduler makes that the run's number
    seeds: Array | None = None  # of each row, if the problem is seeded

    @property
    def id(self) -> int:
        return self.ids.item(0)

    def part(self, rows: slice | Array, tries: int) -> "Task":
        """To be run anew."""
        seeds = None if self.seeds is None else self.seeds[rows]
        return Task(self.island, self.indices[rows], self.ids[rows], self.x[rows], tries, self.doubted, seeds=seeds)

    def ended(self, outcome: Outcome, worker: int) -> "Task":
        self.outcome, self.worker = outcome, worker
        return self
