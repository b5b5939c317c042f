"""Who is audited, and which design an island stands behind."""

import numpy as np

from skerry.algorithms.minimax.audit import audit
from skerry.algorithms.minimax.bottom_boosting import settle
from skerry.algorithms.minimax.workspace import Asking, Bench


def receive_visitors(bench: Bench) -> Asking[None]:
    """The leader and the champion meet the scenarios of other islands. One that raises either is remembered."""
    visitors, bench.visitors = bench.visitors, bench.visitors[:0]
    leader = int(bench.ranked()[0])
    hosts = sorted({leader, leader if bench.champion is None else bench.champion})
    if len(visitors) and np.isfinite(bench.worst[hosts]).all():
        members = np.repeat(hosts, len(visitors))
        yield from bench.test(members, bench.without_repeats(members, np.tile(visitors, (len(hosts), 1))))
        yield from bench.run_errands()


def audit_leader(bench: Bench, length: int, limit: int) -> Asking[None]:
    """Remembered scenarios come first, within `limit`: they refute a false leader far more cheaply."""
    yield from settle(bench, bench.remembered, 1, limit)
    leader = int(bench.ranked()[0])
    if np.isfinite(bench.worst[leader]):
        yield from audit(bench, leader, length)
        bench.audited[leader] = True


def close(bench: Bench, length: int, left: int) -> Asking[None]:
    """The end of the budget: no more designs, only audits. What is too little for one goes to the champion."""
    yield from receive_visitors(bench)
    left -= bench.asked
    spare = min(bench.memory, left // 8)  # so that the champion can meet what the audit finds
    if left - spare >= length or bench.champion is None:
        yield from audit_leader(bench, length, min(left - spare - length, length // 4))
    else:
        yield from audit(bench, bench.champion, max(left - spare, 1))


def crown(bench: Bench) -> Asking[None]:
    """The champion is the lowest audited design, once it has met what is remembered. Without audits, the lowest."""
    for _ in range(len(bench.worst)):
        ranked = bench.ranked()
        ranked = ranked[np.isfinite(bench.worst[ranked])]
        if not len(ranked):
            bench.champion = None
            return
        # An audited design that is known to fail must not stand in the way of one that may be safe.
        proven = ranked[bench.audited[ranked] & (bench.unsafe[ranked] == bench.unsafe[ranked[0]])]
        bench.champion = champion = int(proven[0] if len(proven) else ranked[0])
        if not len(unmet := bench.unmet(champion, bench.remembered)):
            return
        yield from bench.meet(champion, unmet)
        yield from bench.run_errands()
