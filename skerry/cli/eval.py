"""`skerry eval`"""

import argparse
import contextlib
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skerry.api.solve import SETTINGS
from skerry.cli.eval_point import chosen_point
from skerry.cli.jobfile import read_job
from skerry.errors import InputError, RunError, warn
from skerry.farm.calls import Objective, Outcome
from skerry.farm.pool import InlinePool, Pool
from skerry.farm.processes import ProcessPool
from skerry.farm.task import Task
from skerry.problems.cases import worst_cases
from skerry.problems.evaluation_error import Status
from skerry.problems.expressions import Values
from skerry.problems.fit import Fit
from skerry.problems.formulation import Formulation
from skerry.problems.named import values_of
from skerry.problems.outputs import unpacked
from skerry.problems.population import Array
from skerry.problems.programs.command import Command
from skerry.problems.programs.program import Program
from skerry.problems.programs.readings import Tally, read_outputs
from skerry.problems.seeds import SEED, seeds_of
from skerry.runtime.cluster.link import Link
from skerry.runtime.cluster.seats import take_seat
from skerry.runtime.cluster.simulators import simulator_of
from skerry.runtime.options import Options
from skerry.text import visible

MOST_ELEMENTS = 12  # of a vector, that are shown
WIDEST_COLUMN = 40


def main(options: argparse.Namespace) -> int:
    job = read_job(options.job, SETTINGS)
    problem, form = job.problem, job.problem._form
    settings = Options(**{key: job.settings[key] for key in {"output", "timeout", "isolate", "gpus"} & {*job.settings}})
    settings.check(problem)
    x, id, origin, run_seed = chosen_point(job, options.best, options.set)
    program = _program(problem.function, form, settings.output) if isinstance(problem.function, Command) else None
    objective = Objective(program or problem.function, form, vectorized=bool(problem.vectorized))
    seeds = seeds_of(run_seed, np.array([id])) if form.seeded else None
    given = form.variables.named(x) | ({} if seeds is None else {SEED: seeds.item()})
    _show(origin, [(name, str(value)) for name, value in given.items()])
    isolated = program or settings.timeout or settings.isolate or settings.gpus
    seat = take_seat(Link(), 1, settings.gpus, simulator_of(problem))
    pool = ProcessPool(objective, 1, settings.timeout, seat.variables) if isolated else InlinePool(objective)
    outcomes, failures = [], []
    with seat.taken(in_process=not isolated), contextlib.closing(pool):
        for case in range(len(form.cases)) if form.cases else [None]:
            outcomes.append(outcome := _run(pool, x, id * form.runs + (case or 0), seeds))
            title = "Outputs" if case is None else f"Outputs in case {form.cases[case][0]}"
            folder = program.folder(id, case) if program else None
            _show(title + f", from {folder}" * bool(folder), _outputs(outcome, program, folder))
            if form.fit and not form.fit.count and (data := (outcome.outputs or [None])[0]):
                _show("Residuals", list(_residuals(form.fit, values_of(form, x, case, unpacked(data)))))
            if outcome.status != Status.OK or form.failed(outcome.values)[0]:
                place = "" if case is None else f" in case {form.cases[case][0]!r}"
                failures.append(f"the evaluation failed{place}: {outcome.message or 'it gave NaN, or an infinity'}")
    for warning in filter(None, dict.fromkeys(outcome.warning for outcome in outcomes)):
        warn(warning)
    if failures:
        raise RunError("\n".join(failures))
    _show("Result", list(_verdicts(form, x, outcomes)))
    return 0


def _program(command: Command, form: Formulation, output: Path) -> Program:
    """With a new folder, so that the files of an earlier try stay for comparison."""
    program = Program(command, form, Path(f"{output}.eval/new"), keep="all")
    for attempt in itertools.count(1):
        program.folders = program.folders.with_name(str(attempt))
        try:
            program.folders.mkdir(parents=True)
            break
        except OSError as error:
            if not program.folders.exists():
                raise InputError(f"cannot make the folder {program.folders}: {error.strerror}") from None
    return program


def _run(pool: Pool, x: Array, number: int, seeds: Array | None) -> Outcome:
    while True:  # until no signal has spoilt it
        pool.start(
            Task(0, np.zeros(1, dtype=np.int64), np.array([number], dtype=np.int64), x[None].copy(), seeds=seeds)
        )
        while not (ended := pool.wait(1.0)):
            pass
        if (outcome := ended[0].outcome) and len(outcome.values):
            return outcome


def _outputs(outcome: Outcome, program: Program | None, folder: Path | None) -> list[Sequence[str]]:
    if program and folder and program.command._rules:
        # Read again, since a worker sends back only the numbers, and none of a run that failed.
        tallies = read_outputs(program.command._rules, folder)
        return [(name, _shown(tally.value), _source(tally)) for name, tally in tallies.items()]
    if outcome.outputs and (data := outcome.outputs[0]):
        return [(name, _shown(value)) for name, value in unpacked(data).items()]
    return [("values", _shown(outcome.values[0]))] if outcome.status == Status.OK else []


def _residuals(fit: Fit, values: Values) -> Iterator[Sequence[str]]:
    for text, term in zip(fit.residuals, fit.terms, strict=True):
        vector = term(values)[0]
        place = int(np.abs(vector).argmax())
        yield text, _shown(vector), f"the largest of {len(vector):,} is {_shown(vector[place])}, at element {place}"


def _source(tally: Tally) -> str:
    if tally.complaint:
        return tally.complaint
    if tally.count == 1:
        return str(tally.quote)
    start = "from" if tally.take in ("sum", "mean", "all") else "in"
    # The search for a first or last match does not count the others.
    return (
        str(tally.quote)
        if tally.take in ("first", "last")
        else f"{tally.take} of {tally.count:,}, {start} {tally.quote}"
    )


def _verdicts(form: Formulation, x: Array, outcomes: list[Outcome]) -> Iterator[Sequence[str]]:
    """Each objective and constraint, in the case that is worst for it."""
    table = np.vstack([outcome.values for outcome in outcomes])
    worst = worst_cases(form, table)
    row = table[worst, np.arange(form.outputs)]
    if form.is_fit:
        row[0] = table[:, 0].sum()
    broken = form.excess(row[None, form.g_columns])[0] > 0
    for column, case in enumerate(worst.tolist()):
        place, limit = f"in case {form.cases[case][0]}" if form.cases else "", column - form.objectives
        if limit < 0:
            place = "over all cases" if place and form.is_fit else place
            name = form.goals.objective_names[column] if form.goals else f"objective {column}"
            yield name, f"{_shown(row[column])}, {'maximised' if form.signs[column] < 0 else 'minimised'}", "", place
            continue
        name, text = f"constraint {limit}", f"{_shown(row[column])}, wanted "
        text += "at most 0" if limit < form.inequalities else "equal to 0"
        if form.goals and (data := (outcomes[case].outputs or [None])[0]):
            goal = form.goals.limits[limit]
            reading = goal.reading(values_of(form, x, case if form.cases else None, unpacked(data)))
            name, text = goal.subject.text, f"{_shown(reading.value)}, wanted {goal.wanted} {_shown(reading.bound)}"
            place += "" if reading.element is None else f" at element {reading.element}"
        yield name, text, "NOT MET" if broken[limit] else "met", place.strip()


def _shown(value: Any) -> str:
    if not np.ndim(value):
        return f"{value:.7g}"
    return f"[{', '.join(map(_shown, value[:MOST_ELEMENTS]))}{', ...' * (len(value) > MOST_ELEMENTS)}]"


def _show(title: str, rows: Sequence[Sequence[str]]) -> None:
    cells = [[visible(cell.expandtabs(1)) for cell in row] for row in rows]
    widths = [
        max((len(cell) for cell in column if len(cell) <= WIDEST_COLUMN), default=0)
        for column in zip(*cells, strict=True)
    ]
    print(f"{visible(title)}:")
    for row in cells:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    print(flush=True)
