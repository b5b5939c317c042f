"""Under keep="best", deletes the folders of evaluations that succeeded and were beaten."""

import contextlib
import os
import shutil
from collections.abc import Callable, Container, Mapping
from concurrent.futures import Future
from pathlib import Path

import numpy as np

from skerry.farm.executors import Threads
from skerry.islands.island import Island
from skerry.islands.result import Result
from skerry.islands.snapshot import Snapshot
from skerry.problems.programs.folders import SUCCEEDED, mark_of

SWEEP_SECONDS = 2.0  # between sweeps; each lists a folder that all hosts share


class Sweeper:
    """Owns a thread that deletes for one host's islands, since a case may hold gigabytes.

    Only what an island has ranked is deleted, so a kill never loses the folder of a later answer.
    """

    def __init__(self, folders: Path, own: Mapping[int, Island], islands: int) -> None:
        self._folders, self._own, self._islands = folders, own, islands
        self._sweep: Future[None] | None = None
        self._swept_at = dict.fromkeys(own, -1)  # each island's steps
        self._due, self._closed = 0.0, False

    def turn(self, now: float) -> None:
        if now < self._due or (self._sweep and not self._sweep.done()):
            return
        moved = {number: island for number, island in self._own.items() if island.steps != self._swept_at[number]}
        self._swept_at |= {number: island.steps for number, island in moved.items()}
        self._due = now + SWEEP_SECONDS * bool(moved)
        snapshots = {number: island.snapshot() for number, island in moved.items()}
        # A niching or minimax method may come back to any point, so its folders wait for the end.
        if snapshots := {number: part for number, part in snapshots.items() if part.findings is None}:
            self._sweep = Threads().submit(self._delete, lambda id: self._is_beaten(id, snapshots))

    def finish(self, result: Result) -> None:
        """On host 0, when no evaluation runs any more: leave only the answer's folders, and the failed ones."""
        kept = set() if result.id is None else set(np.atleast_1d(result.id).tolist())
        # A niching method lists its optima as points, with no ids.
        self._delete(lambda id: id not in kept, set() if result.optima is None else set(map(mark_of, result.optima.x)))

    def close(self) -> None:
        self._closed = True

    def _is_beaten(self, id: int, snapshots: Mapping[int, Snapshot]) -> bool:
        index, number = divmod(id, self._islands)
        if (snapshot := snapshots.get(number)) is None or snapshot.lacks(np.array([index]))[0]:
            return False
        if snapshot.confirmed and id == snapshot.confirmed.id:
            return False
        return snapshot.archive.ids is not None and id not in snapshot.archive.ids

    def _delete(self, doomed: Callable[[int], bool], spared: Container[str] = ()) -> None:
        names = []
        with contextlib.suppress(OSError):
            names = os.listdir(self._folders)
        for name in names:
            if self._closed or not (name.isascii() and name.isdigit() and doomed(int(name))):
                continue
            folder = self._folders / name
            with contextlib.suppress(OSError):  # also where a failed case leaves the folder in use
                for part in [folder] if (folder / SUCCEEDED).exists() else list(folder.iterdir()):
                    if not part.is_symlink() and (mark := part / SUCCEEDED).exists() and mark.read_text() not in spared:
                        _remove(part)
                folder.rmdir()


def _remove(folder: Path) -> None:
    """The mark goes last, so that the next sweep finishes one that a kill cut short."""
    for entry in folder.iterdir():
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry, ignore_errors=True)
        elif entry.name != SUCCEEDED:
            entry.unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)
