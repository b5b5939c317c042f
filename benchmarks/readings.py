"""Reruns published rows under another reading of the method, to see whether that fits the printed figures better.

python benchmarks/readings.py qu2011:5-1-4 mode-snov-ds s-zdt4 s-zdt6 --set scanned=1
"""

import argparse
import tomllib
from dataclasses import replace
from pathlib import Path

from skerry.analysis.reproduction import report
from skerry.analysis.reproduction.store import Store
from skerry.analysis.reproduction.study import Study
from skerry.analysis.reproduction.sweep import sweep
from skerry.analysis.reproduction.tables import find_tables


def changed(row, settings):
    setup = replace(row.recipe.setup, algorithm_settings=row.recipe.setup.algorithm_settings | settings)
    return replace(row, recipe=replace(row.recipe, setup=setup))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table")
    parser.add_argument("algorithm")
    parser.add_argument("problems", nargs="+")
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE", help="settings, written as in TOML")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--folder", type=Path, default=Path("skerry-reproduce"), help="where finished runs are kept")
    options = parser.parse_args()
    table, store = find_tables()[options.table], Store(options.folder.resolve())
    rows = [
        changed(row, tomllib.loads("\n".join(options.set)))
        for row in table.rows
        if row.cells["algorithm"] == options.algorithm and row.cells["problem"] in options.problems
    ]
    study = Study(rows, store, runs=options.runs, first_seed=1, quick=False)
    store.create()
    if jobs := study.jobs([]):
        sweep(jobs, store, options.workers, 1)
    print(report.comparison(table, {row: study.finding(row) for row in rows}))
