"""The settings that do not decide the answer, checked."""

import inspect
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from skerry import checks
from skerry.errors import InputError
from skerry.farm.calls import CHUNK_SECONDS, LONG_CHUNK_SECONDS
from skerry.farm.dask.cluster import client_of
from skerry.farm.environment import usable_cores
from skerry.farm.policy import Policy
from skerry.problems.problem import Problem
from skerry.problems.programs.command import Command
from skerry.runs.output import output_path

MOST_WORKERS = 100_000
# How a batch script talks to the run that it starts, be that a job file's or a script's.
GRACE_VARIABLE = "SKERRY_GRACE_SECONDS"
STALL_VARIABLE = "SKERRY_STALL_FILE"


@dataclass
class Options:
    """As the user gave them, until `check`. `solve` says what each means."""

    workers: Any = None
    executor: Any = None
    isolate: Any = None
    gpus: Any = None
    output: Any = None
    checkpoint_seconds: Any = 60.0
    history: Any = True
    progress: Any = False
    target: Any = None
    time_limit: Any = None
    callback: Callable[..., Any] | None = None
    grace_seconds: Any = None
    timeout: Any = None
    retries: Any = 0
    on_failure: Any = "continue"
    outage_seconds: Any = 600.0

    def check(self, problem: Problem) -> None:
        """Replaces each value by its clean form."""
        if checks.is_number(self.workers) and self.workers == -1:
            self.workers = usable_cores()
        elif self.workers is not None:
            self.workers = checks.whole_number("workers (or -1 for all cores)", self.workers, most=MOST_WORKERS)
        self.isolate = None if self.isolate is None else checks.flag("isolate", self.isolate)
        self.gpus = None if self.gpus is None else checks.whole_number("gpus (for each worker)", self.gpus, 0)
        self.output = None if self.output is None else output_path(self.output)
        self.checkpoint_seconds = checks.real_number("checkpoint_seconds", self.checkpoint_seconds, 0)
        self.history = checks.flag("history", self.history)
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self.progress = on_terminal if self.progress is None else checks.flag("progress", self.progress)
        for name in ("time_limit", "timeout"):
            if (seconds := getattr(self, name)) is not None:
                setattr(self, name, checks.real_number(f"{name} (in seconds)", seconds, positive=True))
        self.grace_seconds = checks.real_number("grace_seconds", _grace(self.grace_seconds), 0, 10**6)
        self.outage_seconds = checks.real_number("outage_seconds", self.outage_seconds, 0)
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
        on_dask = client_of(self.executor) is not None
        if self.executor is None or on_dask:
            if self.isolate is False and (self.timeout or (external and not on_dask)):
                need = "timeout" if self.timeout else "a command"
                raise InputError(f"{need} needs processes that can be killed; leave isolate out")
            if self.isolate is False and self.gpus:
                raise InputError("gpus needs a process for each worker; leave isolate out")
        elif not callable(getattr(self.executor, "submit", None)) or isinstance(self.executor, type):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, not {self.executor!r}. "
                "For a Dask cluster or its address, give distributed.Client(cluster)"
            )
        elif self.timeout or self.isolate or self.gpus:
            need = "timeout" if self.timeout else "isolate" if self.isolate else "gpus"
            raise InputError(f"{need} cannot apply to an executor's workers; use workers=N, or a Dask client")

    def describe(self) -> dict[str, Any]:
        """Those that can end a run or an evaluation early. A resume may change them."""
        return {
            name: getattr(self, name)
            for name in ("target", "time_limit", "timeout", "retries", "on_failure", "outage_seconds")
        }

    def policy(self, problem: Problem) -> Policy:
        block = sys.maxsize if problem.vectorized is True else int(problem.vectorized)
        chunk_seconds = CHUNK_SECONDS if self.output or self.timeout else LONG_CHUNK_SECONDS
        return Policy(block, chunk_seconds, self.retries, self.on_failure == "stop", self.outage_seconds, self.target)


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
