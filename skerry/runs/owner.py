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
from skerry.io.files import DamageError, DiskError, HeldError, writing
from skerry.io.journal import Record
from skerry.io.runfile import Header, RunFile, mark_run_file, write_run_file
from skerry.islands.migration.migrator import first_needed
from skerry.islands.plan import Plan
from skerry.islands.result import Ending, PlanSummary, Result, make_result
from skerry.islands.snapshot import Snapshot
from skerry.problems.problem import Problem
from skerry.runs.compatibility import check_follows_parallel, check_same_job, with_stored_choice
from skerry.runs.model.watch import ModelWatch
from skerry.runs.recovery import Recovery
from skerry.runs.results import result_tree, stored_result
from skerry.runs.stranded import is_stranded, stranded_message
from skerry.runs.widths import first_open_count, stored_widths, with_widths
from skerry.system.files import delete
from skerry.system.permissions import copy_permissions

# What can be folded well within the two seconds that a stop may take.
QUICK_FOLD_BYTES, QUICK_FOLD_ISLANDS = 20 * 2**20, 100
MARKED_BYTES = 256 * 2**20  # a larger file is not copied just to say that a start has begun
FOLD_PATIENCE = 10.0  # seconds for a reader, such as `skerry report`, to let go of the run file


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
        self._model = ModelWatch(problem, output)
        self._claim: Claim | None = None
        self.found_file = False
        self._unfolded = False  # whether the run file says that this start's work is in the live folder
        self.settled: Result | None = None  # the stored result, if nothing is left to do
        self.snapshots = plan.blanks()

    def open(self) -> None:
        # Look before claiming, so that a refused job touches nothing.
        if (seen := self.inspect()) is not None and self.settled:
            self._model.warn_of_old_answer()
            return
        if not os.access(self._output.parent, os.W_OK):
            raise InputError(f"cannot write in {self._output.parent}; choose another output")
        self._claim = Claim(self._output, (max(seen.attempt, seen.started) if seen else 0) + 1)
        now = self._stored_header()
        if now != seen:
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
            self._mark(seen)
        else:
            summary, model, reused = PlanSummary.of(self._settings()), self._model.record, self.plan.reused
            tree = result_tree(make_result(summary, summary.island_results(self.snapshots[:1]), Ending.NONE))
            header = Header(self._settings(), self.attempt.run, 0, Ending.NONE, self.attempt.number, 0)
            reaches = [0] * self.plan.islands
            write_run_file(self._output, header, tree, [], reaches, lambda: (), model, reused=reused)
        self._unfolded = True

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
        header = Header(
            self._settings(), self.attempt.run, self.attempt.number, ending, self.attempt.number, result.nfev
        )
        self._model.look_again(hurried=ending == Ending.INTERRUPTED)
        with contextlib.closing(RunFile(self._output)) as stored:
            recovery, sound = Recovery(stored), self._history_is_sound(stored)
            header = replace(header, control_runs=recovery.control_runs())

            def records() -> Iterable[Record]:
                return itertools.chain(stored.history() if sound else (), recovery.journalled() if history else ())

            reaches = [snapshot.reach for snapshot in snapshots]
            tree, model = result_tree(result), self._model.record
            try:
                write_run_file(
                    self._output,
                    header,
                    tree,
                    islands,
                    reaches,
                    records,
                    model,
                    stored,
                    self._keep_missed,
                    self.plan.reused,
                    None if ending == Ending.INTERRUPTED else FOLD_PATIENCE,
                )
            except HeldError as error:
                warn(f"{error}. Nothing is lost: until then the results are in {live.live_folder(self._output)}")
                return
        self._unfolded = False
        for message in recovery.warnings:
            warn(message)
        live.remove(self.attempt.files())

    def discard(self) -> None:
        """Forget a run in which nothing worked, so that the mended objective does not inherit its failures."""
        live.remove(self.attempt.files())
        if delete(self._output):
            self._unfolded = False
        else:
            folder = live.live_folder(self._output)
            warn(f"{self._output} seems to be open in another program. Delete it and {folder} before the next try")

    def release(self) -> None:
        if self._claim is None:
            return
        wanted, self._unfolded = self._unfolded and self._claim.held(), False
        self._claim.release()
        if wanted:  # even if empty: without its folder the file would look as if it had been moved
            with contextlib.suppress(OSError):
                live.live_folder(self._output).mkdir(exist_ok=True)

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
            self.plan = with_stored_choice(self.plan, settings)
            self._model.compare(stored)
            check_same_job(settings, self._settings(), self._output, known=self._model.same_label)
            self._model.refuse_other_numbers()
            if self._is_complete(header) and not live.live_folder(self._output).exists():
                with contextlib.suppress(DamageError):
                    self.settled = stored_result(stored)
        if not self.settled:
            check_follows_parallel(self.plan, self._output)
        # A run that has just ended has removed its folder too, but then the file is a new one.
        if is_stranded(self._output, header) and self._stored_header() == header:
            if not self.settled:
                raise InputError(stranded_message(self._output, header))
            warn(stranded_message(self._output, header))
        return header

    def _is_complete(self, header: Header) -> bool:
        return header.ending == Ending.COMPLETE and header.settings["budget"] == self.plan.budget

    def _mark(self, header: Header) -> None:
        """Let the run file say that this start has begun, with which model and width, so that a kill forgets none."""
        stored, folded = stored_widths(header.settings), not self.attempt.files()
        same_target = header.settings.get("options", {}).get("target") == self._options.get("target")
        if (self._is_complete(header) or (header.ending == Ending.TARGET and same_target)) and folded:
            self.plan = replace(self.plan, parallel=stored)  # nothing more is evaluated, so nothing changes
            self._model.warn_of_old_answer()
            return
        self._model.accept(sum(snapshot.evaluations for snapshot in self.snapshots))
        since = first_open_count(self.snapshots, spent=folded and header.ending == Ending.COMPLETE)
        self.plan = with_widths(self.plan, stored, since)
        if self.plan.parallel != stored:
            self._mark_width(header)
            return
        marked = header.attempt < max(header.started, 1)
        if self._model.record != self._model.stored or not (marked or self._output.stat().st_size > MARKED_BYTES):
            # With no room for a copy, or a damaged file, the run can still go on, and its end records the same.
            with contextlib.suppress(DiskError, DamageError):
                mark_run_file(self._output, replace(header, started=self.attempt.number), self._model.record)

    def _mark_width(self, header: Header) -> None:
        """This copy cannot be spared: after a kill, a replay at the old width would not find its points."""
        settings = header.settings | {"parallel": self._settings()["parallel"]}
        header = replace(header, settings=settings, started=self.attempt.number)
        try:
            mark_run_file(self._output, header, self._model.record)
        except (DiskError, DamageError) as error:
            raise RunError(
                f"the new parallel could not be recorded, so nothing was run. Without it the run can go on.\n{error}"
            ) from None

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
            warn(f"{error}. The old file is kept as {self._keep_copy()}; the new one lists only the later evaluations")
            return False
        return True

    def _keep_missed(self, missed: list[str]) -> None:
        warn(
            f"what was added to {self._output} at {', '.join(missed[:5])}, if anything, cannot be carried over. "
            f"The old file is kept as {self._keep_copy()}"
        )

    def _keep_copy(self) -> Path:
        copy = self._output.with_name(f"{self._output.name}.damaged")
        with writing(copy), self._output.open("rb") as old:
            copy.unlink(missing_ok=True)  # it may be read-only
            with copy.open("wb") as new:
                copy_permissions(self._output, new.fileno())
                shutil.copyfileobj(old, new)
        return copy
