"""How points reach the workers of other hosts, with no coordinator and no polling.

A host with a free worker asks the owner whose island seems furthest behind. An owner with nothing to give
remembers the asker, and sends it work unasked when there is some.
"""

from collections import deque
from collections.abc import Callable

from skerry.farm.queue import Queue, Task
from skerry.runtime.cluster.messages import Mail, NoWork, Returned, Want, Work

MOST_CONTACTS = 16  # so that a host's messages do not grow with the number of hosts


class Borrower:
    def __init__(self, host: int, owners: int, mail: Mail) -> None:
        self._mail = mail
        contacts = [(host + step) % owners for step in range(min(owners, MOST_CONTACTS))]
        self._progress = {owner: 0 for owner in contacts if owner != host}
        self._dry: set[int] = set()
        self.asking = 0
        self.unrecorded = 0  # workers that wait for their last result to reach its journal
        self.ready: deque[Task] = deque()  # each has a worker that is free or waiting

    def ask(self, workers: int) -> None:
        if workers <= self.asking:
            return
        hopeful = sorted((owner for owner in self._progress if owner not in self._dry), key=self._progress.__getitem__)
        for turn in range(workers - self.asking if hopeful else 0):
            self._mail[hopeful[turn % len(hopeful)]].append(Want())
            self.asking += 1

    def refused(self, owner: int) -> None:
        self.asking -= 1
        self._dry.add(owner)

    def offered(self, owner: int, work: Work, *, room: bool) -> None:
        self.asking -= work.asked
        self._dry.discard(owner)
        self._progress[owner] = work.progress
        if room:
            self.ready.append(work.task)
        else:
            self._mail[owner].append(Returned(work.task))


class Lender:
    def __init__(self, queue: Queue, progress: Callable[[int], int], mail: Mail) -> None:
        self._queue, self._progress, self._mail = queue, progress, mail
        self.askers: list[int] = []
        self._idle: dict[int, None] = {}  # hosts that were refused, in order

    def serve(self, now: float, *, keep_trifles: bool) -> None:
        for host in self.askers:
            if not self._lend(host, now, asked=True, keep_trifles=keep_trifles):
                self._mail[host].append(NoWork())
                self._idle[host] = None
        self.askers.clear()
        # The host refused last is the likeliest to be idle still.
        while self._idle and self._lend(next(reversed(self._idle)), now, asked=False, keep_trifles=keep_trifles):
            pass

    def _lend(self, host: int, now: float, *, asked: bool, keep_trifles: bool) -> bool:
        task = None if keep_trifles and self._queue.trifling else self._queue.pop(now)
        if task is not None:
            self._mail[host].append(Work(task, asked, self._progress(task.island)))
            self._idle.pop(host, None)
        return task is not None
