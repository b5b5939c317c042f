"""How a run is doing, as plain values. docs/results.md lists the keys, which scripts rely on."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from skerry.analysis.causes import Causes
from skerry.analysis.verdict import verdict
from skerry.islands.result import Ending, PlanSummary, Result, make_result
from skerry.problems.headlines import headline
from skerry.runs.answer import answer_of
from skerry.runs.job_of import command_of
from skerry.runs.reader import STATUS_WORDS, RunReader
from skerry.runs.widths import stages

MOST_LISTED = 5
_RECENT = 1000  # the pace is that of this many evaluations
_TIMED = np.dtype([("id", "i8"), ("island", "i8"), ("start", "f8"), ("seconds", "f8")])


def status(run: RunReader) -> dict[str, Any]:
    result, settings, causes = run.result, run.header.settings, Causes()
    slowest = latest = np.empty(0, _TIMED)
    for block in run.blocks():
        causes.add(block)
        timed = np.rec.fromarrays([block.ids, block.islands, block.rows["start"], block.rows["seconds"]], dtype=_TIMED)
        slowest, latest = np.concatenate([slowest, timed]), np.concatenate([latest, timed])
        slowest = slowest[np.argsort(-slowest["seconds"])[:MOST_LISTED]]
        latest = latest[np.argsort(-latest["start"])[:_RECENT]]
    now, islands = time.time(), run.header.islands
    working = run.state == "running" and not 0 < run.health.workers <= run.health.down
    running = sorted(run.unfinished().items(), key=lambda entry: entry[1]) if working else []
    ends = latest["start"] + latest["seconds"]
    recent = latest["start"][latest["start"] >= run.began]  # so that a pause does not count
    pace = (now - recent.min()) / len(recent) if run.state == "running" and len(recent) else None
    return {
        "state": run.state,
        "message": result.message,
        "evaluations": result.nfev,
        "budget": settings["budget"],
        "failed": result.failures,
        "reused": settings.get("reuse", {}).get("rows", 0),
        "control_runs": run.control_runs,
        "outage": _outage(run, now),
        "seed": result.seed,
        "parallel": [stage._asdict() for stage in stages(settings)],
        "seconds_left": None if pace is None else float(pace * (settings["budget"] - result.nfev)),
        "seconds_since_last": float(now - ends.max()) if len(ends) else None,
        "model_changes": run.model_changes(),
        "best": (best := _best(result)) and best | _in_names(run),
        "converged": result.converged,
        "verdict": verdict(run, command_of(run.path))._asdict(),
        "islands": _islands(run),
        "failures": [
            {
                "count": cause.count,
                "kind": STATUS_WORDS[cause.status],
                "message": headline(cause.message),
                "id": cause.id,
            }
            for cause in causes.commonest_first()
        ],
        "running": len(running),
        "longest_running": [
            {"id": number, "island": number % islands, "seconds": max(now - start, 0.0)}
            for number, start in running[:MOST_LISTED]
        ],
        "longest_finished": [
            {"id": number, "island": island, "seconds": seconds} for number, island, _, seconds in slowest.tolist()
        ],
    }


def _outage(run: RunReader, now: float) -> dict[str, Any] | None:
    if not (health := run.health).down:
        return None
    waiting = {"workers_down": health.down, "workers": health.workers, "nodes": list(health.nodes)}
    return {"cause": health.cause, "seconds": max(now - health.since, 0.0), **waiting}


def _best(result: Result) -> dict[str, Any] | None:
    """Of a front, its compromise."""
    if not result.x.size or np.isnan(result.x).any():
        return None
    row = () if result.compromise is None else result.compromise
    return {
        "x": dict(zip(result.names, result.x[row].tolist(), strict=True)),
        "fun": np.asarray(result.fun)[row].tolist(),
        "fun_error": _plain(result.fun_error),
        "feasible": result.feasible,
        "front": None if result.compromise is None else len(result.x),
    }


def _in_names(run: RunReader) -> dict[str, Any]:
    form, answer = run.form, answer_of(run.form, run.result)
    assert answer is not None
    folder = answer.folder(run.path, run.header.settings)
    facts = {
        "variables": answer.variables,
        "constants": answer.constants,
        "scenario": answer.scenario or None,
        "objectives": [answer.objective(number)._asdict() for number in range(form.objectives)],
        "constraints": [answer.constraint(number)._asdict() for number in range(form.constraints)],
        "outputs": answer.outputs,
        "standard_errors": answer.standard_errors if form.is_fit else None,
        "id": answer.id,
        "folder": str(folder) if folder else None,
    }
    return {key: _plain(value) for key, value in facts.items()}


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | np.ndarray):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _islands(run: RunReader) -> list[dict[str, Any]]:
    summary, entries = PlanSummary.of(run.header.settings), []
    for described, part in zip(run.header.settings["islands"], run.island_results(), strict=True):
        best = _best(make_result(summary, [replace(part, shells=None)], Ending.NONE))
        counts = {"evaluations": part.evaluations, "failed": part.failures}
        values = {key: best and best[key] for key in ("fun", "fun_error", "feasible", "front")}
        entries.append({"algorithm": described["algorithm"], **counts, **values})
    return entries
