"""docs/ledger.csv, and the counts of docs/papers.md, are what benchmarks/ledger.py writes."""

import importlib.util
import sys
from pathlib import Path

import pytest
from support import ROOT

from skerry.analysis.reproduction.rules import Recipe
from skerry.analysis.reproduction.runs import perform
from skerry.analysis.reproduction.store import Store
from skerry.analysis.reproduction.verdicts import judge

pytestmark = pytest.mark.xdist_group("ledger")  # reading all tables takes a second


@pytest.fixture(scope="module")
def ledger():
    spec = importlib.util.spec_from_file_location("ledger", ROOT / "benchmarks/ledger.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


@pytest.fixture(scope="module")
def findings(ledger):
    return ledger.read()


def test_every_line_is_a_row_of_the_present_tables(ledger, findings):
    assert ledger.ledger_text(findings).splitlines() == ledger.LEDGER.read_text("utf-8").splitlines()


def test_the_page_has_the_ledgers_counts(ledger, findings):
    page = ledger.PAGE.read_text("utf-8")
    assert ledger.with_counts(page, findings) == page
    lines = [line.split(" | ") for line in page.splitlines() if ledger.COUNTED.fullmatch(line)]
    *parts, whole = (int(line[4].replace(",", "")) for line in lines)
    assert sum(parts) == whole == len(findings) >= 1300


def test_rows_are_chosen_by_cost_alone_and_come_from_every_table(ledger, findings):
    cases = ledger.first(len(findings), ledger.cases_in_order(Store(Path("unused"))))
    assert {row: finding.runs for row, finding in findings.items()} == {
        row: case.runs for case in cases for row in case.rows
    }
    assert min(finding.runs for finding in findings.values()) >= 5
    assert {row.table for row in findings} == {row.table for row in ledger.ROWS if isinstance(row.recipe, Recipe)}


# These runs do not amplify the last bits, in which types of CPU differ.
@pytest.mark.parametrize(
    ("table", "algorithm", "problem"),
    [
        ("tros-qros:3", "pros", "sphere"),
        ("qu2011:3-4-15", "ncde", "five-uneven-peak-trap"),
        ("qu2011:3-4-10", "cde", "himmelblau"),
        ("alam2007-rmea:4.4", "cep", "shekel-5"),
    ],
)
def test_a_rerun_gives_the_ledgers_figure(findings, table, algorithm, problem):
    [row] = (
        row
        for row in findings
        if (row.table, row.cells["algorithm"], row.cells["problem"]) == (table, algorithm, problem)
    )
    recipe, kept = row.recipe, findings[row]
    scores = [perform(recipe.setup, seed, [recipe.score])[recipe.score.key] for seed in range(1, kept.runs + 1)]
    again = judge(row.claim, recipe, scores)
    assert (again.ours, again.spread) == pytest.approx((kept.ours, kept.spread), rel=1e-6)
    assert again.verdict == kept.verdict


def test_the_generator_redoes_one_method_and_keeps_the_rest(ledger, monkeypatch, tmp_path):
    rows = [row for row in ledger.TABLES["qu2011:3-4-9"].rows if row.cells["problem"] == "two-peak-trap"]
    redone, kept = (next(row for row in rows if row.cells["algorithm"] == name) for name in ("cde", "ncde"))
    stale = ledger.Finding(ledger.Verdict.WORSE, 0.125, 0.5, 25)
    for name, value in (("ROWS", [redone, kept]), ("LEDGER", tmp_path / "l.csv"), ("PAGE", tmp_path / "p.md")):
        monkeypatch.setattr(ledger, name, value)
    ledger.PAGE.write_text("| All | `*:*` | |\n")
    ledger.write({redone: stale, kept: stale})
    monkeypatch.setattr(sys, "argv", ["ledger.py", "--redo", "cde", "--workers", "1", "--folder", str(tmp_path)])
    ledger.main()
    after = ledger.read()
    assert (after[kept], after[redone].ours) == (stale, 1)
    assert ledger.PAGE.read_text() == "| All | `*:*` | 2 | 2 | 2 | 1 | 0 | 1 | 0 | 0 |\n"
