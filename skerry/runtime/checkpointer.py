"""Saves a host's islands a few at a time, between the turns of its loop."""

import contextlib
import time
from collections.abc import Generator
from concurrent.futures import Executor, wait

from skerry import trees
from skerry.farm.executors import Threads
from skerry.io.checkpoints import CheckpointDraft
from skerry.io.journal import JournalWriter
from skerry.io.live import Attempt
from skerry.runtime.scheduler import Scheduler

SLICE_SECONDS = 0.002  # of saving in one turn


class Checkpointer:
    """Owns one host's checkpoint files: the newest, the one before it, and the one in the making.

    The islands need not be saved at one moment. A resume reads the journal from where it stood when the first was,
    and each island takes from that what it lacks.
    """

    def __init__(
        self,
        scheduler: Scheduler,
        attempt: Attempt,
        journal: JournalWriter,
        seconds: float,
        now: float,
        executor: Executor | None = None,
    ) -> None:
        self._scheduler, self._attempt, self._journal, self._seconds = scheduler, attempt, journal, seconds
        self._executor = executor or Threads()
        self._sequence, self._saved_steps, self._due = 0, 0, now + seconds
        self._saving: Generator[None, None, None] | None = None
        self.busy = False  # whether it has work for the next turn at once

    def turn(self, now: float) -> None:
        # The journal covers the middle of a step, so only a finished step makes a checkpoint worth writing.
        if self._saving is None and now >= self._due and self._scheduler.steps > self._saved_steps:
            self._saving = self._save()
        if self._saving is not None:
            self.busy = next(self._saving, False) is None
            if not self.busy:
                self._saving, self._due = None, now + self._seconds

    def save_now(self) -> None:
        self.close()
        for _ in self._save():
            pass

    def close(self) -> None:
        """Give up the checkpoint in the making."""
        if self._saving is not None:
            self._saving.close()
        self._saving, self.busy = None, False

    def _save(self) -> Generator[None, None, None]:
        scheduler, rounds = self._scheduler, {}
        self._saved_steps = scheduler.steps
        with contextlib.closing(CheckpointDraft(self._journal.size)) as draft:
            pause = time.perf_counter() + SLICE_SECONDS
            for number, island in scheduler.islands.items():
                if time.perf_counter() >= pause:
                    yield
                    pause = time.perf_counter() + SLICE_SECONDS
                snapshot = island.snapshot()
                rounds[number] = snapshot.migration.taken
                draft.add(number, trees.flatten(snapshot))
            self._journal.sync()  # a state must never be on the disk without the history behind it
            if self._journal.broken:
                return
            self._sequence += 1
            written = self._executor.submit(self._write, draft)
            try:
                while not wait([written], SLICE_SECONDS).done:
                    yield
            finally:
                written.result()
        scheduler.saved(rounds)

    def _write(self, draft: CheckpointDraft) -> None:
        host = self._scheduler.placement.host
        draft.write(self._attempt.checkpoint_path(host, self._sequence))
        with contextlib.suppress(OSError):
            self._attempt.checkpoint_path(host, self._sequence - 2).unlink()
