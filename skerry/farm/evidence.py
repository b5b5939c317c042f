"""What the evaluations so far say about whether a failure is its point's or the machine's."""

import re
import zlib
from collections import deque
from typing import NamedTuple

import numpy as np

from skerry.farm.calls import Outcome
from skerry.farm.task import Task
from skerry.problems.evaluation_error import Status
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.valueless import NO_VALUE

RECENT_TASKS = 8  # that succeeded, among which control points are picked
MEMORY = 40  # evaluations over which the share of failures is taken; a search soon enters and leaves a bad region
MOST_KINDS = 1000  # beyond them, messages differ by chance and tell nothing

# Numbers, ids and paths differ between failures with one cause. Exit codes, signals and source lines do not.
_INCIDENTAL = re.compile(r"(?<!code )(?<!status )(?<!signal )(?<!line )(?<!Errno )(?<!\S)\S*[\d/\\]\S*")
_MUTE = re.compile(r"(?:code|status) -?\d+\.?$")
_STEP_LIMIT = "Step limit reached for this job"  # srun's words


def lasting_fault(outcome: Outcome) -> str:
    """The cause and cure of a failure that no point has caused and no wait will mend. Empty for any other."""
    if _STEP_LIMIT not in outcome.message:
        return ""
    return (
        "this SLURM job has used all the steps that MaxStepCount allows, so every srun fails. "
        "Submit it again, or start the simulator with mpiexec, which takes no step"
    )


class Control(NamedTuple):
    """A point that has succeeded. If it fails now, the machine is at fault."""

    value: float  # minimised; infinite if the objective rejected the point, perhaps without running anything
    seconds: float
    x: Array
    case: int = 0
    seeds: Array | None = None  # the one with which it succeeded, if the problem is seeded


class Kind(NamedTuple):
    """Failures that read alike."""

    key: int
    mute: bool  # it gives no reason, so an outage might read the same

    @staticmethod
    def of(outcome: Outcome) -> "Kind":
        lines = sorted({" ".join(line.split()) for line in _INCIDENTAL.sub("", outcome.message).splitlines()})
        mute = outcome.status != Status.RAISED or bool(_MUTE.search(outcome.message))
        return Kind(zlib.crc32(repr((int(outcome.status), lines)).encode()), mute)


class Lessons(NamedTuple):
    """What one host has learnt that the others can use."""

    controls: list[Control]
    kinds: dict[int, bool]


class Evidence:
    """Owns one host's control points, the kinds of failure that it has seen, and how often points fail."""

    def __init__(self, form: Formulation, controls: list[Control]) -> None:
        self._form, self._given = form, controls
        self._recent: deque[Task] = deque(maxlen=RECENT_TASKS)
        self._best = min((control.value for control in controls), default=None)
        self.kinds: dict[int, bool] = {}  # True for points' own failures, and False for the machine's
        self.evaluations, self._failures, self._weight = 0, 0.0, 0.0
        self.news = Lessons([], {})

    @property
    def has_control(self) -> bool:
        return self._best is not None

    def failed(self, outcome: Outcome) -> Array | None:
        """The rows that a broken machine could explain, or None. An error outside SciPy's constraints is among them."""
        failed = None if outcome.finite else self._form.failed(outcome.values)
        if self._form.constraints and len(outcome.values) and self._best is not None and self._best < np.inf:
            lacking = outcome.values[:, 0] == NO_VALUE
            return lacking if failed is None else failed | lacking
        return failed

    def controls(self) -> list[Control]:
        """Best first: a wrapper may give a bad point its penalty without ever calling the simulator."""
        return sorted([*map(self._control_in, self._recent), *self._given], key=lambda control: control.value)

    def succeeded(self, task: Task) -> None:
        self._recent.append(task)
        if self._best is None or self._best == np.inf:
            control = self._control_in(task)
            if self._best is None or control.value < np.inf:
                self._best, self._given = control.value, [*self._given, control]
                self.news.controls.append(control)

    def count(self, evaluations: int, failures: int) -> None:
        kept = (1 - 1 / MEMORY) ** evaluations
        self.evaluations += evaluations
        added = MEMORY * (1 - kept)
        self._failures, self._weight = (
            kept * self._failures + added * failures / evaluations,
            kept * self._weight + added,
        )

    def chance(self, streak: int) -> float:
        """That this many failures in a row are all the points' own."""
        return float(((self._failures + 1) / (self._weight + 3)) ** streak)  # a third, until there are counts

    def judged(self, kind: Kind, *, points_own: bool) -> None:
        if self.kinds.get(kind.key) != points_own and (kind.key in self.kinds or len(self.kinds) < MOST_KINDS):
            self.kinds[kind.key] = self.news.kinds[kind.key] = points_own

    def learn(self, lessons: Lessons) -> bool:
        """Returns whether any of it was new."""
        best = min((control.value for control in lessons.controls), default=None)
        better = best is not None and (self._best is None or (self._best == np.inf and best < np.inf))
        if better:
            self._best, self._given = best, [*self._given, *lessons.controls]
        other = any(self.kinds.get(key) != own for key, own in lessons.kinds.items())
        self.kinds |= lessons.kinds
        return better or other

    def _control_in(self, task: Task) -> Control:
        assert task.outcome is not None
        values, times = task.outcome.values, task.outcome.times
        rows = np.flatnonzero(~self._form.failed(values))
        valued = np.isfinite(values[rows]).all(axis=1) & (values[rows, 0] != NO_VALUE)
        scores = np.where(valued, values[rows, 0] * self._form.sign, np.inf)
        row = rows[scores.argmin()]
        return Control(
            float(scores.min()),
            float(times[row + 1] - times[row]),
            task.x[row].copy(),
            task.id % self._form.runs,
            None if task.seeds is None else task.seeds[[row]],
        )
