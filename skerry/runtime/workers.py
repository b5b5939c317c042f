"""The workers that a run's options ask for, and what the user is told about their number."""

import math
import time
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path

from skerry.algorithms import ranking
from skerry.errors import InputError, warn
from skerry.farm.calls import Objective
from skerry.farm.evidence import Control, Evidence
from skerry.farm.executors import ExecutorPool, Threads
from skerry.farm.health import CheckedPool
from skerry.farm.policy import Policy
from skerry.farm.pool import InlinePool, Pool
from skerry.farm.processes import ProcessPool
from skerry.islands.plan import Plan
from skerry.islands.snapshot import Snapshot
from skerry.problems.population import FIRST_REUSED_ID
from skerry.problems.problem import Problem
from skerry.problems.programs.command import Command
from skerry.problems.programs.program import Program
from skerry.problems.seeds import seeds_of
from skerry.runs.compatibility import as_resumed
from skerry.runtime.advice import advice, capacity
from skerry.runtime.options import Options
from skerry.runtime.progress import show_tip
from skerry.runtime.scheduler import Placement

STOLEN_WORK_SECONDS = 0.01  # within which another host has usually sent a point
EARLIER_CONTROLS = 3  # one may have stopped working for reasons of its own, such as an edit of the model
# The problem that `skerry run` is solving, whose advice takes the form of a job file.
job_problem: ContextVar[Problem | None] = ContextVar("job_problem", default=None)


def make_pool(options: Options, problem: Problem, plan: Plan, folders: Path, *, launched: bool) -> Pool:
    """No process starts before its first task."""
    function = problem.function
    if external := isinstance(function, Command):
        function = Program(function, plan.form, folders)
    chunk_seconds = options.policy(problem).chunk_seconds
    objective = Objective(function, plan.form, vectorized=bool(problem.vectorized), chunk_seconds=chunk_seconds)
    if options.executor is not None:
        size = _known_size(options) or _open_size(problem, plan, options.output)
        return ExecutorPool(objective, options.executor, size)
    slots = options.workers or 1
    crowded = slots > 1 or launched
    if options.isolate or (options.isolate is None and (crowded or external or options.timeout)):
        return ProcessPool(objective, slots, options.timeout)
    # Under MPI even one evaluation needs a thread, or the rank could not answer its peers meanwhile.
    return ExecutorPool(objective, Threads(), slots) if crowded else InlinePool(objective)


def checked_pool(pool: Pool, plan: Plan, placement: Placement, policy: Policy, controls: list[Control]) -> CheckedPool:
    return CheckedPool(
        pool,
        plan.form,
        policy,
        Evidence(plan.form, controls),
        time.monotonic,
        first_control_id=plan.budget + placement.first_worker,
        work_seconds=STOLEN_WORK_SECONDS if placement.hosts > 1 else 0.0,
    )


def earlier_controls(plan: Plan, snapshots: list[Snapshot]) -> list[Control] | None:
    """Good points of the earlier starts. None if nothing succeeded in those."""
    for number, snapshot in enumerate(snapshots):
        if snapshot.evaluations > snapshot.failures + snapshot.unused.failures:
            points = snapshot.result(plan.form, plan.front_limit, number, plan.islands).archive
            # A row of another run may never have worked here. Only if it has no others does it serve.
            own = ~points.failed & (True if points.ids is None else points.ids > FIRST_REUSED_ID)
            points = points[own if own.any() else ~points.failed]
            points = points[ranking.best_first(points)[:EARLIER_CONTROLS]]
            controls = [Control(float(f[0]), 0.0, x) for x, f in zip(points.x, points.f, strict=True)]
            if plan.form.seeded and points.ids is not None:
                seeds = seeds_of(plan.seed, points.ids)[:, None]
                return [control._replace(seeds=seed) for control, seed in zip(controls, seeds, strict=True)]
            return controls
    return None


def with_counted_workers(plan: Plan, workers: int) -> Plan:
    """Fills in parallel="workers"."""
    if not (plan.parallel and plan.parallel[0].counted):
        return plan
    if not workers:
        raise InputError(
            'an Optimizer has no workers to count for parallel="workers". '
            "Give the number of points that you evaluate at once, such as parallel=16"
        )
    designs = math.ceil(workers / plan.form.runs)  # each case of a design takes a worker
    return replace(plan, parallel=(plan.parallel[0]._replace(workers=designs),))


def advise(problem: Problem, plan: Plan, options: Options, workers: int) -> str:
    """Warns of idle workers. A mere tip is no warning: a job file's user sees it now, and a script's is returned."""
    job_file = job_problem.get() is problem
    if not (workers and _known_size(options)) or not (found := advice(problem, plan, workers, job_file=job_file)):
        return ""
    if found.idle:
        warn(found.text)
    elif not job_file:
        return found.text
    elif options.progress:
        show_tip(found.text)
    return ""


def _known_size(options: Options) -> int | None:
    """Of the executors, only the standard ones tell theirs."""
    return options.workers or (1 if options.executor is None else getattr(options.executor, "_max_workers", None))


def _open_size(problem: Problem, plan: Plan, output: Path | None) -> int:
    """An executor of unknown size gets all the points there are, and queues them."""
    if plan.parallel and plan.parallel[0].counted:
        raise InputError('this executor does not tell its size, which parallel="workers" needs. Add workers=N')
    return capacity(problem, as_resumed(plan, output))
