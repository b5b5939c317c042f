"""The workers that a run's options ask for, and how many of them its islands can fill."""

import math
import time
from pathlib import Path

from skerry.algorithms import ranking
from skerry.errors import warn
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
from skerry.runtime.options import Options
from skerry.runtime.scheduler import Placement

STOLEN_WORK_SECONDS = 0.01  # within which another host has usually sent a point
EARLIER_CONTROLS = 3  # one may have stopped working for reasons of its own, such as an edit of the model


def make_pool(options: Options, problem: Problem, plan: Plan, folders: Path, *, launched: bool) -> Pool:
    """No process starts before its first task."""
    function = problem.function
    if external := isinstance(function, Command):
        function = Program(function, plan.form, folders)
    chunk_seconds = options.policy(problem).chunk_seconds
    objective = Objective(function, plan.form, vectorized=bool(problem.vectorized), chunk_seconds=chunk_seconds)
    if options.executor is not None:
        # Only the standard pools tell their size. Any other gets all the points there are, and queues them.
        size = getattr(options.executor, "_max_workers", None) or capacity(problem, plan)
        return ExecutorPool(objective, options.executor, options.workers or size)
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


def capacity(problem: Problem, plan: Plan) -> int:
    """How many workers the islands can fill."""
    if plan.schedule == "async":
        return plan.form.runs * sum(algorithm.size for algorithm in plan.algorithms)
    if problem.vectorized is True:
        return plan.form.runs * plan.islands
    return plan.form.runs * sum(
        math.ceil(algorithm.parallelism / (problem.vectorized or 1)) for algorithm in plan.algorithms
    )


def warn_of_idle_workers(problem: Problem, plan: Plan, workers: int) -> None:
    if plan.schedule == "sync" and (most := capacity(problem, plan)) < workers:
        cure = (
            "islands, or cap the rows of a call with vectorized=N"
            if problem.vectorized
            else "islands, population or batch"
        )
        warn(f"the islands can fill only {most} of the {workers} workers. To use them all, raise {cure}")
