"""The line that shows how far a run is."""

import contextlib
import math
import shutil
import sys

from skerry.islands.result import Result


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
