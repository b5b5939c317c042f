"""Shows progress and calls the user's callback, on host 0, from what the other hosts report."""

from collections.abc import Callable
from typing import Any

from skerry.islands.result import Ending, PlanSummary, Result, make_result
from skerry.islands.snapshot import IslandResult
from skerry.runtime.cluster.messages import Report, Stop
from skerry.runtime.progress import ProgressLine
from skerry.runtime.scheduler import Scheduler


class Monitor:
    """On host 0 it owns the latest result of every island. Elsewhere it only sends them there."""

    def __init__(
        self,
        summary: PlanSummary,
        island_results: dict[int, IslandResult],
        progress: ProgressLine | None,
        callback: Callable[[Result], Any] | None,
    ) -> None:
        self._summary, self._island_results, self._progress, self._callback = (
            summary,
            island_results,
            progress,
            callback,
        )
        self._reports: dict[int, tuple[Report, float]] = {}  # each host's latest, and when it came
        self._called_at, self._reported = 0, (0, 0, 0)
        self._next_report = 0.0

    def receive(self, host: int, report: Report, now: float) -> None:
        self._island_results |= report.island_results
        self._reports[host] = report, now

    def look(self, scheduler: Scheduler, now: float) -> None:
        if scheduler.placement.host:
            self._report(scheduler, now)
            return
        steps = self._called_at
        if self._callback and not scheduler.shutdown.begun:
            steps = scheduler.steps + sum(report.steps for host, (report, _) in self._reports.items() if host)
        showing = self._progress is not None and now >= self._progress.due
        if not showing and steps == self._called_at:
            return
        self.receive(0, scheduler.report(now), now)
        result = make_result(self._summary, [part for _, part in sorted(self._island_results.items())], Ending.NONE)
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
