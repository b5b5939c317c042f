"""The shipped tables. A new family is covered here without any change."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hatchling.builders.wheel import WheelBuilder
from support import ROOT

from skerry import InputError
from skerry.analysis.reproduction.rules import Recipe
from skerry.analysis.reproduction.runs import perform
from skerry.analysis.reproduction.tables import SHIPPED, find_tables
from skerry.analysis.reproduction.verdicts import judge
from skerry.problems.catalogue import makers

TABLES = find_tables()
FAMILIES = {f"{table.family.path.parent.name}/{table.family.path.stem}": table.family for table in TABLES.values()}
each_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)


def runnable(family):
    return [row for row in family.rows if isinstance(row.recipe, Recipe)]


@each_family
def test_rows_can_be_read_and_their_notes_stand_alone(family):
    for row in family.rows:
        reason = row.recipe if isinstance(row.recipe, str) else ""
        assert not re.search(r"\blines? \d", " ".join([*row.notes, reason])), row.cells


@each_family
def test_every_runnable_row_resolves_to_an_algorithm_and_a_problem(family):
    problems = {}
    for recipe in {row.recipe.setup.key: row.recipe for row in runnable(family)}.values():
        setup = recipe.setup
        assert setup.problem in makers()
        key = repr((setup.problem, setup.problem_settings, setup.dimension))
        try:
            problems[key] = problems.get(key) or setup.make_problem(1)
        except InputError:
            if recipe.needs_data:
                continue
            raise
        plan = setup.make_plan(problems[key], 1)
        assert plan.share(0) >= plan.algorithms[0].size, setup


@each_family
def test_each_score_and_statistic_works_on_a_short_run(family):
    rows = sorted((row for row in runnable(family) if not row.recipe.needs_data), key=lambda row: -size(row))
    for row in {(row.recipe.score.name, row.recipe.statistic): row for row in rows}.values():
        setup, score = row.recipe.setup, row.recipe.score
        plan = setup.make_plan(setup.make_problem(1), 1)
        short = replace(setup, budget=min(plan.budget, 100 + 3 * sum(part.size for part in plan.algorithms)))
        scores = [perform(short, seed, [score])[score.key] for seed in (1, 2)]
        finding = judge(row.claim, row.recipe, scores)
        assert finding.runs == 2
        assert np.isnan(finding.ours) == bool(np.isnan(scores).any() and "2 of 2" in finding.reason), row.cells


def size(row):
    return (row.recipe.setup.population or 100) * (row.recipe.setup.dimension or 10)


def test_a_built_wheel_holds_every_table():
    def contents(folder):
        return {path.relative_to(folder): path.read_bytes() for path in folder.glob("*/*")}

    (wheel,) = WheelBuilder(str(ROOT)).build(directory="dist", versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("site")
    packed = Path("site/skerry/analysis/published")
    assert contents(packed) == contents(SHIPPED)
    assert find_tables(packed).keys() == TABLES.keys()


def test_no_figures_lack_their_rules():
    assert {path.with_suffix(".toml") for path in SHIPPED.glob("*/*.csv")} == {part.path for part in FAMILIES.values()}
