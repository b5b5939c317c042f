"""The door to a run."""

import inspect
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import fields
from typing import Any

from skerry import checks
from skerry.errors import InputError
from skerry.farm.environment import one_blas_thread
from skerry.farm.pickling import refuse_while_loading
from skerry.islands.migration import Migration
from skerry.islands.result import Result
from skerry.problems.foreign import as_problem
from skerry.problems.problem import Problem
from skerry.problems.scipy_form import SCIPY_SETTINGS
from skerry.runtime.cluster.connect import connect
from skerry.runtime.cluster.link import is_shared
from skerry.runtime.driver import Driver
from skerry.runtime.options import Options
from skerry.runtime.signals import Signals


def solve(
    problem: Problem | Any,
    *,
    budget: int | None = None,
    algorithm: Any = "auto",
    parallel: int | str | None = None,
    population: int | Sequence[int] | None = None,
    islands: int | None = None,
    migration: Migration | None = None,
    seed: int | None = None,
    initial: Any = None,
    reuse: Any = None,
    schedule: str = "sync",
    workers: int | None = None,
    executor: Executor | Any = None,
    isolate: bool | None = None,
    gpus: int | None = None,
    output: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = 60.0,
    history: bool = True,
    progress: bool | None = None,
    target: float | None = None,
    time_limit: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    grace_seconds: float | None = None,
    timeout: float | None = None,
    retries: int = 0,
    on_failure: str = "continue",
    outage_seconds: float = 600.0,
    **unknown: Any,
) -> Result:
    """Optimise a `Problem`, or one of pymoo's or pygmo's, and return a `Result`.

    Under an MPI launcher every rank calls this with the same job, and every rank gets the result.

    These settings decide the answer. None of their defaults depends on the number of workers.

    budget: evaluations in all. Required. With cases it counts designs.
    algorithm: a name, the result of `algorithms.create`, an instance of your own `Algorithm`, or a list of these that
        is dealt round the islands. "sobol", "latin-hypercube" and "grid" run a study, with no search.
    parallel: how many workers the default search is to keep busy; 8 an island if absent. 1 needs the fewest
        evaluations, and "workers" takes the count of the first start. It may be changed on a resume.
    population: of each island whose algorithm does not set its own; a list is dealt round the islands.
    islands: by default one for each algorithm listed. Each has an equal share of the budget.
    migration: a `Migration`. By default, what suits the algorithms.
    seed: drawn and recorded if absent.
    initial: starting points, dealt round the islands: one a row, values with names, or the path of a CSV or of
        another run's file. Of a minimax problem: designs, each with or without a scenario after it.
    reuse: run files, or tables with values. Their rows are known from the start, and cost no budget.
    schedule: "sync" gives the same bits on any workers. "async" uses each result as it arrives, so no island waits
        for its slowest evaluation. That gives up equal bits, and nothing else.

    These do not:

    workers: evaluations at once on this machine, or on each rank; 1 if absent. -1 shares out all usable cores. With
        an executor it caps the evaluations at once.
    executor: a Dask `Client` to evaluate in place of local processes. Or any `concurrent.futures.Executor`, which
        allows no `timeout` or `gpus`, and where a crash of its worker stops the run.
    isolate: one worker with no launcher and no timeout calls a function in this process, where a debugger works and a
        segfault ends the run. True evaluates in other processes even then, and False never does.
    gpus: how many of the visible GPUs each worker gets as its own. It implies `isolate`.
    output: the path of the run file. If it exists, the run carries on from it. Without it nothing is saved.
    checkpoint_seconds: how often states are saved. Results are journalled at once in any case.
    history: False leaves the table of evaluations out of the run file. A damaged state cannot then be rebuilt.
    progress: whether to show it on standard error. By default for `skerry run`, and for a script on a terminal.
    target: finish at the first feasible value this good. It needs one objective and no scenarios.
    time_limit: stop after this many seconds, and drop the running evaluations.
    callback: called with the `Result` so far after each step, on rank 0. A true value stops the run.
    grace_seconds: how long running evaluations may still take after USR1. By default `SKERRY_GRACE_SECONDS`, or 60.
    timeout: seconds after which one call of the objective is killed, and counts as failed.
    retries: further tries of a failed evaluation. They do not count towards the budget.
    on_failure: "continue", or "stop" to end the run at the first failed evaluation.
    outage_seconds: how long to wait for a broken environment, such as a licence server, to come back.

    Raises `InputError` before any evaluation, `RunError` if the run cannot go on, and `Paused` after a signal.
    """
    given = {name: value for name, value in locals().items() if name in SETTINGS}
    refuse_while_loading()
    problem, (decisive, options) = as_problem(problem), _sorted_settings(given | unknown)
    link = connect(options.executor)
    try:
        with Signals() as signals, one_blas_thread():
            driver = Driver(problem, decisive, options, link=link, signals=signals)
            with closing(driver):
                if (stored := driver.start()) is not None:
                    return stored
                driver.host.run()
                return driver.finish()
    except BaseException as error:
        if not is_shared(error):
            link.abort()
        raise
    finally:
        link.close()


SETTINGS = {
    name: entry.default
    for name, entry in inspect.signature(solve).parameters.items()
    if entry.kind is entry.KEYWORD_ONLY
}


def _sorted_settings(given: dict[str, Any]) -> tuple[dict[str, Any], Options]:
    """Those that decide the answer, and the rest."""
    for name in given.keys() & inspect.signature(Problem).parameters:
        raise InputError(f"{name} describes the problem: use solve(Problem(function, bounds, {name}=...), ...)")
    if hints := [f"  {name}: {SCIPY_SETTINGS[name]}" for name in given if name in SCIPY_SETTINGS]:
        raise InputError("\n".join(["these settings of SciPy have another form here:", *hints]))
    checks.known_keys("setting", given, SETTINGS)
    settings = SETTINGS | given
    options = Options(**{field.name: settings.pop(field.name) for field in fields(Options)})
    return settings, options


def check_settings(problem: Problem, given: dict[str, Any]) -> None:
    """Refuse what `solve` would refuse, without starting anything."""
    with closing(Driver(problem, *_sorted_settings(given))) as driver:
        driver.check()
