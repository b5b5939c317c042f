"""The line that shows how far a run is."""

import contextlib
import math
import re
import shutil
import sys

import numpy as np

from skerry.islands.result import Result
from skerry.problems.formulation import Formulation
from skerry.runs.answer import Answer, answer_of, objective_names
from skerry.runs.wording import brief, constraint_text, mean_text
from skerry.system.terminal import is_terminal

MOST_NAMED = 3  # of a front's objectives
COSTLY_SECONDS = 1.0  # of an evaluation, from which a tip on saving some is worth a script's user's attention


def show_tip(text: str) -> None:
    _write(f"skerry: note: {text}\n")


def _write(text: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # a closed pipe must not end a three-day run
        print(text, end="", file=sys.stderr, flush=True)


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

    def __init__(
        self, budget: int, done: int, now: float, workers: int = 1, form: Formulation | None = None, tip: str = ""
    ) -> None:
        self._form, self._tip = form, tip
        self._budget, self._done_before, self.start, self._workers = budget, done, now, workers
        self._terminal = is_terminal(sys.stderr)
        self.due = now + (0.2 if self._terminal else 2.0)

    def show(self, result: Result, now: float, busy_workers: float | None = None) -> None:
        """`busy_workers` is their mean number since the start."""
        elapsed, done = now - self.start, result.nfev - self._done_before
        self.due = now + (0.2 if self._terminal else min(max(2.0, elapsed / 3), 300.0))
        if self._tip and done > 0 and elapsed * (busy_workers or 1) >= COSTLY_SECONDS * done:
            self.close()
            show_tip(self._tip)
            self._tip = ""
        parts = self.describe(result)
        if busy_workers is not None:
            share = f"{min(busy_workers / self._workers, 1):.0%}" if self._workers else f"{busy_workers:.1f} workers"
            parts.append(f"{share} busy")
        if done > 0:
            parts.append(f"{duration(elapsed / done * (self._budget - result.nfev))} left")
        line = f"[{duration(elapsed)}] {', '.join(parts)}"
        _write(f"\r{_fitted(line)}\x1b[K" if self._terminal else f"{line}\n")

    def describe(self, result: Result) -> list[str]:
        parts = [f"{result.nfev:,}/{self._budget:,} evaluations"]
        if self._form and self._form.goals and (answer := answer_of(self._form, result)):
            return parts + _in_names(answer) + [f"{result.failures:,} failed"] * bool(result.failures)
        if result.x.ndim == 2:
            parts.append(f"front of {len(result.x)}")
        elif not math.isnan(result.fun):
            parts.append(f"best {mean_text(result.fun, result.fun_error)}")
        if result.nfev > result.failures and not result.feasible:
            parts.append("none feasible")
        if result.failures:
            parts.append(f"{result.failures:,} failed")
        return parts

    def close(self) -> None:
        if self._terminal:
            _write("\r\x1b[K")


def _in_names(answer: Answer) -> list[str]:
    form, result = answer.form, answer.result
    if not result.feasible:
        broken = [constraint_text(constraint) for constraint in answer.constraints(1) if not constraint.met]
        return [": ".join(["none feasible", *broken])]
    bests = (np.atleast_2d(result.fun) * form.signs).min(axis=0) * form.signs
    named = zip(objective_names(form)[:MOST_NAMED], bests, strict=False)
    parts = [f"best {brief(name, 30)} {mean_text(best, result.fun_error)}" for name, best in named]
    return [f"front of {len(result.x)}"] * (form.objectives > 1) + parts


def _fitted(line: str) -> str:
    """To the terminal's width. What says least goes first."""
    width = shutil.get_terminal_size().columns - 1
    for spare in (" evaluations", r", \d+% busy"):
        line = re.sub(spare, "", line, count=1) if len(line) > width else line
    return line[:width]
