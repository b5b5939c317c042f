"""The loop of one host. It carries out what the scheduler decides."""

import math
import time
import traceback
from collections.abc import Callable

from skerry.errors import RunError
from skerry.farm.pool import Pool
from skerry.farm.queue import FADING
from skerry.islands.result import Ending
from skerry.runtime.checkpointer import Checkpointer
from skerry.runtime.cluster.link import Link
from skerry.runtime.cluster.messages import HealthMessage, Report, Stop
from skerry.runtime.cluster.relay import Relay
from skerry.runtime.monitor import Monitor
from skerry.runtime.outages import Outages
from skerry.runtime.scheduler import Scheduler
from skerry.runtime.sweeper import Sweeper

LONGEST_WAIT = 0.1  # so that a signal or a time limit is seen in time
# Neither MPI nor a step's thread can wake a loop that waits for workers, so it polls. The square root of a poll's
# cost times the time between events balances CPU against delay: 1 ms for work of 0.1 s, and 3 ms for 1 s.
POLL_COST, SHORTEST_POLL, LONGEST_POLL = 1e-5, 0.0005, 0.02
REPLY_POLL, REPLY_SECONDS = 0.0003, 0.005  # another host usually answers within the latter


class Host:
    """Owns the clock, and passes events between one scheduler and its workers, link and disk."""

    def __init__(
        self,
        scheduler: Scheduler,
        link: Link,
        pool: Pool,
        *,
        checkpointer: Checkpointer | None = None,
        outside_stop: Callable[[], Stop | None] = lambda: None,
        monitor: Monitor | None = None,
        outages: Outages | None = None,
        sweeper: Sweeper | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.scheduler, self._link, self._pool, self._checkpointer = scheduler, link, pool, checkpointer
        self._outside_stop, self._monitor, self._outages, self._clock = outside_stop, monitor, outages, clock
        self._sweeper, self._last_event, self._task_seconds = sweeper, clock(), 0.0
        self._alone = scheduler.placement.hosts == 1
        self._relay = Relay(scheduler.placement.host, scheduler.placement.hosts)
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
        self._send()

    def turn(self, patience: float) -> None:
        scheduler, sound = self.scheduler, self.error is None
        if not sound:
            time.sleep(min(patience, SHORTEST_POLL))
        finished = self._pool.wait(patience) if sound else []
        now, scheduler.slots = self._clock(), self._pool.slots
        for task in finished:
            self._last_event = now
            if task.outcome and not self._alone:
                self._task_seconds += FADING * (task.outcome.seconds - self._task_seconds)
            scheduler.finished(task, now)
        if not self._alone:
            self._receive(now)
        scheduler.step()
        if sound:
            if self._checkpointer:
                self._save(self._checkpointer, now)
            if stop := self._outside_stop():
                scheduler.shutdown.begin(stop, now)
            if self._monitor:
                self._monitor.look(scheduler, now)
            if self._sweeper:
                self._sweeper.turn(now)
        if self._outages:
            self._outages.turn(now)
        starts = scheduler.dispatch(now)
        if not self._alone:
            self._send()
        for task in starts:
            self._pool.start(task)
        scheduler.journal.sync_if_due(now)  # last, so that no worker waits for the disk

    def patience(self) -> float:
        """How long to wait for a worker before the next turn."""
        if self._checkpointer and self._checkpointer.busy and not self.scheduler.shutdown.begun:
            return 0.0
        if self._alone and not self.scheduler.runner.pending:
            return LONGEST_WAIT
        quiet = self._clock() - self._last_event
        if self.scheduler.expects_reply and quiet < REPLY_SECONDS:
            return REPLY_POLL
        return min(max(math.sqrt(POLL_COST * max(self._task_seconds, quiet)), SHORTEST_POLL), LONGEST_POLL)

    def _save(self, checkpointer: Checkpointer, now: float) -> None:
        if self.scheduler.shutdown.begun:
            return
        checkpointer.turn(now)
        # Here the next turn may be an evaluation away, and no worker waits meanwhile.
        while checkpointer.busy and self._pool.inline and not self._outside_stop():
            checkpointer.turn(self._clock())

    def _receive(self, now: float) -> None:
        for source, message in self._relay.arrived(self._link.poll()):
            self._last_event = now
            if isinstance(message, HealthMessage):
                assert self._outages is not None
                self._outages.receive(source, message, now)
            elif not isinstance(message, Report):
                self.scheduler.receive(source, message, now)
            elif self._monitor:
                self._monitor.receive(source, message, now)

    def _send(self) -> None:
        for host, messages in self._relay.packets(self.scheduler.mail).items():
            self._link.send(host, messages)
        self.scheduler.mail.clear()
