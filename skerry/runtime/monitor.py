"""Shows progress and calls the user's callback, on host 0, from what the other hosts report."""

import contextlib
import math
import shutil
import sys
from collections.abc import Callable
from typing import Any

from skerry.islands.result import Ending, Frame, Result, make_result
from skerry.islands.snapshot import Harvest
from skerry.runtime.cluster.messages import Report, Stop
from skerry.runtime.scheduler import Scheduler


def duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def span(seconds: float) -> str:
    if seconds >= 100:
        return duration(seconds)
    factor, unit = (1, "s") if seconds >= 0.9995 else (1e3, "ms") if seconds >= 0.9995e-3 else (1e6, "\u00b5s")
    return f"{factor * seconds:.3g} {unit}"


class ProgressLine:
    """Rewrites one line on a terminal. In a log it adds a line now and then, ever more rarely."""

    def __init__(self, budget: int, done: int, now: float, workers: int = 1) -> None:
        self._budget, self._done_before, self.start, self._workers = budget, done, now, workers
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self.due = now + (0.2 if self._terminal else 2.0)

    def show(self, result: Result, now: float, busy_workers: float | None = None) -> None:
        """`busy_workers` is their mean number since the start."""
        elapsed, done = now - self.start, result.nfev - self._done_before
        self.due = now + (0.2 if self._terminal else min(max(2.0, elapsed / 3), 300.0))
        parts = self.describe(result)
        if busy_workers is not None:
            parts.append(f"{min(busy_workers / self._workers, 1):.0%} busy")
        if done > 0:
            parts.append(f"{duration(elapsed / done * (self._budget - result.nfev))} left")
        line = f"[{duration(elapsed)}] {', '.join(parts)}"
        self._write(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K" if self._terminal else f"{line}\n")

    def describe(self, result: Result) -> list[str]:
        parts = [f"{result.nfev:,}/{self._budget:,} evaluations"]
        if result.x.ndim == 2:
            parts.append(f"front of {len(result.x)}")
        elif not math.isnan(result.fun):
            parts.append(f"best {result.fun:.6g}")
        if result.nfev > result.failures and not result.feasible:
            parts.append("none feasible")
        if result.failures:
            parts.append(f"{result.failures:,} failed")
        return parts

    def close(self) -> None:
        if self._terminal:
            self._write("\r\x1b[K")

    def _write(self, text: str) -> None:
        with contextlib.suppress(OSError, ValueError):  # a closed pipe must not end a three-day run
            print(text, end="", file=sys.stderr, flush=True)


class Watcher:
    def __init__(
        self,
        frame: Frame,
        harvests: dict[int, Harvest],
        progress: ProgressLine | None,
        callback: Callable[[Result], Any] | None,
    ) -> None:
        self._frame, self._harvests, self._progress, self._callback = frame, harvests, progress, callback
        self._reports: dict[int, tuple[Report, float]] = {}  # each host's latest, and when it came
        self._called_at, self._reported = 0, (0, 0)
        self._next_report = 0.0

    def receive(self, host: int, report: Report, now: float) -> None:
        self._harvests |= report.harvests
        self._reports[host] = report, now

    def look(self, scheduler: Scheduler, now: float) -> None:
        if scheduler.seat.host:
            self._report(scheduler, now)
            return
        steps = self._called_at
        if self._callback and not scheduler.shutdown.begun:
            steps = scheduler.steps + sum(report.steps for host, (report, _) in self._reports.items() if host)
        showing = self._progress is not None and now >= self._progress.due
        if not showing and steps == self._called_at:
            return
        self.receive(0, scheduler.report(now), now)
        result = make_result(self._frame, [part for _, part in sorted(self._harvests.items())], Ending.NONE)
        if self._progress and showing:
            busy = sum(report.busy_seconds + report.running * (now - when) for report, when in self._reports.values())
            self._progress.show(result, now, busy / (now - self._progress.start))
        if self._callback and steps != self._called_at:
            self._called_at = steps
            try:
                stop = self._callback(result)
            except StopIteration:  # as in SciPy
                stop = True
            if stop:
                scheduler.shutdown.begin(Stop(Ending.CALLBACK), now)

    def close(self) -> None:
        if self._progress:
            self._progress.close()

    def _report(self, scheduler: Scheduler, now: float) -> None:
        if now >= self._next_report and scheduler.news != self._reported:
            # Host 0 gets at most a hundred reports a second, however many hosts there are.
            self._reported, self._next_report = scheduler.news, now + max(0.1, 0.01 * scheduler.owners)
            scheduler.mail[0].append(scheduler.report(now))
