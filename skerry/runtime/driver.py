"""One host's part in a run, from agreeing on the job to handing back the result."""

import contextlib
import hashlib
import itertools
import json
import os
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import threadpoolctl

from skerry.errors import InputError, Paused, RunError, warn
from skerry.farm.environment import threads_are_set
from skerry.io.claim import claim_path
from skerry.io.live import Attempt, Store
from skerry.islands.plan import Plan, make_plan
from skerry.islands.result import Ending, Frame, Result, make_result
from skerry.islands.snapshot import Snapshot, blank
from skerry.problems.problem import Problem
from skerry.problems.programs.command import Command
from skerry.runs.owner import Custody
from skerry.runtime.cluster.link import Link, shared
from skerry.runtime.cluster.messages import Stop
from skerry.runtime.host import Host
from skerry.runtime.monitor import ProgressLine, Watcher
from skerry.runtime.options import STALL_VARIABLE, Options, capacity
from skerry.runtime.scheduler import Scheduler, Seat
from skerry.runtime.signals import Signals
from skerry.text import printable


@dataclass(frozen=True)
class _Orders:
    """From host 0 to one host."""

    seat: Seat
    stored: dict[str, Any]  # the parts of the plan that a run file can decide
    attempt: Attempt | None
    snapshots: dict[int, Snapshot]
    watched: bool
    settled: Result | None


@dataclass(frozen=True)
class _Account:
    """From one host to host 0, at the end."""

    snapshots: dict[int, Snapshot]
    reason: Stop
    sound: bool  # whether its journal holds all that its islands know
    diverged: bool


class Session:
    def __init__(self, link: Link, problem: Problem, decisive: dict[str, Any], options: Options) -> None:
        self._link, self._problem, self._decisive, self._options = link, problem, decisive, options
        self._started = time.monotonic()
        self._custody: Custody | None = None
        self._store: Store | None = None
        self._cleanup = contextlib.ExitStack()

    def run(self) -> Result:
        link = self._link
        with Signals() as signals, self._cleanup:
            token = link.broadcast(secrets.token_hex(4))
            link.together(lambda: self._prepare(token))
            signals.grace, signals.interrupt = self._options.grace_seconds, self._pool.interrupt
            offers = link.gather((self._fingerprint(), self._pool.slots))
            orders = link.scatter(link.on_first(lambda: self._open(offers)))
            if orders.settled:
                return orders.settled
            host = link.together(lambda: self._host(orders, signals))
            host.run()
            self._pool.close()
            link.settle()
            accounts = link.gather(self._account(host))
            try:
                result, reason = link.broadcast(link.on_first(lambda: self._conclude(accounts)))
            except RunError:
                # The host where it happened raises the error itself, with its type and traceback.
                if host.error is not None and not isinstance(host.error, RunError):
                    raise shared(host.error) from None
                raise
        if reason.ending in (Ending.PAUSED, Ending.INTERRUPTED):
            raise shared(Paused(result))
        return result

    def _prepare(self, token: str) -> None:
        problem, options, seed = self._problem, self._options, self._decisive["seed"]
        self._plan: Plan = make_plan(
            problem._form, **self._decisive | {"seed": int(token, 16) if seed is None else seed}
        )
        options.check(problem)
        self._folders = Path(
            f"{options.output}.evaluations" if options.output else f"{os.getcwd()}/skerry-{token}.evaluations"
        )
        self._cleanup.callback(self._remove_empty_folders)
        self._pool = options.pool(problem, self._plan, self._folders, launched=self._link.hosts > 1)
        self._cleanup.callback(self._pool.close)
        if not threads_are_set(os.environ):
            # As in the evaluators: BLAS gives other bits on another number of threads.
            self._cleanup.enter_context(threadpoolctl.threadpool_limits(1))

    def _remove_empty_folders(self) -> None:
        with contextlib.suppress(OSError):
            self._folders.rmdir()

    def _fingerprint(self) -> dict[str, bytes]:
        job = self._plan.describe() | {"output": self._options.output and self._options.output.name}
        return {key: hashlib.sha256(json.dumps(value).encode()).digest()[:8] for key, value in job.items()}

    def _open(self, offers: list[tuple[dict[str, bytes], int]]) -> list[_Orders]:
        fingerprints, slots = zip(*offers, strict=True)
        for host, fingerprint in enumerate(fingerprints):
            if differing := [key for key, digest in fingerprint.items() if digest != fingerprints[0][key]]:
                raise InputError(
                    f"rank {host} was given another {differing[0]} than rank 0. All ranks share one run, so give "
                    "them the same job. For independent runs, start separate jobs"
                )
        plan, options, hosts = self._plan, self._options, self._link.hosts
        snapshots, attempt, settled = [blank(plan.form)] * plan.islands, None, None
        if options.output:
            seed_given = self._decisive["seed"] is not None
            custody = Custody(options.output, plan, self._problem, options, seed_given=seed_given)
            self._cleanup.callback(custody.release)
            custody.open()
            self._custody = custody
            plan, snapshots, settled = custody.plan, custody.snapshots, custody.settled
            attempt = None if settled else custody.attempt
        if not settled and plan.schedule == "sync" and (most := capacity(self._problem, plan)) < sum(slots):
            cure = (
                "islands, or cap the rows of a call with vectorized=N"
                if self._problem.vectorized
                else "islands, population or batch"
            )
            warn(f"the islands can fill only {most} of the {sum(slots)} workers. To use them all, raise {cure}")
        self._resumed, self._workers = snapshots, sum(slots)
        # Algorithms travel only where "auto" chose them, since a user's own class might not pickle.
        stored = {name: getattr(plan, name) for name in ["seed", "migration", *["algorithms"] * bool(plan.automatic)]}
        return [
            _Orders(
                Seat(host, hosts, slots[host], first_worker),
                stored,
                attempt,
                {number: snapshots[number] for number in range(host, plan.islands, hosts)},
                options.progress or options.callback is not None,
                settled,
            )
            for host, first_worker in enumerate(itertools.accumulate(slots[:-1], initial=0))
        ]

    def _host(self, orders: _Orders, signals: Signals) -> Host:
        options, seat = self._options, orders.seat
        self._plan = plan = replace(self._plan, **orders.stored)
        self._frame = Frame.of(plan.describe())
        if orders.attempt and orders.snapshots:
            _check_shared_folder(orders.attempt, seat.host)
            self._store = Store(orders.attempt, seat.host)
            self._cleanup.callback(self._close_store)
        alarms: list[Callable[[], Stop | None]] = [signals.stop]
        if options.time_limit:
            end = self._started + options.time_limit
            alarms.append(lambda: Stop(Ending.TIME) if time.monotonic() >= end else None)
        if custody := self._custody:
            taken = Stop(Ending.ERROR, message=f"{options.output}.live was deleted, or another run took it over")
            alarms.append(lambda: taken if custody.lost else None)
        return Host(
            Scheduler(plan, seat, options.policy(self._problem), orders.snapshots),
            self._link,
            self._pool,
            self._store,
            checkpoint_seconds=options.checkpoint_seconds if self._store else float("inf"),
            alarms=alarms,
            watcher=self._watcher() if orders.watched else None,
        )

    def _watcher(self) -> Watcher:
        frame, options = self._frame, self._options
        if self._link.host:
            return Watcher(frame, {}, None, None)
        harvests = dict(enumerate(snapshot.harvest(frame.form, frame.front_limit) for snapshot in self._resumed))
        done = sum(harvest.evaluations for harvest in harvests.values())
        line = ProgressLine(frame.budget, done, time.monotonic(), self._workers) if options.progress else None
        watcher = Watcher(frame, harvests, line, options.callback)
        self._cleanup.callback(watcher.close)
        return watcher

    def _close_store(self) -> None:
        store, self._store = self._store, None
        if store:
            store.close()

    def _account(self, host: Host) -> _Account:
        reason, islands = host.scheduler.shutdown.reason, host.scheduler.islands
        sound = not (self._store and self._store.broken)
        try:
            if sound and reason.ending == Ending.INTERRUPTED:
                host.checkpoint()  # there may be no time to fold
            self._close_store()
        except RunError as error:
            reason, sound = Stop(Ending.ERROR, message=str(error)), False
        diverged = any(
            island.diverged and not self._plan.algorithms[number].reads_budget for number, island in islands.items()
        )
        return _Account({number: island.snapshot() for number, island in islands.items()}, reason, sound, diverged)

    def _conclude(self, accounts: list[_Account]) -> tuple[Result, Stop]:
        frame, custody = self._frame, self._custody
        reason = max((account.reason for account in accounts), key=lambda stop: stop.ending.weight)
        snapshots = [accounts[number % len(accounts)].snapshots[number] for number in range(self._plan.islands)]
        harvests = [snapshot.harvest(frame.form, frame.front_limit) for snapshot in snapshots]
        spent = sum(harvest.evaluations for harvest in harvests) == frame.budget
        too_late = reason.ending in (Ending.TIME, Ending.CALLBACK, Ending.PAUSED)
        ending = Ending.COMPLETE if spent and too_late else reason.ending
        result = make_result(frame, harvests, ending)
        if result.nfev > sum(snapshot.evaluations for snapshot in self._resumed):
            with contextlib.suppress(KeyError, OSError):
                os.unlink(os.environ[STALL_VARIABLE])
        if any(account.diverged for account in accounts):
            warn(
                "the resumed run asked for other points than it had recorded, as happens on another CPU type or "
                "release. It used the recorded ones, so nothing is lost, but its bits differ from an unbroken run's"
            )
        if custody and ending == Ending.HOPELESS and result.failures == result.nfev:
            custody.discard()
        elif (
            custody
            and all(account.sound for account in accounts)
            and (ending != Ending.INTERRUPTED or custody.folds_quickly)
        ):
            custody.fold(snapshots, result, ending, history=self._options.history)
        if ending in (Ending.HOPELESS, Ending.ERROR):
            raise RunError(self._complaint(reason, result))
        return result, reason

    def _complaint(self, reason: Stop, result: Result) -> str:
        text = printable(reason.message)
        if reason.ending == Ending.HOPELESS:
            text = f"all of the first {result.failures} evaluations failed, so the run stopped. For one, {text}"
            text += "\nIf the objective is right and most of the box fails, give an initial point that works."
        if isinstance(self._problem.function, Command) and self._folders.is_dir():
            text += f"\nThe folders of failed evaluations are in {self._folders}"
        return text


def _check_shared_folder(attempt: Attempt, host: int) -> None:
    claim = claim_path(attempt.output, attempt.number)
    deadline = time.monotonic() + 30  # NFS can take a while to show a new file
    while not claim.exists():
        with contextlib.suppress(OSError):
            os.listdir(attempt.output.parent)  # refreshes its cache
        if time.monotonic() > deadline:
            raise InputError(
                f"rank {host} cannot see {claim.parent}. Put the output on a file system that all nodes share"
            )
        time.sleep(0.1)
