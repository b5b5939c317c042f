"""`skerry reproduce`"""

import argparse
import contextlib
import os
import sys
from fnmatch import fnmatchcase
from pathlib import Path

from skerry import checks
from skerry.analysis.reproduction import report
from skerry.analysis.reproduction.store import Store
from skerry.analysis.reproduction.study import Study
from skerry.analysis.reproduction.sweep import SeededRun, sweep
from skerry.analysis.reproduction.tables import SHIPPED, PublishedRow, PublishedTable, find_tables
from skerry.cli.outputs import checked_target, saving
from skerry.errors import PAUSED_CODE, InputError, Paused, RunError
from skerry.farm.environment import usable_cores
from skerry.runtime.cluster.connect import connect
from skerry.runtime.options import MOST_WORKERS
from skerry.text import printable

MOST_RUNS = 10_000
_FILTERS = ("algorithm", "problem", "dimension")


def main(options: argparse.Namespace) -> int:
    with contextlib.closing(connect()) as link:
        if not options.table:
            link.on_first(lambda: _list(options))
            return 0
        request = link.on_first(lambda: _Request(options, link.hosts))
        jobs, store, workers = link.broadcast(request and (request.jobs, request.store, request.workers))
    paused = False
    try:
        if jobs:
            sweep(jobs, store, workers, link.hosts)
    except Paused:
        paused = True
    if link.host == 0:
        request.conclude(paused=paused)
    return PAUSED_CODE if paused else 0


def _list(options: argparse.Namespace) -> None:
    for name in (*_FILTERS, "quick", "runs", "csv", "show"):
        if getattr(options, name):
            raise InputError(f"--{name} needs a table. `skerry reproduce` alone lists them")
    print(printable(report.listing(list(find_tables(options.tables or SHIPPED).values()))), flush=True)


class _Request:
    """What rank 0 does before and after the runs. All input is checked before the first."""

    def __init__(self, options: argparse.Namespace, hosts: int) -> None:
        known = find_tables(options.tables or SHIPPED)
        self._tables = [known[name] for name in _matching("table", options.table, list(known))]
        self._csv = options.csv and checked_target(options.csv, "--csv", "table.csv")
        workers = options.workers if options.workers is not None else -1 if hosts == 1 else 1
        self.workers = usable_cores() if workers == -1 else checks.whole_number("--workers", workers, 1, MOST_WORKERS)
        self.store = Store(Path(os.path.abspath(os.path.expanduser(options.folder))))
        self._study = Study(
            _selected(self._tables, options),
            self.store,
            runs=None if options.runs is None else checks.whole_number("--runs", options.runs, most=MOST_RUNS),
            first_seed=checks.whole_number("--seed", options.seed, 0, 2**32),
            quick=options.quick,
        )
        relatives = [row for family in {table.family for table in self._tables} for row in family.rows]
        self.jobs: list[SeededRun] = [] if options.show else self._study.jobs(relatives)
        if self.jobs:
            self.store.create()
        if self._study.runs and not options.show:
            found = self._study.runs - len(self.jobs)
            print(
                printable(f"Runs to make: {len(self.jobs):,}. Already in {options.folder}: {found:,}."), file=sys.stderr
            )

    def conclude(self, *, paused: bool) -> None:
        if not paused and not all(self.store.read(job.setup, job.seed) for job in self.jobs):
            raise RunError(f"runs are missing from {self.store.folder}. Name a --folder that all nodes share")
        findings = {row: self._study.finding(row) for row in self._study.rows}
        parts = [
            report.comparison(table, own)
            for table in self._tables
            if (own := {row: finding for row, finding in findings.items() if row.table == table.name})
        ]
        if paused:
            parts.append("A signal stopped the runs. Run the same command again to carry on.")
        if self._csv:
            text = report.as_csv(findings, {table.name: table.family.citation for table in self._tables})
            with saving(self._csv) as draft:
                draft.write(text.encode())
        print(printable("\n\n".join(parts)), flush=True)


def _matching(what: str, patterns: list[str], names: list[str]) -> list[str]:
    chosen: list[str] = []
    for pattern in patterns:
        found = [name for name in names if fnmatchcase(name.lower(), pattern.lower())]
        if not found:
            partial = [name for name in names if pattern.lower() in name.lower().split(":")]
            cure = f"Choose from: {', '.join(partial)}" if partial else checks.suggestion(pattern, names)
            raise InputError(f"unknown {what} {pattern!r}. {cure}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _selected(tables: list[PublishedTable], options: argparse.Namespace) -> list[PublishedRow]:
    rows = everything = [row for table in tables for row in table.rows]
    for column in _FILTERS:
        if given := getattr(options, column):
            names = list(dict.fromkeys(row.cells[column] for row in everything))
            chosen = _matching(column, [part.strip() for text in given for part in text.split(",")], names)
            rows = [row for row in rows if row.cells[column] in chosen]
    if not rows:
        raise InputError("no row passes all the filters. Drop one; --show prints the rows without running them")
    return rows
