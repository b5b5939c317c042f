"""The workers that a run's options ask for, and what the user is told about their number."""

import math
import time
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from pathlib import Path

from skerry.algorithms import ranking
from skerry.errors import InputError, warn
from skerry.farm.calls import Objective
from skerry.farm.dask.cluster import client_of
from skerry.farm.dask.health import ElasticPool
from skerry.farm.dask.pool import DaskPool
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
from skerry.problems.valueless import with_infinity
from skerry.runs.compatibility import as_resumed
from skerry.runtime.advice import advice, capacity
from skerry.runtime.cluster.seats import Seat
from skerry.runtime.options import MOST_WORKERS, Options
from skerry.runtime.progress import show_tip
from skerry.runtime.scheduler import Placement

STOLEN_WORK_SECONDS = 0.01  # within which another host has usually sent a point
EARLIER_CONTROLS = 3  # one may have stopped working for reasons of its own, such as an edit of the model
# The problem that `skerry run` is solving, whose advice takes the form of a job file.
job_problem: ContextVar[Problem | None] = ContextVar("job_problem", default=None)


def make_pool(
    options: Options, problem: Problem, plan: Plan, folders: Path, seat: Seat | None = None, *, launched: bool
) -> Pool:
    """No process starts before its first task."""
    function = problem.function
    if external := isinstance(function, Command):
        function = Program(function, plan.form, folders)
    chunk_seconds = options.policy(problem).chunk_seconds
    objective = Objective(function, plan.form, vectorized=bool(problem.vectorized), chunk_seconds=chunk_seconds)
    if client_of(options.executor) is not None:
        return _dask_pool(objective, options, problem, plan, launched=launched)
    if options.executor is not None:
        size = _known_size(options) or _open_size(problem, plan, options.output)
        return ExecutorPool(objective, options.executor, size)
    slots = options.workers or 1
    crowded = slots > 1 or launched
    if options.isolate or (options.isolate is None and (crowded or external or options.timeout or options.gpus)):
        return ProcessPool(objective, slots, options.timeout, seat.variables if seat else lambda worker: {})
    # Under MPI even one evaluation needs a thread, or the rank could not answer its peers meanwhile.
    return ExecutorPool(objective, Threads(), slots) if crowded else InlinePool(objective)


def _dask_pool(objective: Objective, options: Options, problem: Problem, plan: Plan, *, launched: bool) -> Pool:
    counted = bool(plan.parallel and plan.parallel[0].counted)
    demand = (options.workers or 0) if counted else capacity(problem, as_resumed(plan, options.output))
    needs_process = options.timeout or options.gpus or isinstance(problem.function, Command)
    pool = DaskPool(
        objective,
        options.executor,
        most=options.workers or (max(demand, 1) if launched else MOST_WORKERS),
        demand=demand,
        timeout=options.timeout,
        isolate=True if needs_process and options.isolate is None else options.isolate,
        gpus=options.gpus,
    )
    if counted and not (pool.slots or options.workers):
        raise InputError(
            'the Dask cluster has no workers yet to count for parallel="workers". '
            "Wait for them, or give a number, such as parallel=16"
        )
    # Each rank's workers are numbered in advance, and a count is recorded for good.
    pool.slots = pool.workers.most if launched or (counted and options.workers) else max(pool.slots, 1)
    return pool


def checked_pool(pool: Pool, plan: Plan, placement: Placement, policy: Policy, controls: list[Control]) -> CheckedPool:
    kind = partial(ElasticPool, pool, pool.workers) if isinstance(pool, DaskPool) else partial(CheckedPool, pool)
    return kind(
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
            controls = [Control(float(f[0]), 0.0, x) for x, f in zip(points.x, with_infinity(points), strict=True)]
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
    elastic = client_of(options.executor) is not None
    if not (workers and (elastic or _known_size(options))):
        return ""
    if not (found := advice(problem, plan, workers, job_file=job_file)) or (elastic and not found.idle):
        return ""  # more workers may be on their way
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
