"""Ask and tell, for users who own the loop. It is a host whose workers are the caller."""

import itertools
import os
import sys
import time
import weakref
from collections import Counter
from typing import Any, Self

import numpy as np

from skerry import checks
from skerry.api.told import ToldValues
from skerry.errors import InputError, RunError
from skerry.farm.policy import Policy
from skerry.farm.pool import Pool
from skerry.farm.task import Task
from skerry.islands.result import Ending, Result
from skerry.problems.evaluation_error import EvaluationError
from skerry.problems.points import in_order
from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.problems.seeds import SEED, seeds_of
from skerry.runtime.cluster.messages import Stop
from skerry.runtime.driver import Driver
from skerry.runtime.options import Options

_DECISIVE = (
    "budget",
    "algorithm",
    "population",
    "islands",
    "migration",
    "seed",
    "initial",
    "reuse",
    "schedule",
    "parallel",
)
_DESCRIPTIVE = (
    "objectives",
    "inequalities",
    "equalities",
    "tolerance",
    "integrality",
    "scenarios",
    "maximize",
    "noisy",
    "by_name",
    "minimize",
    "constraints",
    "require",
    "cases",
    "residuals",
    "data",
    "seeded",
)
MOST_OUT = 100_000  # points that an earlier Optimizer may have had out, among whose ids a told seed is sought


def told(*_: Any, **__: Any) -> None:
    """Names the objective in the run file."""


class _Caller(Pool):
    """The user, as a pool with one worker for each point that is asked for."""

    slots, inline = 0, True

    def __init__(self) -> None:
        self.fresh: list[list[Task]] = []  # each point's tasks, one for each case
        self.answered: list[Task] = []

    def start(self, task: Task) -> None:
        last = self.fresh[-1][0] if self.fresh else None
        if last is None or (last.island, last.indices.item(0)) != (task.island, task.indices.item(0)):
            self.fresh.append([])
        self.fresh[-1].append(task)

    def wait(self, seconds: float) -> list[Task]:
        answered, self.answered = self.answered, []
        return answered


class Optimizer:
    """Hands out points, and takes their values back in any order. It gives the bits that `solve` gives.

    bounds: as for `Problem`.
    output: the run file, in which each value is saved as it is told. A new `Optimizer` on that file carries on. It
        takes values for the points that were never told, or hands them out again.
    settings: the other arguments of `Problem` except `vectorized`, and the settings of `solve` that decide the
        answer, of which `budget` is required.

    The end of a `with` block closes it. It makes no control runs, so what you tell it stands.
    """

    def __init__(self, bounds: Any, *, output: str | os.PathLike[str] | None = None, **settings: Any) -> None:
        checks.known_keys("setting", settings, _DECISIVE + _DESCRIPTIVE)
        problem = Problem(told, bounds, **{key: settings.pop(key) for key in _DESCRIPTIVE if key in settings})
        self._form, self._told_values, self._caller = problem._form, ToldValues(problem._form), _Caller()
        if self._form.seeded and not self._form.by_name:
            raise InputError("a seeded Optimizer gives each point's seed in its dict, so add by_name=True")
        settings = {"budget": None, "seed": None, **settings}
        self._driver = Driver(problem, settings, Options(output=output), pool=self._caller, policy=Policy(block=1))
        self._release = weakref.finalize(self, self._driver.close)
        self._out: dict[bytes, list[tuple[list[Task], float]]] = {}  # by point, with the time of the ask
        self._owed = 0
        self._told: set[bytes] = set()  # since it was reopened
        try:
            self._final = self._driver.start()
        except BaseException:
            self._release()
            raise
        if self._final is None:
            self._turn(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def finished(self) -> bool:
        """Whether the budget, or a small discrete space, is used up."""
        return self._final is not None and self._final.finished

    @property
    def result(self) -> Result:
        """The `Result` so far."""
        return self._final or self._driver.result_so_far()

    def ask(self, count: int | None = None) -> Any:
        """Up to `count` points, one a row; by default all that are ready. Fewer come if values are still owed.

        That may be none. With `by_name` they are a list of dicts. With `seeded`, each of those also has its `seed`.
        """
        plan = self._driver.plan
        if count is None:
            count = sys.maxsize if plan.schedule == "sync" else sum(method.size for method in plan.algorithms)
        if not self.finished:
            self._turn(checks.whole_number("count", count, 0))
        points, self._caller.fresh = self._caller.fresh[:count], self._caller.fresh[count:]
        for tasks in points:
            self._hand_out(tasks)
        table = np.reshape([tasks[0].x for tasks in points], (len(points), len(self._form.variables)))
        if not self._form.by_name:
            return table
        return [self._form.variables.named(task.x[0]) | _seed_of(task) for task, *_ in points]

    def tell(self, points: Any, values: Any) -> None:
        """Give one point or a table of them, with every digit that `ask` gave, and a row of values for each.

        With objectives by name, a point's values are a mapping. With `cases`, they come in a mapping by case. NaN is
        a failure.
        """
        variables = len(self._driver.plan.form.variables)
        seeds = _seeds_in(points) if self._form.seeded else []
        try:
            points = in_order(points, self._driver.plan.form, "tell")
            table = np.array(points, dtype=float, ndmin=2)
            if not table.size:
                return
            outcomes = self._told_values.outcomes(table, values, single=np.ndim(points) == 1)
        except InputError:
            raise
        except (EvaluationError, TypeError, ValueError):
            raise InputError(
                f"tell needs {variables} numbers for each point and {self._driver.plan.form.returned} for its "
                "values, one point a row. Write NaN where an evaluation failed"
            ) from None
        keys = list(map(_key, table))
        missing = Counter(keys) - Counter({key: len(self._out.get(key, ())) for key in keys})
        seeded = [(key, seed) for key, seed in zip(keys, seeds, strict=False) if key in missing]
        if missing and not (self._driver.resumed and self._final is None and self._take_back(missing, seeded)):
            raise InputError(
                f"no value is owed for the point {np.frombuffer(next(iter(missing)))}. Tell each point once, with "
                "every digit that ask gave"
            )
        for key, by_case, seed in itertools.zip_longest(keys, outcomes, seeds):
            # A point may be out twice, with two seeds.
            twins = [_seed_of(tasks[0]).get(SEED) for tasks, _ in self._out[key]]
            tasks, asked = self._out[key].pop(twins.index(seed) if seed in twins else 0)
            if not self._out[key]:
                del self._out[key]
            for task in tasks:
                outcome = by_case[task.id % self._form.runs]
                outcome.times = np.array([asked, time.time()])
                self._caller.answered.append(task.ended(outcome, 0))
        self._owed -= len(keys)
        self._told.update(keys if self._driver.resumed else ())
        self._turn(0)

    def close(self) -> None:
        """Fold the run into its one file. A finished run does this itself, and an unclosed one loses nothing."""
        if self._final is not None or os.getpid() != self._driver.process:
            return
        shutdown = self._driver.host.scheduler.shutdown
        shutdown.begin(Stop(Ending.CLOSED), time.monotonic())
        try:
            self._final = self._driver.finish()
        finally:
            self._final = self._final or self._driver.result_so_far(shutdown.reason.ending)
            self._release()

    def _hand_out(self, tasks: list[Task]) -> None:
        self._out.setdefault(_key(tasks[0].x), []).append((tasks, time.time()))
        self._owed += 1

    def _take_back(self, missing: Counter[bytes], seeded: list[tuple[bytes, Any]]) -> bool:
        """Count points as handed out that an earlier `Optimizer` gave. Those that are not its own stay `missing`."""
        plan, matched, spare = self._driver.plan, [], []
        if plan.schedule == "sync":  # the same points are ready again
            self._turn(sys.maxsize)
        elif (plan.form.noisy or not missing.keys() & self._told) and plan.form.variables.allowed(
            _points(missing)
        ).all():
            # An async island proposes others now, and keeps no record of the old. They take the place of new ones.
            for tasks, key in self._stand_ins(missing, seeded):
                x = np.frombuffer(key)
                island = self._driver.host.scheduler.islands[tasks[0].island]
                island.substitute(tasks[0].indices.item(0), x)
                for task in tasks:
                    task.x = x[None]
        told_seeds = {seed for _, seed in seeded}
        for tasks in sorted(self._caller.fresh, key=lambda tasks: _seed_of(tasks[0]).get(SEED) not in told_seeds):
            if missing[key := _key(tasks[0].x)] > 0:
                missing[key] -= 1
                if not missing[key]:
                    del missing[key]
                matched.append(tasks)
            else:
                spare.append(tasks)
        if not missing:
            self._caller.fresh = spare
            for tasks in matched:
                self._hand_out(tasks)
        return not missing

    def _stand_ins(self, missing: Counter[bytes], seeded: list[tuple[bytes, Any]]) -> list[tuple[list[Task], bytes]]:
        """A fresh evaluation for each point. One that was run with a seed gets the id of that seed, if that is free."""
        plan, keys = self._driver.plan, list(missing.elements())
        self._turn(len(keys))
        if seeded:
            ids = np.arange(plan.budget - self._driver.host.scheduler.unspent + MOST_OUT)
            for id in ids[np.isin(seeds_of(plan.seed, ids), [seed or 0 for _, seed in seeded])].tolist():
                while not any(
                    own.island == id % plan.islands and own.ids[0] >= id * plan.form.runs
                    for own, *_ in self._caller.fresh
                ):
                    count = len(self._caller.fresh)
                    self._turn(count + 1)
                    if len(self._caller.fresh) == count:
                        break
        fresh, pairs = (
            {_seed_of(tasks[0]).get(SEED, -place - 1): tasks for place, tasks in enumerate(self._caller.fresh)},
            [],
        )
        for key, seed in seeded:
            if seed in fresh and key in keys:
                keys.remove(key)
                pairs.append((fresh.pop(seed), key))
        return [*pairs, *zip(fresh.values(), keys, strict=False)]

    def _turn(self, wanted: int) -> None:
        if self._final is not None:
            raise InputError("this Optimizer is closed; make a new one to carry on from its output")
        scheduler = self._driver.host.scheduler
        self._caller.slots = (self._owed + max(wanted, len(self._caller.fresh))) * self._form.runs
        try:
            self._driver.host.turn(0.0)
        except BaseException:
            if not scheduler.runner.pending:  # else Ctrl-C only ended the wait for a step, and the next call waits on
                self.close()
            raise
        try:
            if scheduler.shutdown.begun:
                self.close()
        except RunError:
            if scheduler.shutdown.reason.ending != Ending.ALL_FAILED:
                raise
            raise RunError(
                "all of the first values were NaN, so the run stopped. Check how they are computed"
            ) from None


def _seed_of(task: Task) -> dict[str, int]:
    return {} if task.seeds is None else {SEED: task.seeds.item()}


def _seeds_in(points: Any) -> list[Any]:
    """Of the dicts that `ask` gave, if that is what they are."""
    entries = points if isinstance(points, list | tuple) else [points]
    return (
        [point.get(SEED) for point in entries]
        if all(isinstance(point, dict) and np.ndim(point.get(SEED, 0)) == 0 for point in entries)
        else []
    )


def _points(keys: Counter[bytes]) -> Array:
    return np.array([np.frombuffer(key) for key in keys.elements()])


def _key(point: Array) -> bytes:
    return bytes((point + 0.0).tobytes())  # adding zero makes -0.0 equal 0.0
