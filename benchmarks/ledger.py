"""Writes docs/ledger.csv, and the counts of its verdicts in docs/papers.md. It keeps the rows that are there.

python benchmarks/ledger.py --figures 1500     # extend the ledger; stop it at any time, and repeat the command
python benchmarks/ledger.py --redo 'ada-*'     # after a method has changed: make its rows again
python benchmarks/ledger.py                    # fill any gap, and write the counts
"""

import argparse
import csv
import re
import shutil
from collections import Counter, defaultdict
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from skerry.analysis.reproduction import report
from skerry.analysis.reproduction.rules import Recipe
from skerry.analysis.reproduction.store import Store
from skerry.analysis.reproduction.study import Study
from skerry.analysis.reproduction.sweep import sweep
from skerry.analysis.reproduction.tables import PublishedRow, find_tables
from skerry.analysis.reproduction.verdicts import Finding, Verdict
from skerry.farm.environment import usable_cores
from skerry.io.files import replacing

ROOT = Path(__file__).resolve().parent.parent
LEDGER, PAGE = ROOT / "docs/ledger.csv", ROOT / "docs/papers.md"
TABLES = {name: table for name, table in find_tables().items() if not name.startswith("acceptance:")}
ROWS = [row for table in TABLES.values() for row in table.rows]
COLUMNS = {"published": "value", "published_std": "std"} | {
    name: name for name in ("algorithm", "problem", "dimension", "population", "budget", "accuracy", "measure")
}

# Seconds are guessed from the settings. Measured ones would favour success, since many runs stop when they succeed.
SAMPLE_CASES, SAMPLE_SECONDS = 3, 10.0  # every table gets its cheapest case, and up to 3 if they take no longer
LEAST_RUNS = 5
FIGURE_SECONDS = 1.5  # a cheap figure gets more runs while they fit in this, up to the published number
# A few runs in a hundred decide these figures, so they get all the published runs.
IN_FULL = [("page2012-rwbs:1", "*"), ("qiu2016:5.2", "minimax-f3")]
CASES_AT_ONCE = 50  # between two writes of the ledger
# A line of the page whose second cell names tables, such as `qu2011:3-*`, and whose other cells are counts.
COUNTED = re.compile(r"(?m)^(\| [^|\n]+ \|((?: `[^`|]*:[^`|]*`)+) \|)[\d ,|]*$")


@dataclass
class Case:
    """The figures that share their runs."""

    rows: list[PublishedRow]
    seconds: float  # of one run

    @property
    def setup(self):
        return self.rows[0].recipe.setup

    @property
    def runs(self):
        row = self.rows[0]
        if any(row.table == table and fnmatchcase(row.cells["problem"], problem) for table, problem in IN_FULL):
            return row.recipe.runs
        return max(LEAST_RUNS, min(row.recipe.runs, int(FIGURE_SECONDS * len(self.rows) / self.seconds)))

    def study(self, store):
        return Study(self.rows, store, runs=self.runs, first_seed=1, quick=False)


def cases_in_order(store):
    """A sample of every table, and then the least cost for each figure first. No outcome plays a part."""
    study, shared = Study(ROWS, store, runs=None, first_seed=1, quick=False), defaultdict(list)
    for row in ROWS:
        if isinstance(row.recipe, Recipe):
            shared[row.recipe.setup.key].append(row)
    cases = [Case(rows, study.seconds(rows[0].recipe.setup)) for rows in shared.values()]
    if lacking := [case for case in cases if case.seconds == float("inf")]:
        raise SystemExit(study.finding(lacking[0].rows[0]).reason)
    problems = list(dict.fromkeys(case.setup.problem for case in cases))  # so that rivals enter together
    cases.sort(key=lambda case: (case.seconds / len(case.rows), problems.index(case.setup.problem)))
    sampled = set()
    for table in TABLES:
        own = [case for case in cases if any(row.table == table for row in case.rows)][:SAMPLE_CASES]
        while len(own) > 1 and sum(case.seconds for case in own) > SAMPLE_SECONDS:
            own.pop()
        sampled |= {case.setup.key for case in own}
    return sorted(cases, key=lambda case: case.setup.key not in sampled)


def first(figures, cases):
    """The leading cases that hold this many figures."""
    for case in cases:
        if figures <= 0:
            return
        figures -= len(case.rows)
        yield case


def read():
    """The ledger's finding for each row that it holds."""
    alike, findings = defaultdict(list), {}
    for row in ROWS:
        alike[row.table, *(row.cells[name] for name in COLUMNS.values())].append(row)
    with LEDGER.open(encoding="utf-8", newline="") as file:
        for line in csv.DictReader(file):
            notes = line["notes"].split("; ")
            reason = notes[-1] if notes[-1].endswith("runs gave no figure") else ""
            figures = (float(line[name] or "nan") for name in ("ours", "spread"))
            finding = Finding(Verdict(line["verdict"]), *figures, int(line["runs"]), reason)
            for row in alike[line["table"], *(line[name] for name in COLUMNS)]:
                if f"{line['notes']}; ".startswith(f"{row.cells['note']}; ") or not row.cells["note"]:
                    findings[row] = finding
    return findings


def ledger_text(findings):
    citations = {name: table.family.citation for name, table in TABLES.items()}
    return report.as_csv({row: findings[row] for row in ROWS if row in findings}, citations).replace("\r\n", "\n")


def counts(findings, patterns):
    """A line of the page's table for the tables that match."""
    rows = [row for row in ROWS if any(fnmatchcase(row.table, pattern) for pattern in patterns)]
    verdicts = Counter(findings[row].verdict for row in rows if row in findings)
    groups = (["agrees", "holds"], ["better"], ["worse", "misses"], ["differs"], ["unclear"])
    figures = [len(rows), sum(isinstance(row.recipe, Recipe) for row in rows), verdicts.total()]
    return " | ".join(f"{figure:,}" for figure in [*figures, *(sum(map(verdicts.__getitem__, g)) for g in groups)])


def with_counts(page, findings):
    def filled(match):
        return f"{match[1]} {counts(findings, re.findall('`(.+?)`', match[2]))} |"

    return COUNTED.sub(filled, page)


def write(findings):
    for path, text in ((LEDGER, ledger_text(findings)), (PAGE, with_counts(PAGE.read_text("utf-8"), findings))):
        with replacing(path, path.with_suffix(".draft")) as draft:
            draft.write(text.encode())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--figures", type=int, help="how many the ledger should hold (default: as many as it does)")
    parser.add_argument("--redo", nargs="+", default=[], metavar="ALGORITHM", help="as `skerry list` names them")
    parser.add_argument("--workers", type=int, default=usable_cores())
    parser.add_argument("--folder", type=Path, default=Path("skerry-reproduce"), help="where finished runs are kept")
    options = parser.parse_args()
    store, findings = Store(options.folder.resolve()), read()
    cases = list(first(options.figures or len(findings), cases_in_order(store)))
    for pattern in options.redo:
        if not (stale := [row for row in findings if fnmatchcase(row.recipe.setup.algorithm, pattern)]):
            parser.error(f"no row of the ledger runs {pattern}")
        findings = {row: finding for row, finding in findings.items() if row not in stale}
        for folder in store.folder.glob(f"{pattern}_*"):
            shutil.rmtree(folder)
    print(f"If this is stopped, carry on with --figures {sum(len(case.rows) for case in cases)} and no --redo.")
    write(findings)
    store.create()
    cases = [case for case in cases if any(row not in findings or findings[row].runs < case.runs for row in case.rows)]
    for start in range(0, len(cases), CASES_AT_ONCE):
        studies = [case.study(store) for case in cases[start : start + CASES_AT_ONCE]]
        if jobs := [job for study in studies for job in study.jobs([])]:
            sweep(jobs, store, options.workers, 1)
        findings |= {row: study.finding(row) for study in studies for row in study.rows}
        write(findings)
    print(f"The ledger holds {len(findings):,} figures.")


if __name__ == "__main__":
    main()
