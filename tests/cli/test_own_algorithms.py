"""A job file names the user's own algorithm."""

import json
import re
import sys
from pathlib import Path

import pytest
from launching import mpi, run
from support import ROOT, bits, sphere

import skerry
from skerry.analysis.report.repeat import job_text
from skerry.cli.main import main
from skerry.runs.reader import read_run

CLIMBER = re.search(r"```python\n(from dataclasses.*?)```", (ROOT / "docs/extending.md").read_text(), re.DOTALL)[1]
PROBLEM = '[problem]\nfunction = "model.py:loss"\nbounds = [[-2, 2], [-2, 2]]\n'
MIXED = """
[[islands]]
algorithm = "own/mine.py:Climber"
shrink = 0.5
count = 2

[[islands]]
algorithm = "de"
"""


@pytest.fixture(autouse=True)
def _own_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])
    yield
    for name in ("mine", "model"):
        sys.modules.pop(name, None)


def write(top="", tables="", source=CLIMBER):
    Path("study/own").mkdir(parents=True, exist_ok=True)
    Path("study/own/mine.py").write_text(source)
    Path("study/model.py").write_text("def loss(x):\n    return float(((x - 0.3) ** 2).sum())\n")
    Path("study/job.toml").write_text(f"budget = 90\nseed = 1\npopulation = 6\n{top}\n{PROBLEM}{tables}")


def climber(**settings):
    exec(CLIMBER, names := {"__name__": __name__})
    return names["Climber"](**settings)


def in_python(algorithm):
    skerry.minimize(sphere, [(-2, 2)] * 2, algorithm=algorithm, population=6, budget=90, seed=1, output="python.h5")
    return bits("python.h5")


def repeated(path):
    return job_text(read_run(path, lambda stored: stored.header.settings))


@pytest.mark.parametrize(
    ("top", "tables", "algorithm"),
    [
        ('algorithm = "own/mine.py:Climber"', "", climber),
        ('algorithm = ["de", "own.mine:Climber"]', "", lambda: ["de", climber()]),
        ('algorithm = "own/mine.py:Climber"', "[[islands]]\nshrink = 0.5", lambda: climber(shrink=0.5)),
        ("", MIXED, lambda: [climber(shrink=0.5)] * 2 + ["de"]),
    ],
    ids=["alone", "listed", "inherited", "mixed"],
)
def test_it_runs_resumes_and_repeats_as_in_python(top, tables, algorithm):
    write(top, tables, "from __future__ import annotations\n" + CLIMBER)
    assert main(["run", "study/job.toml", "--budget", "40"]) == main(["run", "study/job.toml"]) == 0
    Path("study/again.toml").write_text(repeated("study/job.h5"))
    assert main(["run", "study/again.toml"]) == 0
    assert bits("study/job.h5") == bits("study/again.h5") == in_python(algorithm())
    assert "Put the file and class" in repeated("python.h5")
    assert "Put the file and class" not in repeated("study/job.h5")


@mpi
def test_ranks_share_it():
    write(tables=MIXED)
    run("run", "study/job.toml", ranks=2)
    assert bits("study/job.h5") == in_python([climber(shrink=0.5)] * 2 + ["de"])


def test_reading_a_run_never_imports_it(capsys, monkeypatch):
    write(tables=MIXED)
    assert main(["sbatch", "study/job.toml"]) == main(["run", "study/job.toml"]) == 0
    write(source="open('imported', 'w').close()")
    sys.modules.pop("mine")
    monkeypatch.chdir("study")
    capsys.readouterr()
    assert main(["status", "job.h5", "--json"]) == 0
    assert [one["algorithm"] for one in json.loads(capsys.readouterr().out)["islands"]] == ["climber", "climber", "de"]
    assert main(["report", "job.h5", "-o", "job.html"]) == main(["export", "job.h5", "-o", "job.csv"]) == 0
    assert "own/mine.py:Climber" in Path("job.html").read_text()
    assert skerry.load("job.h5").algorithm == "climber, de"
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("shrink: float = 0.9", "shrink: float = 0.8", r"islands\[0\].shrink was 0.9 and is now 0.8"),
        ('"climber"', '"walker"', 'was "climber" and is now "walker"'),
    ],
)
def test_a_resume_refuses_a_class_that_no_longer_fits(old, new, complaint, capsys):
    write('algorithm = "own/mine.py:Climber"')
    assert main(["run", "study/job.toml", "--budget", "40"]) == 0
    write('algorithm = "own/mine.py:Climber"', source=CLIMBER.replace(old, new) + "# edited\n")
    assert main(["run", "study/job.toml"]) == 2
    assert re.search(complaint, capsys.readouterr().err)
    assert skerry.load("study/job.h5").nfev == 40


@pytest.mark.parametrize(
    ("entry", "old", "new", "complaint"),
    [
        ('"own/mine.py"', "", "", "a file and a class"),
        ('"own/mine.py:"', "", "", "a file and a class"),
        ('"mine.py:Climber"', "", "", "there is no file"),
        ('"own/mine.py:climber"', "", "", "no class 'climber'. Did you mean 'Climber'"),
        ('"own/mine.py:Climb"', "", "", "subclass of skerry.algorithms.Algorithm"),
        ('"own/mine.py:Climber"\nshrinc = 1', "", "", "Did you mean 'shrink'"),
        ('"own/mine.py:Climber"\nshrink = "0.8"', "", "", "must be of type float"),
        ('"own/mine.py:Climber"\npopulation = 0', "", "", "population of climber must be at least 1"),
        ('"own/mine.py:Climber"\nshrink = 1', "shrink: float", "shrink", "give it a type"),
        ('"own/mine.py:Climber"', "import Generator", "import Gen", r"(?s)importing own/mine.py failed.*ImportError"),
        ('"own/mine.py:Climber"', "name = ", "title = ", "needs a name"),
        ('"own/mine.py:Climber"', "solves = ", "takes = ", "needs solves"),
        ('"own/mine.py:Climber"', "def step", "def advance", "needs a method step"),
        ('"own/mine.py:Climber"', "float = 0.9", "float", "no default for shrink"),
        ('"own/mine.py:Climber"', "float = 0.9", "object = print", "cannot hold the settings"),
        ('"own/mine.py:Climber"', "ONE_OBJECTIVE", "SEVERAL_OBJECTIVES", "does not handle"),
    ],
)
def test_mistakes_are_named_before_any_evaluation(entry, old, new, complaint, capsys):
    write(tables=f"[[islands]]\nalgorithm = {entry}", source=CLIMBER.replace(old, new))
    assert main(["run", "study/job.toml"]) == 2
    assert re.search(complaint, capsys.readouterr().err)
    assert not Path("study/job.h5").exists()


def test_the_manuals_example_uses_public_names():
    (names,) = re.findall(r"from skerry\S* import (.*)", CLIMBER)
    assert set(names.split(", ")) <= set(skerry.algorithms.__all__)
    assert "._" not in CLIMBER


def test_an_algorithms_setting_at_the_top_of_a_job_file_is_sent_to_its_place(capsys):
    Path("job.toml").write_text('algorithm = "grid"\nlevels = 3\nbudget = 9\n[problem]\nname = "sphere"')
    assert main(["run", "job.toml"]) == 2
    assert "levels is a setting of grid. Put it under a line [[islands]]" in capsys.readouterr().err
