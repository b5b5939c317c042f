"""`skerry status`"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from skerry.analysis.explain.limits import limit_lines
from skerry.analysis.status import status
from skerry.analysis.verdict import RunVerdict
from skerry.cli.summary import answer_lines, columns, extras, verdict_lines
from skerry.islands.result import Result
from skerry.problems.formulation import Formulation
from skerry.runs.answer import answer_of, objective_names
from skerry.runs.reader import RunReader, read_run
from skerry.runs.widths import Stage
from skerry.runs.wording import brief, change_text, mean_text, parallel_text
from skerry.runtime.progress import duration, span
from skerry.text import printable


def main(options: argparse.Namespace) -> int:
    def read(run: RunReader) -> tuple[dict[str, Any], Result, Formulation, list[str]]:
        return status(run), run.result, run.form, limit_lines(run) if run.result.finished and not options.json else []

    facts, result, form, limits = read_run(options.run, read)
    if options.json:
        print(json.dumps(facts, indent=2))
        return 0
    answer, folder = answer_of(form, result), facts["best"] and facts["best"]["folder"]
    best = answer_lines(answer, Path(folder) if folder else None) if answer else ()
    found = verdict_lines(RunVerdict(**facts["verdict"])) if answer else ()
    parts = [
        _progress(facts),
        _changes(facts),
        best,
        limits,
        found,
        _islands(facts, form),
        _failures(facts),
        _times(facts),
    ]
    print(printable("\n\n".join(filter(None, map("\n".join, parts)))))
    return 0


def _progress(facts: dict[str, Any]) -> Iterator[str]:
    state, done, budget = facts["state"], facts["evaluations"], facts["budget"]
    count = f"{done:,} of {budget:,} evaluations ({100 * done // budget}%)"
    yield f"{state.capitalize()}: {count}, {facts['failed']:,} failed" + extras(facts["reused"], facts["control_runs"])
    if widths := parallel_text([Stage(**stage) for stage in facts["parallel"]]):
        yield f"With {widths}."
    if outage := facts["outage"]:
        who = f"{outage['workers_down']:,} of {outage['workers']:,} workers, on {', '.join(outage['nodes'])}"
        yield f"Waiting for the environment since {span(outage['seconds'])} ago ({who}): {outage['cause']}"
    elif state == "running" and facts["seconds_left"] is not None:
        left, since = duration(facts["seconds_left"]), span(facts["seconds_since_last"])
        yield f"About {left} left. The last evaluation ended {since} ago."
    if state not in ("running", "killed"):
        yield facts["message"]
    if state not in ("running", "finished"):
        yield "Run its job again to carry on."


def _changes(facts: dict[str, Any]) -> list[str]:
    rows = [[change_text(change)] for change in facts["model_changes"]]
    return ["The model has changed, so the run mixes old and new values:", *columns(rows)] if rows else []


def _islands(facts: dict[str, Any], form: Formulation) -> list[str]:
    best = f"best {brief(objective_names(form)[0])}" if form.goals else "best"

    def outcome(island: dict[str, Any]) -> str:
        if island["fun"] is None:
            return ""
        value = None if island["front"] else mean_text(island["fun"], island["fun_error"])
        text = f"{best} {value}" if value else f"front of {island['front']}"
        return f", {text}{'' if island['feasible'] else ', infeasible'}"

    rows = [
        (
            f"{number} {island['algorithm']}",
            f"{island['evaluations']:,} evaluations, {island['failed']:,} failed{outcome(island)}",
        )
        for number, island in enumerate(facts["islands"])
    ]
    return ["Islands:", *columns(rows)]


def _failures(facts: dict[str, Any]) -> list[str]:
    rows = [(f"{cause['count']:,}", f"{cause['message']} (first: id {cause['id']})") for cause in facts["failures"]]
    return ["Failures:", *columns(rows)] if rows else []


def _times(facts: dict[str, Any]) -> Iterator[str]:
    titles = {
        "longest_running": f"Longest of the {facts['running']:,} running:",
        "longest_finished": "Longest finished:",
    }
    for key, title in titles.items():
        if rows := [(span(entry["seconds"]), f"id {entry['id']}, island {entry['island']}") for entry in facts[key]]:
            yield from [title, *columns(rows)]
