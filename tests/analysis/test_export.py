"""`skerry export`, and what it shares with `skerry report`: reading any run, and writing a file safely."""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from launching import script
from sample_runs import BOX, DE, HOSTILE, column, copy_while_running, exported, fragile, make, paused, unstarted
from support import read, sphere

import skerry
from skerry.cli.main import main
from skerry.io import hdf5
from skerry.problems.headlines import headline
from skerry.runs.reader import read_run

COMMANDS = ["export", "report"]


@pytest.mark.parametrize("kind", ["one", "maximum", "no history"])
def test_the_best_point_has_every_digit_and_the_users_sign(kind):
    result = make(kind)
    (row,) = exported()
    assert list(row) == [*BOX, "objective"]
    assert column([row], *row).tolist() == [[*result.x, result.fun]]
    assert row["teeth"].lstrip("-") == "0"


def test_constraints_fronts_optima_and_scenarios_have_their_columns(capsys):
    result = make("constrained", "a.h5")
    assert column(exported("a.h5"), "inequality_0", "equality_0", "violation").tolist() == [[*result.constraints, 0]]
    result, rows = make("front3", "b.h5"), exported("b.h5")
    assert np.array_equal(column(rows, "objective_0", "objective_1", "objective_2"), result.fun)
    assert np.flatnonzero(column(rows, "compromise")).tolist() == [result.compromise]
    result = make("niching", "c.h5")
    assert len(result.optima.x) > 1
    assert np.array_equal(column(exported("c.h5"), "x0", "x1"), result.optima.x)
    result = make("minimax", "d.h5")
    assert column(exported("d.h5"), "design", "load", "objective").tolist() == [
        [*result.x, *result.scenario, result.fun]
    ]
    make("infeasible", "e.h5")
    assert float(exported("e.h5")[0]["violation"]) >= 1
    assert "No feasible point" in capsys.readouterr().err


def test_all_evaluations_equal_the_run_files_table_in_blocks_of_any_size(monkeypatch):
    make("failures")
    rows = exported("run.h5", "--all")
    for name, titles in {"x": BOX, "f": ["objective"], **{name: [name] for name in ("island", "id", "start")}}.items():
        assert np.array_equal(column(rows, *titles).ravel(), read("run.h5", f"evaluations/{name}").ravel(), True)
    for row in rows:
        width = float(row["width"])
        expected = ("error", f"ValueError: the mesh folded at {width:.3f}") if width > 1.5 else ("ok", "")
        expected = ("not a number", "the objective returned NaN") if width < -1.7 else expected
        assert (row["status"], row["message"]) == expected
    assert len({row["status"] for row in rows}) == 3
    monkeypatch.setattr(hdf5, "BLOCK_BYTES", 1000)
    assert exported("run.h5", "--all") == rows


def test_a_resumed_and_killed_run_lists_the_files_and_the_journals_evaluations_once():
    paused(fragile, 200)
    assert len(exported("run.h5", "--all")) == skerry.load("run.h5").nfev >= 200
    objective = copy_while_running(fragile, 301)
    objective.__name__ = "wrapped"
    skerry.minimize(objective, BOX, budget=900, seed=1, output="run.h5", checkpoint_seconds=0.01, **DE)
    (journal,) = Path("killed.h5.live").glob("journal-*")
    shutil.copy(journal, journal.with_name(journal.name.replace("-0.bin", "-1.bin")))
    whole = {row["id"]: row for row in exported("run.h5", "--all")}
    rows = exported("killed.h5", "--all")
    assert len({row["id"] for row in rows}) == len(rows) == skerry.load("killed.h5").nfev > 450
    assert all(row == whole[row["id"]] for row in rows)


def test_a_run_that_ends_while_it_is_read_is_read_again():
    skerry.minimize(copy_while_running(sphere, 100), BOX, budget=300, output="run.h5", **DE)

    def count(run):
        if run.live:
            os.replace("run.h5", "killed.h5")
            shutil.rmtree("killed.h5.live")
        return sum(len(block.ids) for block in run.blocks())

    assert read_run("killed.h5", count) == 300


def test_no_cell_is_a_formula_under_any_separator():
    make("hostile")
    rows = exported("run.h5", "--all")
    assert len(rows[0]) == len(HOSTILE) + 8
    assert any(row["message"].startswith("'=Error: =1+1;'@x</pre>") for row in rows)
    text = Path("out.csv").read_text(encoding="utf-8")
    assert text.startswith("\ufeff")
    assert all(line.isprintable() for line in text[1:].split("\n"))
    for separator in ",;\t":
        cells = {cell.strip() for line in csv.reader(text[1:].splitlines(), delimiter=separator) for cell in line}
        assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]


def test_a_rejected_point_is_infinite_and_no_formula():
    skerry.solve(skerry.Problem(lambda x: -np.inf, [(0, 1)], maximize=True), budget=3, output="run.h5")
    assert {row["objective"] for row in exported("run.h5", "--all")} == {"'-inf"}


def test_nothing_to_export_is_said_and_leaves_the_old_file(capsys):
    unstarted()
    make("no history")
    Path("out.csv").write_text("old")
    assert main(["export", "empty.h5", "-o", "out.csv"]) == 2
    assert "has no result" in capsys.readouterr().err
    assert main(["export", "run.h5", "--all", "-o", "out.csv"]) == 2
    assert "history = false" in capsys.readouterr().err
    assert Path("out.csv").read_text() == "old"
    assert exported("empty.h5", "--all") == []


@pytest.mark.parametrize("command", COMMANDS)
def test_no_run_is_overwritten_and_no_draft_is_left(command, capsys):
    skerry.minimize(copy_while_running(sphere, 5), BOX, budget=10, output="run.h5")
    Path("link.csv").symlink_to("run.h5")
    Path("job.toml").write_text("budget = 1")
    (journal,) = Path("killed.h5.live").glob("journal-*")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    for run, target, complaint in [
        *(("run.h5", target, "overwrite") for target in ("run.h5", "link.csv", "killed.h5", str(journal))),
        ("run.h5", ".", "folder"),
        ("run.h5", "missing/out", "folder that exists"),
        ("run.h5", "n" * 300, "shorten"),
        ("absent.h5", "out", "No such file"),
        ("job.toml", "out", "no Skerry run file"),
    ]:
        assert main([command, run, "-o", target]) == 2
        assert complaint in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


@pytest.mark.parametrize("command", COMMANDS)
def test_a_full_disk_leaves_the_old_file(command):
    make("one" if command == "export" else "no history")
    Path("out").write_text("old")
    text = f"""
import resource, sys
from skerry.cli import {command}
from skerry.cli.main import main
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
sys.exit(main({[command, "run.h5", "-o", "out", *["--all"] * (command == "export")]}))
"""
    assert "disk is full" in script(text, code=1)
    assert Path("out").read_text() == "old"
    assert not list(Path().glob("*.draft"))


def test_a_damaged_table_gives_an_error_and_no_wrong_number(capsys):
    make("one")
    data, number = Path("run.h5").read_bytes(), read("run.h5", "evaluations/x")[0].tobytes()
    Path("run.h5").write_bytes(data.replace(number, number[::-1]))
    assert main(["export", "run.h5", "--all", "-o", "out.csv"]) == 2
    assert "damaged" in capsys.readouterr().err
    assert os.listdir() == ["run.h5"]


@pytest.mark.parametrize(
    ("message", "line"),
    [
        ('Traceback (most recent call last):\n  File "m.py", line 2, in f\n    g()\nE: bad\nmore', "E: bad"),
        ('the program exited with code 1\nTraceback:\n  File "m.py", line 2\nE: bad', "the program exited with code 1"),
        ("", ""),
    ],
)
def test_a_messages_headline(message, line):
    assert headline(message) == line
