"""The settings that do not decide the answer, checked, and the workers that they ask for."""

import inspect
import math
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skerry import checks
from skerry.errors import InputError
from skerry.farm.calls import CHUNK_SECONDS, LONG_CHUNK_SECONDS, Objective
from skerry.farm.environment import usable_cores
from skerry.farm.executors import ExecutorPool, Threads
from skerry.farm.pool import InlinePool, Pool
from skerry.farm.processes import ProcessPool
from skerry.farm.queue import Rules
from skerry.islands.plan import Plan
from skerry.problems.problem import Problem
from skerry.problems.programs.command import Command, Program
from skerry.runtime.scheduler import Policy

MOST_WORKERS = 100_000
# How a batch script talks to the run that it starts, be that a job file's or a script's.
GRACE_VARIABLE = "SKERRY_GRACE_SECONDS"
STALL_VARIABLE = "SKERRY_STALL_FILE"


@dataclass
class Options:
    workers: Any
    executor: Any
    isolate: Any
    output: Any
    checkpoint_seconds: Any
    history: Any
    progress: Any
    target: Any
    time_limit: Any
    callback: Callable[..., Any] | None
    grace_seconds: Any
    timeout: Any
    retries: Any
    on_failure: Any

    def check(self, problem: Problem) -> None:
        """Replaces each value by its clean form."""
        if checks.is_number(self.workers) and self.workers == -1:
            self.workers = usable_cores()
        elif self.workers is not None:
            self.workers = checks.whole_number("workers (or -1 for all cores)", self.workers, most=MOST_WORKERS)
        self.isolate = None if self.isolate is None else checks.flag("isolate", self.isolate)
        self.output = None if self.output is None else output_path(self.output)
        self.checkpoint_seconds = checks.real_number("checkpoint_seconds", self.checkpoint_seconds, 0)
        self.history = checks.flag("history", self.history)
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self.progress = on_terminal if self.progress is None else checks.flag("progress", self.progress)
        for name in ("time_limit", "timeout"):
            if (seconds := getattr(self, name)) is not None:
                setattr(self, name, checks.real_number(f"{name} (in seconds)", seconds, positive=True))
        self.grace_seconds = checks.real_number("grace_seconds", _grace(self.grace_seconds), 0, 10**6)
        self.retries = checks.whole_number("retries", self.retries, 0)
        self.on_failure = checks.choice("on_failure", self.on_failure, ("continue", "stop"))
        if self.callback is not None and not _takes_one_argument(self.callback):
            raise InputError(f"callback must be a function of one argument, the Result so far, not {self.callback!r}")
        if self.target is not None:
            self.target = checks.real_number("target", self.target)
            if problem._form.objectives > 1 or problem._form.scenario_variables:
                raise InputError("target needs one objective and no scenarios; use callback to stop this run")
        self._check_isolation(problem)

    def _check_isolation(self, problem: Problem) -> None:
        external = isinstance(problem.function, Command)
        if external and problem.vectorized:
            raise InputError("a command evaluates one point at a time; leave vectorized out")
        if self.executor is None:
            if self.isolate is False and (self.timeout or external):
                need = "timeout" if self.timeout else "a command"
                raise InputError(f"{need} needs processes that can be killed; leave isolate out")
        elif not callable(getattr(self.executor, "submit", None)) or isinstance(self.executor, type):
            raise InputError(f"executor must be a concurrent.futures.Executor, not {self.executor!r}")
        elif self.timeout or self.isolate:
            need = "timeout" if self.timeout else "isolate"
            raise InputError(f"{need} cannot apply to an executor's workers; use workers=N in place of executor")

    def describe(self) -> dict[str, Any]:
        """Those that can end a run or an evaluation early. A resume may change them."""
        return {name: getattr(self, name) for name in ("target", "time_limit", "timeout", "retries", "on_failure")}

    def policy(self, problem: Problem) -> Policy:
        block = sys.maxsize if problem.vectorized is True else int(problem.vectorized)
        rules = Rules(self.retries, block, self._chunk_seconds)
        return Policy(rules, self.target, self.on_failure == "stop", self.output is not None)

    @property
    def _chunk_seconds(self) -> float:
        return CHUNK_SECONDS if self.output or self.timeout else LONG_CHUNK_SECONDS

    def pool(self, problem: Problem, plan: Plan, folders: Path, *, launched: bool) -> Pool:
        """No process starts before its first task."""
        function = problem.function
        if external := isinstance(function, Command):
            function = Program(function, plan.form, folders)
        objective = Objective(
            function, plan.form, vectorized=bool(problem.vectorized), chunk_seconds=self._chunk_seconds
        )
        if self.executor is not None:
            # Only the standard pools tell their size. Any other gets all the points there are, and queues them.
            size = getattr(self.executor, "_max_workers", None) or capacity(problem, plan)
            return ExecutorPool(objective, self.executor, self.workers or size)
        slots = self.workers or 1
        crowded = slots > 1 or launched
        if self.isolate or (self.isolate is None and (crowded or external or self.timeout)):
            return ProcessPool(objective, slots, self.timeout)
        # Under MPI even one evaluation needs a thread, or the rank could not answer its peers meanwhile.
        return ExecutorPool(objective, Threads(), slots) if crowded else InlinePool(objective)


def capacity(problem: Problem, plan: Plan) -> int:
    """How many workers the islands can fill."""
    if plan.schedule == "async":
        return sum(algorithm.size for algorithm in plan.algorithms)
    if problem.vectorized is True:
        return plan.islands
    return sum(math.ceil(algorithm.parallelism / (problem.vectorized or 1)) for algorithm in plan.algorithms)


def output_path(output: Any) -> Path:
    if not isinstance(output, str | os.PathLike) or not os.fspath(output) or "\0" in str(output):
        raise InputError(f"output must be the path of a file, not {output!r}")
    # Absolute, because the objective may change the current folder.
    path = Path(os.path.realpath(os.path.expanduser(output)))
    if len(os.fsencode(path.name)) > 200:
        raise InputError("the name of the output is longer than 200 bytes; shorten it")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"the output {path} is a folder or a device; name a file, such as run.h5")
    if not os.path.isdir(path.parent):
        raise InputError(f"the output's folder {path.parent} does not exist; create it first")
    return path


def _takes_one_argument(function: Any) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    except ValueError:  # written in C, with no signature
        pass
    return True


def _grace(seconds: Any) -> Any:
    if seconds is not None:
        return seconds
    try:
        return float(os.environ.get(GRACE_VARIABLE) or 60)
    except ValueError:
        raise InputError(f"{GRACE_VARIABLE} must be a number of seconds, not {os.environ[GRACE_VARIABLE]!r}") from None
