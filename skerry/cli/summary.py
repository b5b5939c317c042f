"""The text that ends a run."""

import os
import shlex
from pathlib import Path

import numpy as np

from skerry.islands.result import Result
from skerry.problems.population import Array
from skerry.runtime.progress import duration
from skerry.text import printable

MOST_LINES = 40


def summary(result: Result, names: tuple[str, ...], output: Path, seconds: float, controls: int) -> str:
    """`names` are those of all variables, with the scenario's last."""
    failures = (f", of which {result.failures:,} failed" if result.failures else "") + control_runs(controls)
    lines = [
        result.message,
        f"{result.nfev:,} evaluations{failures}; {result.algorithm}; seed {result.seed}; {duration(seconds)}",
    ]
    if found := answer(result, names):
        lines += ["", *found]
    lines += ["", f"Run file: {typed(output)}"]
    if result.finished:
        lines.append(f"Next: skerry report {typed(output)} -o {typed(Path(output).with_suffix('.html'))}")
    else:
        lines.append("Run the same command again to carry on.")
    return printable("\n".join(lines))


def control_runs(count: int) -> str:
    return f", and {count:,} control run{'s' * (count > 1)} outside the budget" if count else ""


def answer(result: Result, names: tuple[str, ...]) -> list[str]:
    if not result.x.size or np.isnan(result.x).any():
        return []
    return _front(result) if result.x.ndim == 2 else _best(result, names)


def typed(path: Path) -> str:
    """As one would type it in a shell."""
    text = os.path.relpath(path) if Path(path).absolute().is_relative_to(Path.cwd()) else str(path)
    return shlex.quote(f"./{text}" if text.startswith("-") else text)


def _best(result: Result, names: tuple[str, ...]) -> list[str]:
    lines = [f"Best value: {result.fun:.10g}", *_named(result.names, result.x)]
    if result.scenario is not None:
        lines[0] = f"Worst case found (the true one may be worse): {result.fun:.10g}"
        lines += ["In the scenario:", *_named(names[len(result.x) :], result.scenario)]
    if result.optima is not None:
        rows = [
            (f"{value:.8g}", f"at {_point(x)}") for x, value in zip(result.optima.x, result.optima.fun, strict=True)
        ]
        count = "1 distinct optimum" if len(rows) == 1 else f"{len(rows)} distinct optima"
        lines += [f"{count}, at ({', '.join(result.names[:8])}{', ...' * (len(result.names) > 8)}):", *columns(rows)]
    if len(result.constraints):
        lines += [
            "Constraints:",
            *columns([(str(number), f"{value:.4g}") for number, value in enumerate(result.constraints)]),
        ]
    return lines


def _front(result: Result) -> list[str]:
    assert result.compromise is not None
    ranges = [(f"f{number}", values) for number, values in enumerate(result.fun.T)]
    ranges += zip(result.names, result.x.T, strict=True)
    rows = [("", f"{'compromise':>13}{'least':>13}{'most':>13}")]
    rows += [
        (name, f"{values[result.compromise]:13.6g}{values.min():13.6g}{values.max():13.6g}") for name, values in ranges
    ]
    return [f"{len(result.x)} non-dominated points:", *columns(rows)]


def _named(names: tuple[str, ...], values: Array) -> list[str]:
    return columns([(name, f"{value:.10g}") for name, value in zip(names, values, strict=True)])


def _point(x: Array) -> str:
    return f"({', '.join(f'{value:.6g}' for value in x[:8])}{', ...' * (len(x) > 8)})"


def columns(rows: list[tuple[str, str]]) -> list[str]:
    width = max((len(name) for name, _ in rows[:MOST_LINES]), default=0)
    lines = [f"  {name:<{width}}  {text}" for name, text in rows[:MOST_LINES]]
    return lines + [f"  and {len(rows) - MOST_LINES} more in the run file"] * (len(rows) > MOST_LINES)
