"""One host's part in a run, from agreeing on the job to handing back the result. Every door leads here."""

import contextlib
import hashlib
import itertools
import json
import math
import os
import secrets
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from skerry import checks
from skerry.algorithms.base import Algorithm
from skerry.errors import InputError, Paused, RunError, warn
from skerry.farm.environment import node_name
from skerry.farm.evidence import Control
from skerry.farm.health import CheckedPool
from skerry.farm.policy import Policy
from skerry.farm.pool import Pool
from skerry.io.claim import check_shared_folder
from skerry.io.journal import Journal, JournalWriter
from skerry.io.live import Attempt
from skerry.islands.plan import Plan
from skerry.islands.planning import make_plan, with_study_counted
from skerry.islands.result import Ending, PlanSummary, Result, make_result
from skerry.islands.snapshot import Snapshot
from skerry.problems.problem import Problem
from skerry.problems.programs.command import Command
from skerry.runs.initial import needs_reading, starting_points
from skerry.runs.owner import QUICK_FOLD_ISLANDS, RunOwner
from skerry.runs.reuse.gathering import reused_rows
from skerry.runtime.checkpointer import Checkpointer
from skerry.runtime.cluster.link import Link, shared
from skerry.runtime.cluster.messages import Stop
from skerry.runtime.cluster.seats import Seat, take_seat
from skerry.runtime.cluster.simulators import simulator_of
from skerry.runtime.host import Host
from skerry.runtime.monitor import Monitor
from skerry.runtime.notices import Notices
from skerry.runtime.options import STALL_VARIABLE, Options
from skerry.runtime.outages import Outages
from skerry.runtime.progress import ProgressLine
from skerry.runtime.scheduler import Placement, Scheduler
from skerry.runtime.signals import Signals
from skerry.runtime.steps import StepRunner
from skerry.runtime.sweeper import Sweeper
from skerry.runtime.workers import advise, checked_pool, earlier_controls, make_pool, with_counted_workers
from skerry.text import printable


@dataclass(frozen=True)
class _Assignment:
    """From host 0 to one host, at the start."""

    placement: Placement
    stored: dict[str, Any]  # the parts of the plan that a run file can decide
    choices: dict[int, Algorithm[Any]]  # likewise, by island
    attempt: Attempt | None
    snapshots: dict[int, Snapshot]
    controls: list[Control] | None  # None if nothing has succeeded yet
    monitored: bool
    settled: Result | None


@dataclass(frozen=True)
class _FinalState:
    """From one host to host 0, at the end."""

    snapshots: dict[int, Snapshot]
    reason: Stop
    finished: bool
    sound: bool  # whether its journal holds all that its islands know
    diverged: bool
    controls: int


class Driver:
    """Owns all that one host opens for a run. Call `start`, turn `host` until it stops, `finish`, and `close`.

    `settings` are those that decide the answer. A caller that evaluates by itself gives its own `pool` and `policy`.
    """

    plan: Plan
    host: Host
    _pool: Pool

    def __init__(
        self,
        problem: Problem,
        settings: dict[str, Any],
        options: Options,
        *,
        link: Link | None = None,
        signals: Signals | None = None,
        pool: Pool | None = None,
        policy: Policy | None = None,
        journal: Journal | None = None,
    ) -> None:
        self._problem, self._settings, self._options = problem, dict(settings), options
        self._link, self._signals = link or Link(), signals or Signals()
        self._given_pool, self._policy, self._journal = pool, policy, journal or Journal()
        self._started, self.process = time.monotonic(), os.getpid()
        self._owner: RunOwner | None = None
        self._checkpointer: Checkpointer | None = None
        self._checked: CheckedPool | None = None
        self._notices: Notices | None = None
        self._sweeper: Sweeper | None = None
        self._cleanup = contextlib.ExitStack()

    def check(self) -> None:
        """Refuse what `start` would refuse, and start nothing."""
        self._prepare(seated=False)  # a login node has neither the cores nor the GPUs
        if self._options.output:
            self._new_owner().inspect()

    def start(self) -> Result | None:
        """Returns the stored result if nothing is left to do."""
        link = self._link
        self._prepare(seated=self._given_pool is None)
        self._signals.grace = self._options.grace_seconds
        offers = link.gather((self._fingerprint(), self._pool.slots, node_name()))
        assignment = link.scatter(link.on_first(lambda: self._open(offers)))
        self.plan = replace(self.plan.with_choices(assignment.choices), **assignment.stored)
        if assignment.settled is None:
            self.host = link.together(lambda: self._make_host(assignment))
        return assignment.settled

    @property
    def resumed(self) -> bool:
        """On host 0: whether there was an earlier start."""
        return self._owner is not None and self._owner.found_file

    def result_so_far(self, ending: Ending = Ending.NONE) -> Result:
        """Of this host's islands."""
        parts = [island.result(brief=False) for island in self.host.scheduler.islands.values()]
        return make_result(self._summary, parts, ending)

    def finish(self) -> Result:
        """Fold the run file. Raises `Paused` after a signal, and `RunError` if the run could not go on."""
        link, error = self._link, self.host.error
        self._pool.close()
        self.host.scheduler.runner.close()
        link.settle()
        states = link.gather(self._final_state())
        try:
            result, ending = link.broadcast(link.on_first(lambda: self._conclude(states)))
        except RunError:
            # The host where it happened raises the error itself, with its type and traceback.
            if error is not None and not isinstance(error, RunError):
                raise shared(error) from None
            raise
        if ending in (Ending.PAUSED, Ending.INTERRUPTED):
            raise shared(Paused(result))
        return result

    def close(self) -> None:
        if os.getpid() == self.process:  # a fork of this process owns nothing
            self._cleanup.close()

    def _prepare(self, *, seated: bool) -> None:
        link, settings = self._link, self._settings
        token = link.broadcast(secrets.token_hex(4))
        # Host 0 alone reads a file of points, which a live run may be changing.
        if (points := link.broadcast(link.on_first(self._points_in_file))) is not None:
            settings["initial"] = points
        reuse, output = settings.get("reuse"), self._options.output
        settings["reuse"] = link.broadcast(link.on_first(lambda: reused_rows(self._problem, reuse, output)))
        options, seat = self._options, None
        all_cores = checks.is_number(options.workers) and options.workers == -1
        link.together(lambda: self._make_plan(token))
        # Ranks that disagree on having an executor must still meet here.
        if seated:
            workers, own = None if all_cores else options.workers or 1, options.executor is None
            seat = take_seat(link, workers, options.gpus if own else None, simulator_of(self._problem))
            options.workers = seat.workers if own and all_cores else options.workers
        link.together(lambda: self._make_pool(token, seat))

    def _points_in_file(self) -> Any:
        if needs_reading(self._settings.get("initial")):
            return starting_points(self._problem._form, self._settings, self._options.output, self._problem._require)
        return None

    def _make_plan(self, token: str) -> None:
        problem, options, seed = self._problem, self._options, self._settings["seed"]
        self.plan = make_plan(
            problem._form,
            require=problem._require,
            **self._settings | {"seed": int(token, 16) if seed is None else seed},
        )
        self.plan = with_study_counted(self.plan)
        options.check(problem)

    def _make_pool(self, token: str, seat: Seat | None) -> None:
        problem, options = self._problem, self._options
        stem = options.output or Path.cwd() / f"skerry-{token}"
        self._folders = Path(f"{stem}.evaluations")
        self._cleanup.callback(self._remove_empty_folders)
        launched = self._link.hosts > 1
        self._pool = self._given_pool or make_pool(options, problem, self.plan, self._folders, seat, launched=launched)
        if seat and options.executor is None:
            self._cleanup.enter_context(seat.taken(in_process=seat.workers == 1 and not self._pool.replaceable))
        self._cleanup.callback(self._pool.close)

    def _remove_empty_folders(self) -> None:
        with contextlib.suppress(OSError):
            self._folders.rmdir()

    def _fingerprint(self) -> dict[str, bytes]:
        job = self.plan.describe() | {"output": self._options.output and self._options.output.name}
        return {key: hashlib.sha256(json.dumps(value).encode()).digest()[:8] for key, value in job.items()}

    def _new_owner(self) -> RunOwner:
        options, seed_given = self._options, self._settings["seed"] is not None
        return RunOwner(options.output, self.plan, self._problem, options.describe(), seed_given=seed_given)

    def _open(self, offers: list[tuple[dict[str, bytes], int, str]]) -> list[_Assignment]:
        fingerprints, slots, nodes = zip(*offers, strict=True)
        for host, fingerprint in enumerate(fingerprints):
            if differing := [
                key for key in fingerprint | fingerprints[0] if fingerprint.get(key) != fingerprints[0].get(key)
            ]:
                raise InputError(
                    f"rank {host} was given another {differing[0]} than rank 0. All ranks share one run, so give "
                    "them the same job. For independent runs, start separate jobs"
                )
        self.plan = with_counted_workers(self.plan, sum(slots))
        plan, options, hosts = self.plan, self._options, self._link.hosts
        snapshots, attempt, settled = plan.blanks(), None, None
        if options.output:
            self._owner = owner = self._new_owner()
            self._cleanup.callback(owner.release)
            owner.open()
            plan, snapshots, settled = owner.plan, owner.snapshots, owner.settled
            attempt = None if settled else owner.attempt
        self._resumed, self._workers = snapshots, sum(slots)
        health = attempt.health_path() if attempt else None
        self._notices = Notices(list(nodes), self._workers, options.outage_seconds, health)
        controls = earlier_controls(plan, snapshots)
        self._tip = "" if settled else advise(self._problem, plan, options, self._workers)
        # Algorithms travel only where "auto" chose them, since a user's own class might not pickle.
        choices = {island: plan.algorithms[island] for island in plan.chosen}
        stored = {name: getattr(plan, name) for name in ("seed", "migration", "parallel")}
        return [
            _Assignment(
                Placement(host, hosts, slots[host], first_worker),
                stored,
                choices,
                attempt,
                {number: snapshots[number] for number in range(host, plan.islands, hosts)},
                controls,
                options.progress or options.callback is not None,
                settled,
            )
            for host, first_worker in enumerate(itertools.accumulate(slots[:-1], initial=0))
        ]

    def _make_host(self, assignment: _Assignment) -> Host:
        options, placement, attempt = self._options, assignment.placement, assignment.attempt
        self._summary = PlanSummary.of(self.plan.describe())
        self._end = self._started + (options.time_limit or math.inf)
        if attempt and assignment.snapshots:
            check_shared_folder(attempt, placement.host)
            self._journal = JournalWriter(attempt.journal_path(placement.host))
            self._cleanup.callback(self._journal.close)
        runner = StepRunner(self._outside_stop if self._pool.inline else None)
        self._cleanup.callback(runner.close)
        self._signals.interruptible = [runner.interrupt, self._pool.interrupt]
        self._signals.on_warning = self._pool.warn
        policy = self._policy or options.policy(self._problem)
        scheduler = Scheduler(self.plan, placement, policy, assignment.snapshots, self._journal, runner)
        if attempt and isinstance(self._journal, JournalWriter):
            seconds = options.checkpoint_seconds
            self._checkpointer = Checkpointer(scheduler, attempt, self._journal, seconds, time.monotonic())
            self._cleanup.callback(self._checkpointer.close)
        monitor = self._make_monitor() if assignment.monitored else None
        outages = None
        if self._given_pool is None:  # a caller who evaluates knows best whose fault a failure was
            self._checked = checked_pool(self._pool, self.plan, placement, policy, assignment.controls or [])
            outages = Outages(scheduler, self._checked, self._notices)
            if assignment.controls is None:
                scheduler.close_gates()
        if isinstance(function := self._problem.function, Command) and function._keep == "best":
            self._sweeper = Sweeper(self._folders, scheduler.islands, self.plan.islands)
            self._cleanup.callback(self._sweeper.close)
        return Host(
            scheduler,
            self._link,
            self._checked or self._pool,
            outages=outages,
            checkpointer=self._checkpointer,
            outside_stop=self._outside_stop,
            monitor=monitor,
            sweeper=self._sweeper,
        )

    def _outside_stop(self) -> Stop | None:
        if self._owner and self._owner.lost:
            return Stop(Ending.ERROR, message=f"{self._options.output}.live was deleted, or another run took it over")
        stop = self._signals.stop()
        if time.monotonic() >= self._end:
            return Stop(stop.ending if stop else Ending.TIME)
        return stop

    def _make_monitor(self) -> Monitor:
        summary, options = self._summary, self._options
        if self._link.host:
            return Monitor(summary, {}, None, None)
        results = {
            number: replace(part, shells=None) for number, part in enumerate(summary.island_results(self._resumed))
        }
        done = sum(result.evaluations for result in results.values())
        workers = 0 if self._pool.elastic else self._workers
        line = ProgressLine(summary.budget, done, time.monotonic(), workers, summary.form, self._tip)
        monitor = Monitor(summary, results, line if options.progress else None, options.callback)
        self._cleanup.callback(monitor.close)
        return monitor

    def _final_state(self) -> _FinalState:
        reason, islands, sound = self.host.scheduler.shutdown.reason, self.host.scheduler.islands, True
        if self._checkpointer and isinstance(self._journal, JournalWriter):
            try:
                self._checkpointer.close()
                # There may be no time to fold. Nor is there for many islands, and the journal has all of them.
                if reason.ending == Ending.INTERRUPTED and len(islands) <= QUICK_FOLD_ISLANDS:
                    self._checkpointer.save_now()
                self._journal.close()
            except RunError as error:
                reason, sound = Stop(Ending.ERROR, message=str(error)), False
            sound &= not self._journal.broken
        return _FinalState(
            {number: island.snapshot() for number, island in islands.items()},
            reason,
            all(island.finished for island in islands.values()),
            sound,
            any(
                island.diverged and not self.plan.algorithms[number].reads_budget for number, island in islands.items()
            ),
            self._checked.controls if self._checked else 0,
        )

    def _conclude(self, states: list[_FinalState]) -> tuple[Result, Ending]:
        summary, owner = self._summary, self._owner
        reason = max((state.reason for state in states), key=lambda stop: stop.ending.weight)
        snapshots = [states[number % len(states)].snapshots[number] for number in range(self.plan.islands)]
        complete = reason.ending.yields_to_completion and all(state.finished for state in states)
        ending = Ending.COMPLETE if complete else reason.ending
        result = make_result(summary, summary.island_results(snapshots), ending)
        if result.nfev > sum(snapshot.evaluations for snapshot in self._resumed):
            with contextlib.suppress(KeyError, OSError):
                os.unlink(os.environ[STALL_VARIABLE])
        if any(state.diverged for state in states):
            warn(
                "the resumed run asked for other points than it had recorded, as happens on another CPU type or "
                "release. It used the recorded ones, so nothing is lost, but its bits differ from an unbroken run's"
            )
        assert self._notices is not None
        self._notices.close(sum(state.controls for state in states))
        valueless = result.failures == result.nfev or (summary.form.objectives == 1 and result.fun == math.inf)
        if owner and ending in (Ending.ALL_FAILED, Ending.MISSPELT) and valueless:
            owner.discard()
        elif owner and all(state.sound for state in states) and (ending != Ending.INTERRUPTED or owner.folds_quickly):
            owner.fold(snapshots, result, ending, history=self._options.history)
        if self._sweeper and result.finished:
            self._sweeper.finish(result)
        if ending == Ending.MISSPELT:
            raise InputError(printable(reason.message))
        if ending in (Ending.ALL_FAILED, Ending.OUTAGE, Ending.ERROR):
            raise RunError(self._complaint(reason, result))
        return result, reason.ending

    def _complaint(self, reason: Stop, result: Result) -> str:
        text = printable(reason.message)
        if reason.ending == Ending.ALL_FAILED:
            text = f"all of the first {result.failures} evaluations failed, so the run stopped. For one, {text}"
            text += "\nIf the objective is right and most of the box fails, give an initial point that works."
        if reason.ending == Ending.OUTAGE:
            text = f"the environment is broken, so the run stopped. No point was blamed for this:\n{text}\n"
            text += "Mend that, and run the same command to carry on." if self._owner else "Mend that, and start again."
            inline = " If the objective has spoilt its own process, isolate=True lets Skerry replace that."
            return text + inline * self._pool.inline
        if isinstance(self._problem.function, Command) and result.failures and self._folders.is_dir():
            text += f"\nThe folders of failed evaluations are in {self._folders}"
        return text
