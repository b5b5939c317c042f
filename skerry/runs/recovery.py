"""Rebuilds every island from what a run left on the disk."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from skerry import trees
from skerry.errors import InputError
from skerry.io.checkpoints import read_checkpoint
from skerry.io.files import DamageError
from skerry.io.journal import JournalReader, Record
from skerry.io.live import LiveFile, live_files
from skerry.io.runfile import RunFile
from skerry.islands.migration.migrator import first_needed
from skerry.islands.plan import Plan
from skerry.islands.result import Ending, Frame, Result, make_result
from skerry.islands.snapshot import Harvest, Snapshot, blank
from skerry.problems.evaluations import Evaluations

Value = TypeVar("Value")


@dataclass(frozen=True)
class _Candidate:
    snapshot: Snapshot
    file: LiveFile | None = None  # None for the run file's, and for a start from nothing
    offset: int = 0  # in the journal of the host that wrote `file`
    from_nothing: bool = False

    def precedes(self, journal: LiveFile, offset: float) -> bool:
        if self.file is None or journal.attempt > self.file.attempt:
            return True
        return journal[:2] == self.file[:2] and offset >= self.offset


class Remains:
    """The run file and the live files that are newer than it. Reading them changes nothing."""

    def __init__(self, stored: RunFile) -> None:
        self._stored, header = stored, stored.header
        self._form = header.form
        self.files = [
            file for file in live_files(stored.path) if file.run == header.run and file.attempt > header.attempt
        ]
        self.warnings: list[str] = []
        self.in_use: set[LiveFile] = set()  # the checkpoints that `recover` chose, and their fallbacks

    def recover(self, plan: Plan | None = None) -> list[Snapshot]:
        """Each island's newest sound state, with the evaluations since. With a plan, states that can go on."""
        stacks = self._candidates()
        if plan is not None:
            self._drop_unusable(stacks, plan)
        self.in_use = {candidate.file for stack in stacks for candidate in stack[-2:] if candidate.file}
        chosen = [stack[-1] for stack in stacks]
        found = [[candidate.snapshot.unused] for candidate in chosen]
        for island, content, _ in self._records_since(chosen):
            if isinstance(content, Evaluations):
                found[island].append(content)
        return [
            replace(candidate.snapshot, unused=candidate.snapshot.needs(Evaluations.merge(parts)))
            for candidate, parts in zip(chosen, found, strict=True)
        ]

    def journalled(self) -> Iterator[Record]:
        for journal in self._journals():
            yield from self._read(journal, 0)

    def _journals(self) -> list[LiveFile]:
        return [file for file in self.files if file.path.suffix == ".bin"]

    def _read(self, journal: LiveFile, offset: int) -> Iterator[Record]:
        reader = JournalReader(journal.path, self._form, offset)
        yield from reader
        if reader.damaged:
            self._warn(f"part of {journal.path} is damaged; the evaluations in that part are lost")

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def _candidates(self) -> list[list[_Candidate]]:
        """For each island, from old to new."""
        stacks = [[_Candidate(blank(self._form), from_nothing=True)] for _ in range(self._stored.header.islands)]
        for island, stack in enumerate(stacks):
            try:
                if (tree := self._stored.island(island)) is not None:
                    stack.append(_Candidate(trees.restore(Snapshot, tree)))
            except DamageError as error:
                self._warn(f"{error}; rebuilding it from the recorded evaluations")
        for file in self.files:
            if file.path.suffix != ".h5":
                continue
            try:
                checkpoint = read_checkpoint(file.path)
            except DamageError as error:
                self._warn(f"{error}; falling back to the one before, and to the journal")
                continue
            for island, tree in checkpoint.islands.items():
                stacks[island].append(_Candidate(trees.restore(Snapshot, tree), file, checkpoint.journal_size))
        return stacks

    def _drop_unusable(self, stacks: list[list[_Candidate]], plan: Plan) -> None:
        for algorithm, stack in zip(plan.algorithms, stacks, strict=True):
            while True:
                try:
                    trees.restore(algorithm.state_type, stack[-1].snapshot.state)
                    break
                except (TypeError, KeyError):
                    self._warn(
                        f"another release saved the state of {algorithm.name}; rebuilding it from the evaluations"
                    )
                    stack.pop()
        # An island that fell far back may need migrants that its source no longer keeps. Then that goes back too.
        settled = plan.schedule == "async"
        while not settled:
            settled = True
            for source, target in plan.graph.edges:
                while stacks[source][-1].snapshot.post.first_kept > first_needed(
                    stacks[target][-1].snapshot.post.taken, plan
                ):
                    stacks[source].pop()
                    settled = False

    def _records_since(self, chosen: list[_Candidate]) -> Iterator[Record]:
        if self._stored.header.attempt and any(candidate.from_nothing for candidate in chosen):
            try:
                self._stored.verify_history()
            except DamageError as error:
                raise InputError(f"{error}, and so is an island's state. Restore a copy of the file") from None
            yield from (record for record in self._stored.history() if chosen[record.island].from_nothing)
        for journal in self._journals():
            offsets = [
                0 if candidate.precedes(journal, -1) else candidate.offset
                for candidate in chosen
                if candidate.precedes(journal, np.inf)
            ]
            for record in self._read(journal, min(offsets)) if offsets else ():
                if chosen[record.island].precedes(journal, record.offset):
                    yield record


_STORED_NAMES = {"fun": "f", "constraints": "g"}


def _renamed(tree: Any, names: dict[str, str]) -> Any:
    return (
        {names.get(key, key): _renamed(item, names) for key, item in tree.items()} if isinstance(tree, dict) else tree
    )


def result_tree(result: Result) -> dict[str, Any]:
    return _renamed(trees.flatten(replace(result, fun=np.asarray(result.fun))), _STORED_NAMES)


def stored_result(stored: RunFile) -> Result:
    names = {short: name for name, short in _STORED_NAMES.items()}
    result: Result = trees.restore(Result, _renamed(stored.result(), names))
    return result if result.fun.ndim else replace(result, fun=float(result.fun))


def load(path: str | os.PathLike[str]) -> Result:
    """The result of a finished, paused, killed or running run. It changes nothing and runs no code from the file."""
    return read_steadily(path, read_result)


def read_steadily(path: str | os.PathLike[str], read: Callable[[RunFile], Value]) -> Value:
    file = Path(os.path.realpath(os.path.expanduser(path)))
    for _ in range(100):
        # A live run replaces its checkpoints, and at its end the run file. Then look again.
        before = _identity(file)
        with contextlib.closing(RunFile(file)) as stored, contextlib.suppress(FileNotFoundError):
            value = read(stored)
            if _identity(file) == before:
                return value
    raise InputError(f"{file} changes faster than it can be read; raise the run's checkpoint_seconds")


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        return path.stat().st_ino, path.stat().st_mtime_ns
    except OSError:
        return None


def read_harvests(stored: RunFile) -> list[Harvest]:
    frame = Frame.of(stored.header.settings)
    return [snapshot.harvest(frame.form, frame.front_limit) for snapshot in Remains(stored).recover()]


def read_result(stored: RunFile) -> Result:
    if Remains(stored).files:
        return make_result(Frame.of(stored.header.settings), read_harvests(stored), Ending.NONE)
    try:
        return stored_result(stored)
    except DamageError as error:
        raise InputError(f"{error}. Run its job again to rebuild the result, or restore a copy") from None
