"""Rebuilds every island from what a run left on the disk."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skerry import trees
from skerry.errors import InputError
from skerry.io.checkpoints import read_checkpoint
from skerry.io.files import DamageError
from skerry.io.health import read_health
from skerry.io.journal import CaseRecord, JournalReader, Record
from skerry.io.live import LiveFile, live_files
from skerry.io.runfile import RunFile
from skerry.islands.migration.migrator import first_needed
from skerry.islands.plan import Plan
from skerry.islands.snapshot import Snapshot, blank, seeded
from skerry.problems.evaluations import Evaluations
from skerry.problems.reused import Reused
from skerry.runs import format_1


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


class Recovery:
    """Reads the run file and the live files that are newer than it, and changes nothing."""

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
        folded = {
            island: candidate.snapshot.evaluations
            for island, stack in enumerate(stacks)
            for candidate in stack[1:2]
            if candidate.file is None
        }
        if plan is not None:
            self._drop_unusable(stacks, plan)
        self.in_use = {candidate.file for stack in stacks for candidate in stack[-2:] if candidate.file}
        chosen = [stack[-1] for stack in stacks]
        if chosen[0].from_nothing:
            chosen[0] = replace(chosen[0], snapshot=self._first_blank(plan))
        found = [[candidate.snapshot.unused] for candidate in chosen]
        listed: Counter[int] = Counter()
        for island, content, _ in self._history_for(chosen):
            if isinstance(content, Evaluations):
                listed[island] += len(content)
                found[island] += [content] * chosen[island].from_nothing
        if plan is not None and self._stored.header.attempt:
            self._refuse_to_pay_again(chosen, folded, listed)
        for island, content, _ in self._records_since(chosen):
            if isinstance(content, Evaluations):
                found[island].append(content)
        snapshots = [
            replace(candidate.snapshot, unused=candidate.snapshot.needs(Evaluations.merge(parts)))
            for candidate, parts in zip(chosen, found, strict=True)
        ]
        if self._form.cases:
            snapshots = self._with_case_runs(snapshots, chosen)
        return format_1.upgraded(snapshots, self._form, plan, self._all_records)

    def _first_blank(self, plan: Plan | None) -> Snapshot:
        if plan is not None:
            return plan.blanks()[0]
        reused = stored_reuse(self._stored)
        return seeded(self._form, reused, self._stored.header.settings["front_limit"]) if reused else blank(self._form)

    def _all_records(self) -> Iterator[Record]:
        with contextlib.suppress(DamageError):  # the fold will say so
            self._stored.verify_history()
            yield from self._stored.history()
        yield from self.journalled()

    def _with_case_runs(self, snapshots: list[Snapshot], chosen: list[_Candidate]) -> list[Snapshot]:
        none = [Evaluations.none(self._form)] * self._form.runs
        found = [[[runs] for runs in snapshot.case_runs or none] for snapshot in snapshots]
        done = [set(snapshot.unused.rows["index"].tolist()) for snapshot in snapshots]

        def unfinished(island: int, runs: Evaluations) -> Evaluations:
            runs = snapshots[island].needs(runs)
            return runs[np.array([index not in done[island] for index in runs.rows["index"].tolist()], dtype=bool)]

        for journal in self._journals():
            for entry in JournalReader(journal.path, self._form).entries():
                if isinstance(entry, CaseRecord) and chosen[entry.island].precedes(journal, entry.offset):
                    found[entry.island][entry.case].append(unfinished(entry.island, entry.runs))
        return [
            replace(snapshot, case_runs=[unfinished(island, Evaluations.merge(parts)) for parts in found[island]])
            for island, snapshot in enumerate(snapshots)
        ]

    def control_runs(self) -> int:
        """Of all attempts."""
        live = (read_health(file.path).controls for file in self.files if file.path.suffix == ".json")
        return self._stored.header.control_runs + sum(live)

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
                while stacks[source][-1].snapshot.migration.first_kept > first_needed(
                    stacks[target][-1].snapshot.migration.taken, plan
                ):
                    stacks[source].pop()
                    settled = False

    def _refuse_to_pay_again(self, chosen: list[_Candidate], folded: dict[int, int], listed: Counter[int]) -> None:
        """An island that starts from nothing needs every evaluation listed. `folded` counts those of each state."""
        rebuilt = [island for island, candidate in enumerate(chosen) if candidate.from_nothing]
        unlisted = {island: count - listed[island] for island, count in folded.items()}
        short = any(unlisted.get(island, 0) > 0 for island in rebuilt)
        if damaged := [island for island in rebuilt if island not in folded]:
            # Such a state cannot say how many it held, but the run's total can.
            total = self._stored.header.evaluations
            if total is None:
                with contextlib.suppress(DamageError):
                    total = self._stored.result()["nfev"]
            if total is None:
                short |= any(unlisted.values()) or not all(listed[island] for island in damaged)
            else:
                short |= total - listed.total() > sum(unlisted.values())
        if short:
            path, release = self._stored.path, self._stored.versions().get("skerry", "unknown")
            cause = self.warnings[0].rpartition("; ")[0] if self.warnings else "an island needs earlier migrants"
            cure = "Restore a copy of the file" if damaged else f"Carry on with the release that wrote it ({release})"
            raise InputError(
                f"{cause}. {path} does not list all its evaluations, as after history=False, so carrying on would pay "
                f"for them again; it was left as it is. {cure}, or choose another output and give this file as initial"
            )

    def _history_for(self, chosen: list[_Candidate]) -> Iterator[Record]:
        if self._stored.header.attempt and any(candidate.from_nothing for candidate in chosen):
            try:
                self._stored.verify_history()
            except DamageError as error:
                raise InputError(f"{error}, and so is an island's state. Restore a copy of the file") from None
            yield from self._stored.history()

    def _records_since(self, chosen: list[_Candidate]) -> Iterator[Record]:
        for journal in self._journals():
            offsets = [
                0 if candidate.precedes(journal, -1) else candidate.offset
                for candidate in chosen
                if candidate.precedes(journal, np.inf)
            ]
            for record in self._read(journal, min(offsets)) if offsets else ():
                if chosen[record.island].precedes(journal, record.offset):
                    yield record


def stored_reuse(stored: RunFile) -> Reused | None:
    try:
        return stored.reused()
    except DamageError as error:
        raise InputError(f"{error}. Restore a copy of the file") from None
