"""Who is audited, and which design an island stands behind.

The *leader* has the lowest value so far, perhaps only for lack of tests. The *incumbent* is the best audited design.
"""

import numpy as np

from skerry.algorithms.base import Asking
from skerry.algorithms.minimax.audit import audit, polish
from skerry.algorithms.minimax.bottom_boosting import settle
from skerry.algorithms.minimax.workspace import WELL_TESTED, Workspace
from skerry.problems.population import Array

# Of the last audits.
SPARE_PART = 8  # at most an eighth of what is left is kept back, so that the incumbent can meet what an audit finds
REFUTING_PART = 4  # at most a quarter of an audit's length goes to refuting false leaders first
SPARE_MEMORIES = 4  # kept back with constraints: a refuted incumbent's successor may have met nothing in either memory
UNDERSTUDY_PART = 10  # a tenth of the population may be audited designs that wait for the incumbent to be refuted


def protected(work: Workspace) -> Array:
    """The members that no newcomer replaces. Seemingly feasible children would soon push out all that surely are."""
    kept = [work.incumbent] if work.incumbent is not None and work.audited[work.incumbent] else []
    if work.constraints:
        ranked = work.ranked()
        sound = work.audited & (work.violation == 0) & ~work.unsafe
        kept += ranked[sound[ranked]][: len(ranked) // UNDERSTUDY_PART].tolist()
    return np.array(kept, dtype=np.intp)


def pass_on_violations(work: Workspace, children: Array) -> None:
    """A child that is refuted early is soon gone, and with it what may be a lucky hit on a narrow scenario."""
    refuted = children[(work.violation[children] > 0) & ~work.unsafe[children] & (work.tests[children] <= WELL_TESTED)]
    work.migrant_scenarios = np.vstack([work.migrant_scenarios, work.x[refuted, work.split :]])


def try_migrant_scenarios(work: Workspace) -> Asking[None]:
    """The leader and the incumbent meet the scenarios of other islands. One that raises either is remembered."""
    migrant_scenarios, work.migrant_scenarios = work.migrant_scenarios, work.migrant_scenarios[:0]
    leader = int(work.ranked()[0])
    tried = sorted({leader, leader if work.incumbent is None else work.incumbent})
    if len(migrant_scenarios) and np.isfinite(work.worst[tried]).all():
        members = np.repeat(tried, len(migrant_scenarios))
        yield from work.test(members, work.without_repeats(members, np.tile(migrant_scenarios, (len(tried), 1))))
        yield from work.drain_queue()


def audit_leader(work: Workspace, length: int, limit: int) -> Asking[None]:
    """Remembered scenarios come first, within `limit`: they refute a false leader far more cheaply."""
    yield from settle(work, work.remembered, 1, limit)
    leader = int(work.ranked()[0])
    if np.isfinite(work.worst[leader]):
        yield from audit(work, leader, length)
        work.audited[leader] = True


def final_audit(work: Workspace, length: int, left: int) -> Asking[None]:
    """The end of the budget: no more designs, only audits. What is too little for one goes to the incumbent."""
    yield from try_migrant_scenarios(work)
    left -= work.asked
    spare = min(work.memory, left // SPARE_PART)
    if work.constraints:
        spare = min(SPARE_MEMORIES * work.memory, left // 2, length // REFUTING_PART)
        if work.incumbent is not None and not work.violation[work.incumbent] and left <= length // REFUTING_PART:
            # A hair's breadth more on a constraint could now refute it, with nothing left to test another.
            yield from polish(work, work.incumbent, max(left, 1))
            return
    if left - spare >= length or work.incumbent is None:
        yield from audit_leader(work, length, min(left - spare - length, length // REFUTING_PART))
    else:
        yield from audit(work, work.incumbent, max(left - spare, 1))


def choose_incumbent(work: Workspace) -> Asking[None]:
    """The incumbent is the lowest audited design, once it has met what is remembered. Without audits, the lowest."""
    for _ in range(len(work.worst)):
        ranked = work.ranked()
        ranked = ranked[np.isfinite(work.worst[ranked])]
        if not len(ranked):
            work.incumbent = None
            return
        # An audited design that is known to fail must not stand in the way of one that may be safe.
        proven = ranked[work.audited[ranked] & (work.unsafe[ranked] == work.unsafe[ranked[0]])]
        work.incumbent = incumbent = int(proven[0] if len(proven) else ranked[0])
        if not len(untried := work.untried(incumbent, work.remembered)):
            return
        yield from work.test_in(incumbent, untried)
        yield from work.drain_queue()
