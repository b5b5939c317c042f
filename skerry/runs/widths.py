"""A run's `parallel` over its starts: what the run file lists, and where a change takes hold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from skerry.islands.plan import Plan, Width
from skerry.islands.snapshot import Snapshot


class Stage(NamedTuple):
    """A stretch of a run with one `parallel`."""

    evaluations: int  # of all islands, before it
    parallel: int | None  # None where it was left to the default


def stored_widths(settings: dict[str, Any]) -> tuple[Width, ...]:
    return tuple(Width(**entry) for entry in settings.get("parallel", ()))


def stages(settings: dict[str, Any]) -> list[Stage]:
    """At least one, and each with another value than the one before."""
    found = [Stage(0, None)]
    for width in stored_widths(settings):
        if not width.since:
            found = [Stage(0, width.workers)]
        elif width.workers != found[-1].parallel:
            found.append(Stage(width.since * len(settings["islands"]), width.workers))
    return found


def first_open_count(snapshots: Sequence[Snapshot], *, spent: bool) -> int:
    """The least count of evaluations at which no island has acted yet, so that any replay asks as before.

    A saved state may have asked for points beyond its results, and have been told others since. One that has `spent`
    its budget did nothing more once it had asked for that many.
    """
    acted = [] if spent else [snapshot.window.asked + 1 for snapshot in snapshots if snapshot.window]
    return max(*(snapshot.reach for snapshot in snapshots), *acted, 0)


def with_widths(plan: Plan, stored: tuple[Width, ...], since: int) -> Plan:
    """A new `parallel` holds from `since`, and replaces any change that has not taken hold by then."""
    if not plan.parallel or _holds(plan.parallel[-1], stored):
        return replace(plan, parallel=stored)
    wanted, past = plan.parallel[-1], tuple(width for width in stored if width.since < since)
    return replace(plan, parallel=past if _holds(wanted, past) else (*past, wanted._replace(since=since)))


def _holds(wanted: Width, widths: tuple[Width, ...]) -> bool:
    """The workers are counted once, however many a later start has."""
    return any(
        latest.counted if wanted.counted else not latest.counted and latest.workers == wanted.workers
        for latest in widths[-1:]
    )
