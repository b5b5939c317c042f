"""Ask and tell, for users who own the loop. It is a host whose workers are the caller."""

import math
import os
import secrets
import sys
import time
import weakref
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, Self

import numpy as np

from skerry import checks
from skerry.errors import InputError, RunError
from skerry.farm.calls import Outcome
from skerry.farm.pool import Finished, Pool
from skerry.farm.queue import Rules, Task
from skerry.io.live import Store
from skerry.islands.plan import make_plan
from skerry.islands.result import Ending, Frame, Result, make_result
from skerry.islands.snapshot import blank
from skerry.problems.evaluations import EvaluationError
from skerry.problems.points import in_order
from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.problems.returns import Returns
from skerry.runs.initial import needs_reading, starting_points
from skerry.runs.owner import Custody
from skerry.runtime.cluster.link import Link
from skerry.runtime.host import Host
from skerry.runtime.options import output_path
from skerry.runtime.scheduler import Policy, Scheduler, Seat

_DECISIVE = ("budget", "algorithm", "population", "islands", "migration", "seed", "initial", "schedule")
_DESCRIPTIVE = (
    "objectives",
    "inequalities",
    "equalities",
    "tolerance",
    "integrality",
    "scenarios",
    "maximize",
    "noisy",
)


def told(x: Array) -> None:
    """Names the objective in the run file."""


class _Caller(Pool):
    def __init__(self) -> None:
        self.fresh: list[Task] = []
        self.answered: list[Finished] = []

    def start(self, task: Task) -> None:
        self.fresh.append(task)

    def wait(self, seconds: float) -> list[Finished]:
        answered, self.answered = self.answered, []
        return answered


class Optimizer:
    """Hands out points, and takes their values back in any order. It gives the bits that `solve` gives.

    `settings` are the arguments of `Problem` that describe the values, such as `objectives` and `maximize`, and
    the settings of `solve` that decide the answer. With `output`, each value is saved as it is told, and a new
    `Optimizer` on that file carries on; it hands out again the points that were never told.
    """

    def __init__(self, bounds: Any, *, output: str | os.PathLike[str] | None = None, **settings: Any) -> None:
        checks.known_keys("setting", settings, _DECISIVE + _DESCRIPTIVE)
        problem = Problem(told, bounds, **{key: settings.pop(key) for key in _DESCRIPTIVE if key in settings})
        form, seed = problem._form, settings.get("seed")
        settings = {"budget": None, **settings, "seed": secrets.randbits(32) if seed is None else seed}
        if needs_reading(settings.get("initial")):
            settings["initial"] = starting_points(form, settings, output)
        plan = make_plan(form, **settings)
        snapshots = [blank(form)] * plan.islands
        self._custody: Custody | None = None
        self._final: Result | None = None
        store = None
        with ExitStack() as cleanup:
            self._journal = ExitStack()
            if output is not None:
                self._custody = custody = Custody(output_path(output), plan, problem, seed_given=seed is not None)
                cleanup.callback(custody.release)
                custody.open()
                plan, snapshots, self._final = custody.plan, custody.snapshots, custody.settled
                if self._final is None:
                    store = cleanup.enter_context(self._journal).enter_context(closing(Store(custody.attempt, 0)))
            policy = Policy(Rules(block=1), durable=store is not None)
            self._scheduler = Scheduler(plan, Seat(slots=0), policy, dict(enumerate(snapshots)))
            self._release = weakref.finalize(self, cleanup.pop_all().close)
        self._frame, self._returns = Frame.of(plan.describe()), Returns(form)
        self._caller = _Caller()
        self._host = Host(self._scheduler, Link(), self._caller, store, checkpoint_seconds=60 if store else math.inf)
        self._out: dict[bytes, list[tuple[Task, float]]] = {}  # by point, with the time of the ask
        self._owed = 0
        if self._final is None:
            self._turn(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def finished(self) -> bool:
        return self._final is not None and self._final.finished

    @property
    def result(self) -> Result:
        """The best so far."""
        return self._final or self._result(Ending.NONE)

    def ask(self, count: int | None = None) -> Array:
        """Up to `count` points, one a row; by default all that are ready. Fewer come if values are still owed."""
        plan = self._scheduler.plan
        if count is None:
            count = sys.maxsize if plan.schedule == "sync" else sum(method.size for method in plan.algorithms)
        if not self.finished:
            self._turn(checks.whole_number("count", count, 0))
        tasks, self._caller.fresh = self._caller.fresh, []
        for task in tasks:
            self._out.setdefault(_key(task.x), []).append((task, time.time()))
        self._owed += len(tasks)
        return np.reshape([task.x for task in tasks], (len(tasks), len(plan.form.variables)))

    def tell(self, points: Any, values: Any) -> None:
        """Give one point or a table of them, as `ask` gave them, and a row of values for each. NaN is a failure."""
        variables = len(self._scheduler.plan.form.variables)
        try:
            points = in_order(points, self._scheduler.plan.form, "tell")
            table = np.array(points, dtype=float, ndmin=2)
            if not table.size:
                return
            values = self._returns.told(values, len(table), single=np.ndim(points) == 1)
        except InputError:
            raise
        except (EvaluationError, TypeError, ValueError):
            raise InputError(
                f"tell needs {variables} numbers for each point and {self._scheduler.plan.form.outputs} for its "
                "values, one point a row. Write NaN where an evaluation failed"
            ) from None
        keys = list(map(_key, table))
        for key, count in Counter(keys).items():
            if count > len(self._out.get(key, ())):
                raise InputError(
                    f"no value is owed for the point {np.frombuffer(key)}. Tell each point once, with every digit "
                    "that ask gave"
                )
        for key, row in zip(keys, values, strict=True):
            task, asked = self._out[key].pop(0)
            if not self._out[key]:
                del self._out[key]
            outcome = Outcome(row[None], np.array([asked, time.time()]), warning=self._returns.warning)
            self._caller.answered.append(Finished(task, outcome, 0))
        self._owed -= len(keys)
        self._turn(0)

    def close(self) -> None:
        """Fold the run into its one file. A finished run does this itself, and an unclosed one loses nothing."""
        if self._final is not None:
            return
        ending = self._scheduler.shutdown.reason.ending
        ending = Ending.CLOSED if ending == Ending.NONE else ending
        self._final = self._result(ending)
        try:
            self._journal.close()
            if self._custody and ending == Ending.HOPELESS:
                self._custody.discard()
            elif self._custody:
                snapshots = [island.snapshot() for island in self._scheduler.islands.values()]
                self._custody.fold(snapshots, self._final, ending, history=True)
        finally:
            self._release()

    def _result(self, ending: Ending) -> Result:
        return make_result(self._frame, [island.harvest() for island in self._scheduler.islands.values()], ending)

    def _turn(self, wanted: int) -> None:
        if self._final is not None:
            raise InputError("this Optimizer is closed; make a new one to carry on from its output")
        scheduler = self._scheduler
        scheduler.seat = replace(scheduler.seat, slots=self._owed + wanted)
        self._host.turn(0.0)
        if scheduler.shutdown.begun:
            self.close()
        if scheduler.shutdown.reason.ending == Ending.HOPELESS:
            raise RunError("all of the first values were NaN, so the run stopped. Check how they are computed")


def _key(point: Array) -> bytes:
    return bytes((point + 0.0).tobytes())  # adding zero makes -0.0 equal 0.0
