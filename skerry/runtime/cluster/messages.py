"""What hosts say to each other. Messages from one host to another arrive in order, but a stop may overtake."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TypeAlias

from skerry.farm.evidence import Lessons
from skerry.farm.health import Condition
from skerry.farm.task import Task
from skerry.islands.migration.messages import MigrationMessage
from skerry.islands.result import Ending
from skerry.islands.snapshot import IslandResult


@dataclass(frozen=True)
class Steal:
    """A worker here is free, or soon will be."""


@dataclass(frozen=True)
class Work:
    task: Task
    asked: bool  # whether this answers a Steal
    progress: int  # the evaluations that the task's island has done


@dataclass(frozen=True)
class NoWork:
    """Ask no more; work will be sent when there is some."""


@dataclass(frozen=True)
class Returned:
    """No worker was free after all."""

    task: Task


@dataclass(frozen=True)
class Done:
    task: Task


@dataclass(frozen=True)
class Journalled:
    """The outcome is in the journal, so its worker may start on something else."""


@dataclass(frozen=True)
class ForIsland:
    island: int
    message: MigrationMessage


@dataclass(frozen=True)
class HostStatus:
    """To host 0, of all the sender's islands."""

    finished: bool
    all_failed: bool  # past their first evaluations, and every one has failed


@dataclass(frozen=True)
class Report:
    """To host 0, for progress and the callback."""

    island_results: dict[int, IslandResult]  # those that have changed
    steps: int
    busy_seconds: float  # that workers have spent on the sender's islands
    running: int  # their tasks that workers have now


@dataclass(frozen=True)
class RollCall:
    """Something has failed, and nothing has succeeded yet. Who is still evaluating?"""


@dataclass(frozen=True)
class NothingRuns:
    """Neither the sender nor the hosts below it."""


@dataclass(frozen=True)
class NothingWorks:
    """No success is coming by which to test the first failures, so they stand."""


HealthMessage: TypeAlias = Lessons | Condition | RollCall | NothingRuns | NothingWorks


@dataclass(frozen=True)
class Stop:
    ending: Ending
    grace: float = 0.0  # seconds that running evaluations may still take
    message: str = ""


@dataclass(frozen=True)
class Drained:
    """The sender and the hosts below it have no result left to deliver."""


@dataclass(frozen=True)
class Close:
    pass


@dataclass(frozen=True)
class Forward:
    """A message on its way through other hosts."""

    source: int
    target: int
    message: "Message"


Message: TypeAlias = (
    Steal
    | Work
    | NoWork
    | Returned
    | Done
    | Journalled
    | ForIsland
    | HostStatus
    | Report
    | HealthMessage
    | Stop
    | Drained
    | Close
    | Forward
)
Mail: TypeAlias = defaultdict[int, list[Message]]  # by receiving host
