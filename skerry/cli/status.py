"""`skerry status`"""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from skerry.analysis.status import status
from skerry.cli.summary import answer, columns, control_runs
from skerry.runs.reader import read_run
from skerry.runtime.progress import duration, span
from skerry.text import printable


def main(options: argparse.Namespace) -> int:
    facts, result, form = read_run(options.run, lambda run: (status(run), run.result, run.form))
    if options.json:
        print(json.dumps(facts, indent=2))
        return 0
    parts = [_progress(facts), answer(result, form.variables.names), _islands(facts), _failures(facts), _times(facts)]
    print(printable("\n\n".join(filter(None, map("\n".join, parts)))))
    return 0


def _progress(facts: dict[str, Any]) -> Iterator[str]:
    state, done, budget = facts["state"], facts["evaluations"], facts["budget"]
    count = f"{done:,} of {budget:,} evaluations ({100 * done // budget}%)"
    yield f"{state.capitalize()}: {count}, {facts['failed']:,} failed{control_runs(facts['control_runs'])}"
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


def _islands(facts: dict[str, Any]) -> list[str]:
    def outcome(island: dict[str, Any]) -> str:
        if island["fun"] is None:
            return ""
        text = f"front of {island['front']}" if island["front"] else f"best {island['fun']:.6g}"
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
