"""Work stealing: how points reach the workers of other hosts, with no coordinator and no polling.

A host with a free worker, the thief, asks the victim whose island seems furthest behind. A victim with nothing to
give remembers the thief, and sends it work unasked when there is some.
"""

from collections import deque
from collections.abc import Callable

from skerry.farm.task import Task
from skerry.runtime.cluster.messages import Mail, NoWork, Returned, Steal, Work

MOST_VICTIMS = 16  # so that a host's messages do not grow with the number of hosts
_GOLDEN = 0.6180339887


def _offsets(owners: int) -> list[int]:
    """Spread unevenly over all owners, so that the thieves of a sick node's islands are not all on that node."""
    if owners <= MOST_VICTIMS:
        return list(range(owners))
    return sorted({int(step * _GOLDEN % 1 * owners) for step in range(MOST_VICTIMS)})


def victims_of(host: int, owners: int) -> list[int]:
    """An owner is among its own."""
    return [(host + offset) % owners for offset in _offsets(owners)]


def thieves_of(owner: int, owners: int, hosts: int) -> list[int]:
    """All hosts that can run its points, and so itself."""
    return [host for offset in _offsets(owners) for host in range((owner - offset) % owners, hosts, owners)]


class Thief:
    """Owns a host's requests for work, and the tasks that it got. Hosts below `owners` have islands."""

    def __init__(self, host: int, owners: int, mail: Mail) -> None:
        self._mail = mail
        self._progress = {victim: 0 for victim in victims_of(host, owners) if victim != host}
        self._empty: set[int] = set()
        self.asking = 0
        self.unjournalled = 0  # workers that wait for their last result to reach its journal
        self.ready: deque[Task] = deque()  # each has a worker that is free or waiting

    def ask(self, workers: int) -> None:
        if workers <= self.asking:
            return
        victims = sorted((host for host in self._progress if host not in self._empty), key=self._progress.__getitem__)
        for turn in range(workers - self.asking if victims else 0):
            self._mail[victims[turn % len(victims)]].append(Steal())
            self.asking += 1

    def refused(self, victim: int) -> None:
        self.asking -= 1
        self._empty.add(victim)

    def offered(self, victim: int, work: Work, *, room: bool) -> None:
        self.asking -= work.asked
        self._empty.discard(victim)
        self._progress[victim] = work.progress
        if room:
            self.ready.append(work.task)
        else:
            self._mail[victim].append(Returned(work.task))


class Victim:
    """Owns the other hosts' requests for this one's points."""

    def __init__(self, mail: Mail) -> None:
        self._mail = mail
        self.thieves: list[int] = []  # that wait for an answer
        self._idle: dict[int, None] = {}  # hosts that were refused, in order

    def serve(self, spare: Callable[[bool], Work | None]) -> None:
        """`spare` gives work if there is some. It is told whether that was asked for."""
        for host in self.thieves:
            if not self._give(host, spare(True)):
                self._mail[host].append(NoWork())
                self._idle[host] = None
        self.thieves.clear()
        # The host refused last is the likeliest to be idle still.
        while self._idle and self._give(next(reversed(self._idle)), spare(False)):
            pass

    def _give(self, host: int, work: Work | None) -> bool:
        if work is not None:
            self._mail[host].append(work)
            self._idle.pop(host, None)
        return work is not None
