"""`skerry reproduce`, on small tables of its own."""

import csv
import signal
from pathlib import Path

import numpy as np
import pytest
from launching import Launch, mpi, run, until

import skerry
from skerry.analysis.reproduction import study
from skerry.cli.main import main

FIGURES = """\
table,algorithm,problem,dimension,population,budget,runs,accuracy,measure,value,std,note
1,de-rand-1,sphere,3,10,300,6,,mean-error,1e-30,,
1,de-best-2,sphere,3,10,300,6,,mean-error,<1e4,,CR 0.9
1,de-rand-1,rastrigin,2,10,20 generations,6,,mean-error,9.0e3,1,"=SUM(A1), a note that is long enough for a footnote"
1,rival,sphere,3,,,,,mean-error,-2.5,,
2,de-rand-1,sphere,3,10,300,6,,evaluations,300,,
slow,de-rand-1,sphere,3,10,4000,12,,mean-error,0,,
"""
RULES = r"""
[tables]
1 = "Errors"
2 = "Evaluations"
slow = "Longer runs"

[[rules]]
where = { algorithm = 'de-(?P<strategy>.+)' }
algorithm = "de"
algorithm_settings = { strategy = "{strategy}" }
score = "error"

[[rules]]
where = { note = 'CR (?P<rate>\S+)' }
algorithm_settings = { crossover_rate = "{rate}" }

[[rules]]
where = { measure = "evaluations" }
score = "evaluations"

[[rules]]
where = { algorithm = ["rival", "other"] }
skip = "a rival's figure"
"""
COMMAND = ["reproduce", "--tables", "tables"]


@pytest.fixture(autouse=True)
def tables(_own_folder, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(skerry.__file__).parents[1]))
    work = Path("tables/work")
    work.mkdir(parents=True)
    for name, text in {"citation.txt": "A test\nwork.", "de.csv": FIGURES, "de.toml": RULES}.items():
        (work / name).write_text(text)
    handler = signal.getsignal(signal.SIGUSR1)
    yield work
    signal.signal(signal.SIGUSR1, handler)


def reproduce(*arguments):
    return main(["reproduce", "--tables", "tables", "--workers", "1", *arguments])


def rows(*arguments):
    assert reproduce(*arguments, "--csv", "out.csv") == 0
    with open("out.csv", newline="") as file:
        return list(csv.DictReader(file))


def finished(folder="skerry-reproduce"):
    """A run that is made again gets a new file."""
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in Path(folder).glob("*/*.json")}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_the_list_gives_citations_and_how_much_can_be_rerun(capsys):
    assert reproduce() == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert lines[:2] == [["A", "test", "work."], ["work:1", "3/4", "Errors"]]


def test_figures_are_those_of_solve_at_the_rows_settings():
    def errors(name, dimension, budget, **settings):
        problem, algorithm = (
            skerry.problems.create(name, dimension=dimension),
            skerry.algorithms.create("de", **settings),
        )
        return [
            skerry.solve(problem, algorithm=algorithm, population=10, budget=budget, seed=s).fun for s in range(1, 7)
        ]

    expected = [
        errors("sphere", 3, 300),
        errors("sphere", 3, 300, strategy="best-2", crossover_rate=0.9),
        errors("rastrigin", 2, 210),
    ]
    found = rows("work:1")
    assert [float(row["ours"]) for row in found[:3]] == [np.mean(part) for part in expected]
    assert [float(row["spread"]) for row in found[:3]] == [np.std(part, ddof=1) for part in expected]
    assert [row["verdict"] for row in found] == ["worse", "holds", "better", "cannot rerun"]
    assert found[3]["notes"] == "a rival's figure"
    assert found[0]["citation"] == "A test work."


def test_the_text_shows_both_figures_the_reasons_and_the_notes(capsys):
    first = rows("work:1")[0]
    text = capsys.readouterr().out
    line = next(line for line in text.splitlines() if "1e-30" in line)
    assert line.split()[-5:] == [
        "1e-30",
        f"{float(first['ours']):.4g}",
        f"{float(first['spread']):.2g}",
        "6/6",
        "worse",
    ]
    assert "cannot rerun  a rival's figure" in text
    assert "[1] =SUM(A1), a note" in text
    assert "not the full table" not in text


def test_no_csv_cell_is_a_formula_and_negative_numbers_stay_numbers():
    found = rows("work:1", "--show")
    assert found[2]["notes"].startswith("'=SUM")
    assert found[3]["published"] == "-2.5"
    assert not Path("skerry-reproduce").exists()


@pytest.mark.parametrize(("delimiter", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")])
def test_figures_are_read_as_spreadsheets_save_them(tables, delimiter, encoding):
    expected = rows("work:1", "--show")
    header, *lines = csv.reader(FIGURES.splitlines())
    grid = [[f" {name.title()} " for name in header], [" "], *lines, [""] * len(header)]
    with (tables / "de.csv").open("w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=delimiter).writerows([*line, ""] for line in grid)
    assert rows("work:1", "--show") == expected


def test_other_runs_filters_and_sister_tables_use_the_finished_runs(capsys):
    rows("work:1", "--runs", "2", "--problem", "sph*", "--algorithm", "de-rand-1,rival")
    assert "1 with fewer runs than published, 2 not selected" in capsys.readouterr().out
    early = finished()
    assert len(early) == 2
    whole = rows("work:1")
    kept = finished()
    assert early.items() <= kept.items()
    assert len(kept) == 18
    assert rows("work:2")[0]["ours"] == "300.0"
    assert rows("work:1", "--runs", "3")[0]["runs"] == "3"
    assert finished() == kept
    assert rows("work:1", "--folder", "afresh") == whole


def test_other_settings_or_seeds_are_never_answered_from_old_runs(tables):
    before = rows("work:1")
    assert rows("work:1", "--seed", "7")[0]["ours"] != before[0]["ours"]
    edit(tables / "de.csv", "CR 0.9", "CR 0.1")
    after = rows("work:1")
    assert [old["ours"] == new["ours"] for old, new in zip(before, after, strict=True)] == [True, False, True, True]


def test_a_damaged_run_is_made_again():
    before = rows("work:1")
    for path, text in zip(finished(), ['{"scores": {"err', "[]", ""], strict=False):
        path.write_text(text)
    assert rows("work:1") == before


@pytest.mark.parametrize(
    ("seconds", "runs", "confession"),
    [
        (1, ["6", "6", "6"], None),
        (16, ["5", "5", "5"], "3 with fewer runs than published."),
        (20, ["5", "5", "0"], "2 with fewer runs than published, 1 not run."),
        (1000, ["1", "0", "0"], "1 with fewer runs than published, 2 not run."),
    ],
)
def test_quick_mode_says_what_it_left_out(tables, capsys, seconds, runs, confession):
    assert study.QUICK_SECONDS == 240
    edit(tables / "de.toml", 'score = "error"', f'score = "error"\nseconds = {seconds}')
    found, text = rows("work:1", "--quick"), capsys.readouterr().out
    assert [row["runs"] for row in found[:3]] == runs
    assert confession in text if confession else "not the full table" not in text
    assert ("left out by --quick" in text) == ("0" in runs)
    assert found[0]["ours"] == rows("work:1", "--runs", runs[0], "--folder", "full")[0]["ours"]


def test_a_problem_that_cannot_be_made_costs_only_its_rows(tables):
    edit(tables / "de.csv", "rastrigin,2", "rosenbrock,1")
    found = rows("work:1")
    assert [row["runs"] for row in found] == ["6", "6", "0", "0"]
    assert found[2]["verdict"] == "not run"
    assert "dimension must be at least 2" in found[2]["notes"]


def test_a_failed_run_is_named_and_exits_1(tables, capsys):
    edit(tables / "de.csv", "de-rand-1,rastrigin,2", "de-rand-1,zdt1,2")
    with (tables / "de.toml").open("a") as file:
        file.write('[[rules]]\nwhere = { problem = "zdt1" }\nalgorithm = "nsga2"\nalgorithm_settings.strategy = ""')
    assert reproduce("work:1") == 1
    assert "kept.\nnsga2 on zdt1 with seed 1: this problem's optimum is not known" in capsys.readouterr().err
    assert len(finished()) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("wrok:1", "Did you mean 'work:1'?"),
        ("work", "Choose from: work:1, work:2, work:slow"),
        ("work:1 --problem spere", "Did you mean 'sphere'?"),
        ("work:1 --algorithm de-rand1", "Did you mean 'de-rand-1'?"),
        ("work:1 --dimension 7", "Choose from: 2, 3"),
        ("work:1 --algorithm rival --problem rastrigin", "no row passes all the filters"),
        ("work:1 --runs 0", "--runs must be at least 1"),
        ("work:1 --runs 2.5", "--runs must be a whole number"),
        ("work:1 --workers 0", "--workers must be at least 1"),
        ("work:1 --seed -1", "--seed must be at least 0"),
        ("work:1 --csv tables", "name a file"),
        ("work:1 --csv nowhere/out.csv", "needs a folder that exists"),
        ("work:1 --folder tables/work/de.csv", "cannot create the folder"),
        ("--quick", "--quick needs a table"),
        ("--tables nowhere", "holds no tables"),
    ],
)
def test_bad_arguments_exit_2_before_any_run(capsys, arguments, message):
    assert reproduce(*arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert not finished()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("de.toml", "algorithm_settings", "algorithm_setings", "Did you mean 'algorithm_settings'?"),
        ("de.toml", 'score = "error"', 'score = "eror"', "Did you mean 'error'?"),
        ("de.toml", 'score = "error"', "", "de.csv, line 2: it has no score"),
        ("de.toml", 'score = "error"', 'score = "error"\nscore_settings.optimun = 1', "Did you mean 'optimum'?"),
        ("de.toml", 'score = "error"', 'score = "error"\nstatistic = "reach"', "needs an accuracy"),
        ("de.toml", 'score = "error"', 'score = "error"\nislands = 2', "give a budget instead"),
        ("de.toml", '"{strategy}"', '"{stratgy}"', "Did you mean 'strategy'?"),
        ("de.toml", "{ strategy =", "{ strategie =", "work:1, de-rand-1 on sphere: unknown de setting"),
        ("de.toml", "{ note =", "{ notes =", "Did you mean 'note'?"),
        ("de.toml", ".+)", ".+", "is not a regular expression"),
        ("de.toml", "[tables]", "[tables", "de.toml: "),
        ("de.toml", '2 = "Evaluations"', "", "table 2 needs a title"),
        ("de.csv", "rastrigin", "rastrign", "Did you mean 'rastrigin'?"),
        ("de.csv", "rastrigin", "Rastrigin", "line 4: write the problem 'Rastrigin' as 'rastrigin'"),
        ("de.csv", "accuracy", "std", "two columns called std"),
        ("de.toml", "[tables]", '[tables]\n3 = "Empty"', "has no rows of work:3"),
        ("de.csv", "1e-30", "tiny", "line 2: 'tiny' is not a figure"),
        ("de.csv", "CR 0.9", "CR 0,9", "line 3: it needs 12 cells"),
        ("de.csv", "measure", "mesure", "Did you mean 'measure'?"),
    ],
)
def test_faulty_tables_exit_2_before_any_run(tables, capsys, name, old, new, message):
    edit(tables / name, old, new)
    assert reproduce("work:1") == 2
    assert message in capsys.readouterr().err
    assert not finished()


def test_two_workers_give_the_figures_of_one():
    rows("work:1")
    run(*COMMAND, "work:1", "--workers", "2", "--folder", "two", "--csv", "two.csv")
    assert Path("two.csv").read_bytes() == Path("out.csv").read_bytes()


@mpi
def test_two_ranks_give_the_figures_of_one_process_and_speak_once(capsys):
    rows("work:1")
    text = run(*COMMAND, "work:1", "--folder", "ranks", "--csv", "ranks.csv", ranks=2)
    assert text.count(capsys.readouterr().out.splitlines()[-1]) == 1
    assert Path("ranks.csv").read_bytes() == Path("out.csv").read_bytes()
    assert run(*COMMAND, "wrok:1", ranks=2, code=2).count("Did you mean") == 1


@pytest.mark.parametrize(("politely", "ranks"), [(False, 0), (True, 0), pytest.param(False, 2, marks=mpi)])
def test_a_killed_command_carries_on_without_repeating_a_run(politely, ranks):
    # Far more runs than can finish before the signal.
    with Launch(*COMMAND, "work:slow", "--workers", "1", "--runs", "2000", ranks=ranks) as launch:
        until(lambda: len(finished()) >= 2)
        if politely:
            launch.process.terminate()
            assert "same command again" in launch.wait(75)
    before = finished()
    count = max(int(path.stem) for path in before) + 2
    runs = ("work:slow", "--runs", str(count))
    assert rows(*runs) == rows(*runs, "--folder", "unbroken")
    assert before.items() <= finished().items()
    assert len(finished()) == count
