"""Whether a job's width suits its workers, and the line that would make it."""

import math
from dataclasses import replace
from typing import NamedTuple, cast

from skerry.algorithms.base import Algorithm, State
from skerry.algorithms.overlapping import DEFAULT_PARALLEL, Overlapping
from skerry.algorithms.search import Search
from skerry.islands.plan import MOST_PARALLEL, Plan, Width
from skerry.islands.study import page_size
from skerry.problems.problem import Problem

LEAST_ROUNDS = 10  # of `parallel` points in a budget; with fewer, most points are chosen before much is known
SURPLUS = 2  # a search up to this many times as wide as its workers loses too little to mention
BATCHES_OUT = 3  # of a default, about. A vectorised call never spans two


class Advice(NamedTuple):
    text: str
    idle: bool = False  # whether another setting would put idle workers to use. Otherwise it is only a tip


def advice(problem: Problem, plan: Plan, workers: int, *, job_file: bool) -> Advice | None:
    """`plan` is the one that will run, with what its run file holds."""
    if plan.design:
        return _for_study(problem, plan, workers)
    filled, runs = _filled(problem, plan), plan.form.runs
    follows = any(algorithm._follows_parallel for algorithm in plan.algorithms)
    if filled < workers:
        if follows and problem.vectorized is not True:
            return _wider(problem, plan, workers, job_file)
        return Advice(
            f"the islands can fill only {filled:,} of the {workers:,} workers. "
            f"To use them all, {_other_cure(problem, plan, follows)}",
            idle=True,
        )
    if plan.budget * runs < workers:
        return Advice(f"a budget of {plan.budget:,} can fill only {plan.budget * runs:,} of the {workers:,} workers")
    # A wide call may cost no more than a narrow one, and an async default asks only when a worker is free.
    if not follows or problem.vectorized or plan.schedule == "async":
        return None
    enough, affordable = _enough(problem, plan, workers), _affordable(plan)
    if _filled(problem, _at(plan, affordable)) < min(filled, workers) and plan.parallel:
        return Advice(
            f"a budget of {plan.budget:,} leaves a search for {filled:,} workers few rounds to learn from. "
            f"For a better answer, raise budget to {LEAST_ROUNDS * enough:,}, or {_line(affordable, job_file)}"
        )
    if SURPLUS * _filled(problem, _at(plan, enough)) < filled:
        return Advice(
            f"the search is made for {filled:,} workers, and has {workers:,}. "
            f"To need fewer evaluations, {_line(enough, job_file)}"
        )
    return None


def capacity(problem: Problem, plan: Plan) -> int:
    """The most calls that the islands have out at once, at any of the run's widths."""
    if plan.design:
        return min(_study_calls(problem, plan), MOST_PARALLEL)
    total, earlier = 0, [_at(plan, width.workers) for width in plan.parallel]
    for own in [*earlier, *[_at(plan, 0)] * (not plan.parallel or plan.parallel[0].since > 0)]:
        search = _search(own)
        calls = (
            # Its last batch may reach past the window.
            algorithm.window(search) + algorithm.width(search) * (not search.eager)
            if isinstance(algorithm, Overlapping)
            else _calls(problem, algorithm, search)
            for algorithm in plan.algorithms
        )
        total = max(total, sum(calls))
    return plan.form.runs * total


def _for_study(problem: Problem, plan: Plan, workers: int) -> Advice | None:
    if (calls := _study_calls(problem, plan)) >= workers:
        return None
    text = f"the study can fill only {calls:,} of the {workers:,} workers"
    if calls < plan.budget * plan.form.runs:
        return Advice(f"{text}. To use more, cap the rows of a call with a lower vectorized=N", idle=True)
    return Advice(text)


def _study_calls(problem: Problem, plan: Plan) -> int:
    """All of them can be out at once."""
    rows = min(page_size(plan.islands), math.inf if problem.vectorized is True else problem.vectorized or 1)
    return plan.form.runs * sum(math.ceil(plan.share(island) / rows) for island in range(plan.islands))


def _wider(problem: Problem, plan: Plan, workers: int, job_file: bool) -> Advice:
    filled, enough, affordable = _filled(problem, plan), _enough(problem, plan, workers), _affordable(plan)
    text = f"the search keeps only about {filled:,} of the {workers:,} workers busy. To use them all, "
    if enough <= affordable:
        return Advice(text + _line(enough, job_file), idle=True)
    text += f"raise budget to {LEAST_ROUNDS * enough:,} and {_line(enough, job_file)}"
    suited = max(filled, _filled(problem, _at(plan, affordable)))
    text += f". A budget of {plan.budget:,} suits about {suited:,} workers"
    return Advice(text + f", with parallel{' = ' if job_file else '='}{affordable}" * (suited > filled), idle=True)


def _other_cure(problem: Problem, plan: Plan, follows: bool) -> str:
    if follows:
        return "cap the rows of a call with vectorized=N, and set parallel to N times the workers"
    if plan.schedule == "async":
        return "raise islands or population"
    if problem.vectorized:
        return "raise islands, or cap the rows of a call with vectorized=N"
    return "raise islands, population or batch"


def _line(parallel: int, job_file: bool) -> str:
    return f"put `parallel = {parallel}` at the top of the job file" if job_file else f"pass parallel={parallel}"


def _affordable(plan: Plan) -> int:
    return max(DEFAULT_PARALLEL, plan.budget // LEAST_ROUNDS)


def _enough(problem: Problem, plan: Plan, workers: int) -> int:
    """The `parallel` that fills them. It is shared among all islands, also those that take no notice of it."""
    search, rows = _search(plan), int(problem.vectorized) or 1
    others = [_calls(problem, algorithm, search) for algorithm in plan.algorithms if not algorithm._follows_parallel]
    calls = max(1, math.ceil(workers / plan.form.runs) - sum(others))
    if others or rows > 1:
        calls = plan.islands * math.ceil(calls / (plan.islands - len(others)))
    return min(calls * rows, MOST_PARALLEL)


def _filled(problem: Problem, plan: Plan) -> float:
    """How many workers the islands keep busy."""
    search = _search(plan)
    if search.eager and any(isinstance(algorithm, Overlapping) for algorithm in plan.algorithms):
        return math.inf
    return plan.form.runs * sum(_calls(problem, algorithm, search) for algorithm in plan.algorithms)


def _calls(problem: Problem, algorithm: Algorithm[State], search: Search) -> int:
    if search.eager:
        return algorithm.size
    points = cast(Overlapping[State], algorithm).width(search) if algorithm._follows_parallel else algorithm.parallelism
    calls = 1 if problem.vectorized is True else math.ceil(points / (problem.vectorized or 1))
    return max(calls, min(points, BATCHES_OUT)) if isinstance(algorithm, Overlapping) else calls


def _at(plan: Plan, parallel: int) -> Plan:
    return replace(plan, parallel=(Width(0, parallel),))


def _search(plan: Plan) -> Search:
    """Of any island, at the latest width."""
    parallel = plan.parallel_at(plan.parallel[-1].since) if plan.parallel else 0
    return Search(
        plan.form, plan.initial[:0], plan.share(0), 0, plan.islands, parallel=parallel, eager=plan.schedule == "async"
    )
