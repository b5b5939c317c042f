"""Makes a `Plan` from the user's settings, and refuses those that cannot work."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from skerry import checks
from skerry.algorithms import registry
from skerry.algorithms.base import LARGEST_POPULATION, Algorithm, SteadyState
from skerry.algorithms.defaults import auto
from skerry.algorithms.overlapping import Overlapping
from skerry.algorithms.studies.design import Design
from skerry.errors import InputError
from skerry.islands.migration import Migration
from skerry.islands.migration.exchange import REDISTRIBUTIONS
from skerry.islands.plan import MOST_COORDINATES, MOST_ISLANDS, MOST_PARALLEL, TYPO_BATCH, TYPO_EVALUATIONS, Plan, Width
from skerry.problems.formulation import Formulation
from skerry.problems.points import initial_points
from skerry.problems.requirements import ANCHORS, Requirements


def make_plan(
    form: Formulation,
    *,
    budget: Any,
    seed: Any,
    algorithm: Any = "auto",
    population: Any = None,
    islands: Any = None,
    migration: Any = None,
    initial: Any = None,
    schedule: Any = "sync",
    require: Any = (),
    reuse: Any = None,
    parallel: Any = None,
) -> Plan:
    """`reuse` is the `Reused` that was read from the user's files."""
    if budget is None:
        raise InputError("budget is missing: say how many evaluations the run may spend, such as budget = 10000")
    schedule = checks.choice("schedule", schedule, ("sync", "async"))
    algorithms, chosen = _deal(
        form, _listed("algorithm", algorithm), _listed("population", population), islands, schedule
    )
    entries = [
        *_listed("population", population),
        *(getattr(entry, "population", None) for entry in _listed("algorithm", algorithm)),
    ]
    sized = any(entry is not None for entry in entries)
    plan = Plan(
        form,
        algorithms,
        _migration(migration, algorithms, form),
        checks.whole_number("budget", budget, most=10**15),
        checks.whole_number("seed", seed, 0),
        points := initial_points(initial, form),
        schedule,
        f"population={population}, islands={islands}, migration={migration is not None}"
        if _is_auto(algorithm)
        else None,
        _first_evaluations(algorithms, sized, len(points)),
    )
    plan = _with_requirements(
        replace(plan, reused=reuse, chosen=chosen, parallel=_parallel(parallel, algorithms)),
        Requirements(require, form),
    )
    if any(isinstance(member, Design) for member in algorithms):
        return _as_study(plan)
    if sum(member.size for member in algorithms) * len(form.variables) > MOST_COORDINATES:
        raise InputError(f"the populations would hold over {MOST_COORDINATES:,} numbers; lower population")
    for island, member in enumerate(algorithms):
        if plan.graph.sources[island]:
            member.check_migration(*plan.exchange(island))
        if (given := len(plan.initial[island :: plan.islands])) > member.most_initial:
            raise InputError(
                f"island {island} would get {given} initial points, but its population is {member.size}. "
                "Give fewer points, or raise population or islands"
            )
    if plan.schedule == "async":
        _check_async(plan)
    return plan


def _as_study(plan: Plan) -> Plan:
    """It fills any workers and waits for nothing, so `parallel`, `schedule` and `migration` have nothing to decide."""
    if plan.design is None or any(member != plan.design for member in plan.algorithms):
        raise InputError(
            "all islands share a study's design, so it cannot go with another algorithm or other levels. "
            "Run the study alone, and give its file to the next run as reuse"
        )
    designs = (plan.design.sized(plan.form, plan._designed),) * plan.islands
    return replace(plan, algorithms=designs, migration=Migration("none"), schedule="sync", parallel=())


def with_study_counted(plan: Plan) -> Plan:
    """A grid's budget becomes its points, so that progress is true. The plan must have its `initial` and `reuse`."""
    if plan.design is None:
        return plan
    if plan.requirements and not plan.reused and not plan.sample.count(1):
        cure = "Narrow the bounds, or choose variables that need no require, such as a gap in place of its far end"
        cure = cure if plan.design.endless else 'Use more levels, or algorithm="sobol"'
        raise InputError(f"require allows none of the points that the {plan.design.name} study tried. {cure}")
    if plan.design.endless:
        return plan
    if (count := plan.sample.count()) > plan.budget:
        raise InputError(
            f"the grid has {count:,} points to run, and budget is {plan.budget:,}. "
            f'Raise budget to {count:,}, set fewer levels, or use algorithm="sobol"'
        )
    return replace(plan, budget=max(count, 1))


def _parallel(parallel: Any, algorithms: tuple[Algorithm[Any], ...]) -> tuple[Width, ...]:
    """The count of "workers" is filled in once they are known."""
    if parallel is None:
        return ()
    if not any(algorithm._follows_parallel or isinstance(algorithm, Design) for algorithm in algorithms):
        raise InputError(
            f"parallel sets the width of the default searches, and {algorithms[0].name} runs as published. "
            "Leave out algorithm, or leave out parallel and raise islands or population"
        )
    if isinstance(parallel, str):
        if parallel.strip().lower() != "workers":
            raise InputError(f'parallel must be a whole number or "workers", not {parallel[:200]!r}')
        return (Width(0, 0, counted=True),)
    return (Width(0, checks.whole_number("parallel", parallel, most=MOST_PARALLEL)),)


def _with_requirements(plan: Plan, requirements: Requirements) -> Plan:
    if not requirements:
        return plan
    for row in np.flatnonzero(~requirements.hold(plan.initial))[:1]:
        raise InputError(f"initial point {row} is not allowed by require; mend one of the two")
    known = [plan.initial]
    if reused := plan.reused:
        eligible = reused.eligible.copy()
        eligible[eligible] = requirements.hold(reused.x[eligible])
        plan = replace(plan, reused=replace(reused, eligible=eligible))
        known.append(plan.heirs.dealt(0, 1, ANCHORS))
    requirements.survey(plan.form.variables.encode(np.concatenate(known)))
    return replace(plan, requirements=requirements)


def _first_evaluations(algorithms: tuple[Algorithm[Any], ...], sized: bool, initial: int) -> int:
    """Equal for all islands, so that none waits for migrants from one that has stopped short of their round."""
    first = sum(algorithm.size if sized else min(algorithm.size, TYPO_BATCH) for algorithm in algorithms)
    return max(TYPO_EVALUATIONS // len(algorithms), math.ceil(max(first, initial) / len(algorithms)))


def _listed(name: str, value: Any) -> list[Any]:
    entries = list(value) if isinstance(value, list | tuple) else [value]
    if not entries:
        raise InputError(f"{name} is an empty list; give at least one")
    return entries


def _is_auto(entry: Any) -> bool:
    return isinstance(entry, str) and entry.strip().lower() == "auto"


def _prepared(entry: Any, population: Any, form: Formulation, schedule: str) -> Algorithm[Any]:
    if population is not None:
        population = checks.whole_number("population", population, most=LARGEST_POPULATION)
    if _is_auto(entry):
        entry = auto.choose(form, population, schedule)
    elif isinstance(entry, str):
        entry = registry.create(entry)
    elif not isinstance(entry, Algorithm):
        raise InputError(f"algorithm must be a name, the result of algorithms.create, or a list of these: {entry!r}")
    if entry.population is None and population is not None:
        entry = replace(entry, population=population)
    registry.check_solves(entry, form)
    return entry.prepared(form)


def _deal(
    form: Formulation, entries: list[Any], populations: list[Any], islands: Any, schedule: str
) -> tuple[tuple[Algorithm[Any], ...], tuple[int, ...]]:
    """Deal the algorithms and populations round the islands. An ensemble takes one island for each part."""
    least = max(len(entries), len(populations))
    wanted = None if islands is None else checks.whole_number("islands", islands, most=MOST_ISLANDS)
    dealt: list[Algorithm[Any]] = []
    turn, chosen = 0, []
    while turn < least or len(dealt) < (wanted or 0):
        chosen += [len(dealt)] * _is_auto(entries[turn % len(entries)])
        dealt += _prepared(
            entries[turn % len(entries)], populations[turn % len(populations)], form, schedule
        ).ensemble()
        turn += 1
    if wanted not in (None, len(dealt)):
        raise InputError(
            f"these algorithms and populations take {len(dealt)} islands, but islands is {wanted}. "
            f"Set islands to {len(dealt)}, or leave it out"
        )
    return tuple(dealt), tuple(chosen)


def _migration(migration: Any, algorithms: tuple[Algorithm[Any], ...], form: Formulation) -> Migration:
    if isinstance(migration, Migration):
        return migration
    if migration is not None:
        raise InputError(
            f'migration must be a skerry.Migration, not {migration!r}. Migration(topology="none") turns it off'
        )
    wishes = [algorithm.migration_defaults(form) for algorithm in algorithms]
    return Migration(**wishes[0]) if all(wish == wishes[0] for wish in wishes) else Migration()


def _check_async(plan: Plan) -> None:
    for algorithm in plan.algorithms:
        if not isinstance(algorithm, SteadyState | Overlapping):
            able = [name for name, kind in registry.registered().items() if issubclass(kind, SteadyState | Overlapping)]
            raise InputError(
                f'{algorithm.name} works in whole generations, so it cannot use schedule="async". '
                f"Leave out algorithm, or use one of: {', '.join(able)}"
            )
    if plan.graph.edges and plan.migration.replace in REDISTRIBUTIONS:
        raise InputError(
            f'replace="{plan.migration.replace}" makes islands wait for each other, so it cannot use '
            'schedule="async". Use Migration(replace="nearest")'
        )
