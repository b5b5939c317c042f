"""Bottom-boosting: the designs with the lowest values are given new scenarios, to see if they can be raised."""

from functools import cache

import numpy as np

from skerry.algorithms.base import Asking
from skerry.algorithms.minimax.workspace import NO_COLUMN, Workspace
from skerry.problems.population import Array


@cache
def harmonic_ranks(slots: int, members: int) -> Array:
    """The rank, from 0, that gets each slot of a round. Rank r's share is proportional to 1 / (r + 1).

    One slot for each of the best tests none deeply, and all slots for the best leave too few rounds for the rest.
    """
    counts, ranks = np.zeros(min(slots, members)), np.empty(slots, dtype=np.intp)
    for slot in range(slots):
        ranks[slot] = rank = (np.arange(1, len(counts) + 1) * (2 * counts + 1)).argmin()
        counts[rank] += 1
    ranks.flags.writeable = False
    return ranks


def recalled(work: Workspace, members: Array, wanted: Array, columns: slice) -> Array:
    """For each wanted slot, a random one of these scenarios that its member has not met, while any is left."""
    chosen = np.full(len(members), NO_COLUMN)
    left: dict[int, list[int]] = {}
    for slot in np.flatnonzero(wanted):
        member = members[slot]
        if member not in left:
            left[member] = work.untried(member, columns).tolist()
        if left[member]:
            place = int(work.rng.integers(len(left[member])))
            if work.constraints and (breaking := np.flatnonzero(work.constraints.breaking[left[member]])).size:
                place = breaking[-1]  # the newest is the likeliest to refute the design
            chosen[slot] = left[member].pop(place)
    return chosen


def settle(work: Workspace, columns: slice, depth: int, limit: int) -> Asking[None]:
    """Go on until the `depth` lowest members have met all these scenarios, or for `limit` evaluations."""
    stop = work.asked + limit
    while work.asked < stop:
        ranked = work.ranked()
        unsettled = np.isnan(work.values[ranked, columns]).any(axis=1) & np.isfinite(work.worst[ranked])
        if not (unsettled[:depth].any() or work.queue):
            return
        ranked = ranked[unsettled]
        slots = min(work.room, stop - work.asked) if unsettled[:depth].any() else 0
        members = ranked[harmonic_ranks(work.batch, max(len(ranked), 1))[:slots]]
        chosen = recalled(work, members, np.ones(slots, dtype=bool), columns)
        members, chosen = members[chosen != NO_COLUMN], chosen[chosen != NO_COLUMN]
        yield from work.test(members, work.scenarios[chosen], chosen)
    yield from work.drain_queue()
