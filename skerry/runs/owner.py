"""Host 0's care of the run file: taking it over at the start, and folding the live files into it at the end."""

import contextlib
import itertools
import os
import shutil
import uuid
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from skerry import trees
from skerry.errors import InputError, RunError, warn
from skerry.io import live
from skerry.io.claim import Claim
from skerry.io.files import DamageError, writing
from skerry.io.journal import Record
from skerry.io.runfile import Header, RunFile, write_run_file
from skerry.islands.migration.migrator import first_needed
from skerry.islands.plan import Plan
from skerry.islands.result import Ending, PlanSummary, Result, make_result
from skerry.islands.snapshot import Snapshot, blank
from skerry.problems.problem import Problem
from skerry.runs.compatibility import check_same_job, with_stored_choice
from skerry.runs.recovery import Recovery
from skerry.runs.results import result_tree, stored_result

# What can be folded well within the two seconds that a stop may take.
QUICK_FOLD_BYTES, QUICK_FOLD_ISLANDS = 20 * 2**20, 100


class RunOwner:
    """Owns the run file and its live folder while a run lasts.

    `plan` is the one to run: it takes the stored seed if none was given, and the stored choice of "auto".
    `options` are only recorded.
    """

    def __init__(
        self, output: Path, plan: Plan, problem: Problem, options: dict[str, Any], *, seed_given: bool
    ) -> None:
        self._output, self.plan, self._seed_given = output, plan, seed_given
        self._objective = {"name": problem._label, "certain": problem._identity is not None}
        self._objective["keys"] = problem._job_keys
        self._options = options
        self._claim: Claim | None = None
        self.found_file = False
        self.settled: Result | None = None  # the stored result, if nothing is left to do
        self.snapshots = [blank(plan.form)] * plan.islands

    def open(self) -> None:
        # Look before claiming, so that a refused job touches nothing.
        if (seen := self.inspect()) is not None and self.settled:
            return
        if not os.access(self._output.parent, os.W_OK):
            raise InputError(f"cannot write in {self._output.parent}; choose another output")
        self._claim = Claim(self._output, (seen.attempt if seen else 0) + 1)
        now = self._stored_header()
        if (now and (now.run, now.attempt)) != (seen and (seen.run, seen.attempt)):
            self.release()  # another run came and went in between
            self.open()
            return
        self.attempt = live.Attempt(self._output, seen.run if seen else uuid.uuid4().hex[:12], self._claim.number)
        if any(file.run != self.attempt.run for file in live.live_files(self._output)):
            warn(
                f"{live.live_folder(self._output)} also holds files of a run whose run file was deleted or moved. "
                "They are not used; delete them if that run is not needed"
            )
        self.found_file = seen is not None
        if seen:
            self._recover()
        else:
            empty = make_result(PlanSummary.of(self._settings()), [], Ending.NONE)
            header = Header(self._settings(), self.attempt.run, 0, Ending.NONE)
            write_run_file(self._output, header, result_tree(empty), [], [0] * self.plan.islands, lambda: ())

    @property
    def lost(self) -> bool:
        return self._claim is not None and self._claim.lost

    @property
    def folds_quickly(self) -> bool:
        paths = [self._output, *(file.path for file in self.attempt.files())]
        # Small records cost more for each byte, but slow evaluations leave few of them.
        size = sum(path.stat().st_size * (1 if path == self._output else 8) for path in paths)
        return size < QUICK_FOLD_BYTES and self.plan.islands <= QUICK_FOLD_ISLANDS

    def fold(self, snapshots: list[Snapshot], result: Result, ending: Ending, *, history: bool) -> None:
        assert self._claim is not None
        if not self._claim.held():
            raise RunError(f"{live.live_folder(self._output)} was deleted, or another run took it over")
        islands = [trees.flatten(self._lightened(number, snapshots)) for number in range(len(snapshots))]
        header = Header(self._settings(), self.attempt.run, self.attempt.number, ending)
        with contextlib.closing(RunFile(self._output)) as stored:
            recovery, sound = Recovery(stored), self._history_is_sound(stored)
            header.settings["control_runs"] = recovery.control_runs()

            def records() -> Iterable[Record]:
                return itertools.chain(stored.history() if sound else (), recovery.journalled() if history else ())

            reaches = [snapshot.reach for snapshot in snapshots]
            write_run_file(self._output, header, result_tree(result), islands, reaches, records)
        for message in recovery.warnings:
            warn(message)
        live.remove(self.attempt.files())

    def discard(self) -> None:
        """Forget a run in which nothing worked, so that the mended objective does not inherit its failures."""
        live.remove(self.attempt.files())
        self._output.unlink(missing_ok=True)

    def release(self) -> None:
        if self._claim is not None:
            self._claim.release()

    def _settings(self) -> dict[str, Any]:
        return self.plan.describe() | {"objective": self._objective, "options": self._options}

    def _exists(self) -> bool:
        return self._output.exists() and self._output.stat().st_size > 0

    def _stored_header(self) -> Header | None:
        if not self._exists():
            return None
        with contextlib.closing(RunFile(self._output)) as stored:
            return stored.header

    def inspect(self) -> Header | None:
        """Refuse a run file of another job, and change nothing. Returns its header, if there is a file."""
        if not self._exists():
            return None
        with contextlib.closing(RunFile(self._output)) as stored:
            header, settings = stored.header, stored.header.settings
            if not self._seed_given:
                self.plan = replace(self.plan, seed=settings["seed"])
            if self.plan.automatic and self.plan.automatic == settings["automatic"]:
                self.plan = with_stored_choice(self.plan, settings)
            check_same_job(settings, self._settings(), self._output)
            complete = header.ending == Ending.COMPLETE and settings["budget"] == self.plan.budget
            if complete and not live.live_folder(self._output).exists():
                with contextlib.suppress(DamageError):
                    self.settled = stored_result(stored)
        return header

    def _recover(self) -> None:
        with contextlib.closing(RunFile(self._output)) as stored:
            recovery = Recovery(stored)
            self.snapshots = recovery.recover(self.plan)
        islands = self.plan.islands
        least = max((snapshot.reach - 1) * islands + number + 1 for number, snapshot in enumerate(self.snapshots))
        if self.plan.budget < least:
            raise InputError(
                f"{self._output} has gone beyond a budget of {self.plan.budget:,}. "
                f"Set the budget to at least {least:,}, or choose another output"
            )
        for message in recovery.warnings:
            warn(message)
        needed = recovery.in_use | {file for file in recovery.files if file.path.suffix in (".bin", ".json")}
        live.remove([file for file in self.attempt.files() if file not in needed])

    def _lightened(self, number: int, snapshots: list[Snapshot]) -> Snapshot:
        needs = [
            first_needed(snapshots[target].migration.taken, self.plan) for target in self.plan.graph.targets[number]
        ]
        return replace(snapshots[number], migration=snapshots[number].migration.since(min(needs, default=1)))

    def _history_is_sound(self, stored: RunFile) -> bool:
        try:
            stored.verify_history()
        except DamageError as error:
            copy = self._output.with_name(f"{self._output.name}.damaged")
            with writing(copy):
                shutil.copyfile(self._output, copy)
            warn(f"{error}. The old file is kept as {copy}; the new one lists only the later evaluations")
            return False
        return True
