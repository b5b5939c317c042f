"""The loop of one host. It carries out what the scheduler decides."""

import math
import time
import traceback
from collections.abc import Callable, Sequence

from skerry import trees
from skerry.errors import RunError
from skerry.farm.pool import Pool
from skerry.io.live import Store
from skerry.islands.result import Ending
from skerry.runtime.cluster.link import Link
from skerry.runtime.cluster.messages import Report, Stop
from skerry.runtime.cluster.relay import Relay
from skerry.runtime.monitor import Watcher
from skerry.runtime.scheduler import Scheduler

_LONGEST_WAIT = 0.1  # so that a signal or a time limit is seen in time


class Host:
    def __init__(
        self,
        scheduler: Scheduler,
        link: Link,
        pool: Pool,
        store: Store | None = None,
        *,
        checkpoint_seconds: float = math.inf,
        alarms: Sequence[Callable[[], Stop | None]] = (),
        watcher: Watcher | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.scheduler, self._link, self._pool, self._store = scheduler, link, pool, store
        self._alarms, self._watcher, self._clock = alarms, watcher, clock
        self._checkpoint_seconds, self._saved_steps = checkpoint_seconds, 0
        self._saved_at = self._last_event = clock()
        self._task_seconds = 0.0
        self._relay = Relay(scheduler.seat.host, scheduler.seat.hosts)
        self.error: BaseException | None = None

    def run(self) -> None:
        """After an error the host still answers its peers, so that all stop in order and keep their work."""
        patience = 0.0
        while not self.scheduler.shutdown.closed:
            try:
                self.turn(patience)
            except BaseException as error:
                if self.error is not None:
                    raise
                self.error = error
                text = str(error) if isinstance(error, RunError) else traceback.format_exc()
                self.scheduler.shutdown.begin(Stop(Ending.ERROR, message=text), self._clock())
            patience = self.patience()
        self._record()
        self._send()

    def turn(self, patience: float) -> None:
        scheduler = self.scheduler
        if self.error is not None:
            time.sleep(min(patience, 0.001))
        finished = self._pool.wait(patience) if self.error is None else []
        now = self._clock()
        for entry in finished:
            self._last_event = now
            self._task_seconds += 0.2 * (entry.outcome.seconds - self._task_seconds)
            scheduler.finished(entry, now)
        for source, message in self._relay.arrived(self._link.poll()):
            self._last_event = now
            if not isinstance(message, Report):
                scheduler.receive(source, message, now)
            elif self._watcher:
                self._watcher.receive(source, message, now)
        scheduler.deliver()
        self._record()
        if self.error is None:
            for alarm in self._alarms:
                if stop := alarm():
                    scheduler.shutdown.begin(stop, now)
            if self._watcher:
                self._watcher.look(scheduler, now)
        scheduler.advance(now)
        self._record()
        self._send()
        starts, scheduler.starts = scheduler.starts, []
        for task in starts:
            self._pool.start(task)
        if self._store:
            self._store.sync_if_due(now)  # last, so that no worker waits for the disk
        # The journal covers the middle of a step, so only a finished step makes a checkpoint worth writing.
        if now >= self._saved_at + self._checkpoint_seconds and scheduler.steps > self._saved_steps and not self.error:
            self.checkpoint()

    def checkpoint(self) -> None:
        if self._store is None or self._store.broken:
            return
        scheduler = self.scheduler
        self._store.checkpoint(
            {number: trees.flatten(island.snapshot()) for number, island in scheduler.islands.items()}
        )
        scheduler.saved()
        self._saved_at, self._saved_steps = self._clock(), scheduler.steps

    def _record(self) -> None:
        if records := self.scheduler.records:
            self.scheduler.records = []
            if self._store:
                self._store.record(records)

    def _send(self) -> None:
        for host, messages in self._relay.packets(self.scheduler.mail).items():
            self._link.send(host, messages)
        self.scheduler.mail.clear()

    def patience(self) -> float:
        """How long to wait for a worker before the next turn."""
        if self.scheduler.seat.hosts == 1:
            return _LONGEST_WAIT
        # MPI cannot wake a sleeper, and its own waiting spins. So poll. The square root balances the polls' CPU time
        # against the delay of an answer: 1 ms for work of 0.1 s, and 3 ms for 1 s.
        quiet = self._clock() - self._last_event
        if self.scheduler.expects_reply and quiet < 0.005:
            return 0.0003
        return min(max(math.sqrt(1e-5 * max(self._task_seconds, quiet)), 0.0005), 0.02)
