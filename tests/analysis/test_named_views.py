"""The summary, status, progress, plots and export of problems that have names."""

import json
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sample_runs import HOSTILE, KINDS, amplifier, column, copy_while_running, exported, make, named
from support import read

import skerry
from skerry.analysis.report.repeat import job_text
from skerry.cli.main import main
from skerry.cli.summary import answer_lines
from skerry.errors import SkerryWarning
from skerry.runs.answer import Answer
from skerry.runs.reader import read_run
from skerry.runs.wording import constraint_text
from skerry.runtime.progress import ProgressLine

POINT = {"width": 2.0, "turns": 3, "device": "plain"}


@pytest.fixture
def status(capsys):
    def read(*flags, run="run.h5"):
        capsys.readouterr()
        assert main(["status", run, *flags]) == 0
        text = capsys.readouterr().out
        return json.loads(text, parse_constant=pytest.fail) if flags else re.sub(" +", " ", text)

    return read


def progress(problem, result):
    return ", ".join(ProgressLine(1, 0, 0, form=problem._form).describe(result)[1:])


def test_each_constraint_is_given_in_its_units_where_it_is_worst(status):
    result = make("cases", budget=1, initial=POINT)
    lines = status().splitlines()
    assert lines[3:11] == [
        "The least violating point's power: 3.774, worst in case cold",
        *(" width 2", " turns 3", " device plain", "Constants:", " supply 1.8", "Constraints:"),
        " NOT MET gain 30, wanted at least 40 in case hot",
    ]
    assert " met stress 6e+07, wanted at most 2.5e+08 in case cold at element 1" in lines
    assert {" cold hot", " gain 43.2 30", "The answer has the id 0."} <= set(lines)
    assert progress(KINDS["cases"]()[0], result) == "none feasible: gain 30, wanted at least 40"
    best = status("--json")["best"]
    assert (best["x"]["device"], best["variables"], best["constants"]) == (0, POINT, {"supply": 1.8})
    wanted = {"name": "gain", "value": 30, "bound": 40, "met": False, "case": "hot", "margin": 0.25}
    assert wanted.items() <= best["constraints"][0].items()
    assert (best["outputs"]["hot.stress"], best["id"], best["folder"]) == ([2e7, 6e7, 4e7, 0], 0, None)


def test_the_furthest_off_comes_first_and_a_near_miss_shows_its_digits(status):
    problem = named(constraints=["width >= 2.00000001", "turns == 4", "gain <= power"])
    skerry.solve(problem, budget=1, initial=POINT, output="run.h5")
    assert re.findall("NOT MET (.*)", status()) == [
        "gain 37.84, wanted at most 3.5328 (power)",
        "turns 3, wanted within 0.0004 of 4",
        "width 2, wanted at least 2.00000001",
    ]


def test_without_its_outputs_a_constraint_follows_from_its_margin():
    problem = named(constraints=["gain >= 40", "gain <= power"])
    result = replace(skerry.solve(problem, budget=1, initial=POINT), outputs={}, id=-1)
    answer = Answer(problem._form, result)
    texts = [constraint_text(answer.constraint(number)) for number in range(2)]
    assert texts == ["gain 37.84, wanted at least 40", "gain 128% off, wanted at most power"]
    assert "The answer is a reused evaluation (id -1)." in answer_lines(answer, None)


def test_a_front_keeps_each_objectives_sign_everywhere(status):
    result = make("both signs", budget=100)
    power, gain = result.fun.T
    assert f" gain {gain[result.compromise]:.6g} {gain.min():.6g} {gain.max():.6g} maximised" in status()
    assert f"best power {power.min():.6g}, best gain {gain.max():.6g}" in progress(KINDS["both signs"]()[0], result)
    rows = exported()
    assert np.array_equal(column(rows, "power", "gain", "id_"), np.column_stack([result.fun, result.id]))
    assert np.array_equal(column(rows, "stress[3]").ravel(), result.outputs["stress"][:, 3], equal_nan=True)
    for plot in (skerry.plots.front, skerry.plots.variables):
        panels = [axes for axes in plot("run.h5").axes if axes.get_ylabel().startswith("gain")]
        dots = [part for part in panels[0].collections if part.get_label() != "failed or rejected"]
        assert min(part.get_offsets()[:, 1].min() for part in dots) > 0


def test_all_evaluations_have_their_outputs_and_options(monkeypatch):
    monkeypatch.setattr("skerry.analysis.export._MOST_CELLS", 50)
    problem = named(lambda **point: watched(point))
    watched = copy_while_running(lambda point: amplifier(**point) if point["turns"] != 4 else None, 40)
    skerry.solve(problem, budget=50, seed=1, algorithm="de", population=10, output="run.h5")
    for run in ("run.h5", "killed.h5"):
        rows = exported(run, "--all")
        stress = [f"stress[{place}]" for place in range(4)]
        assert list(rows[0])[4:15] == ["power", "gain", *stress, "id", "violation", "status", "island", "id_"]
        assert {row["status"] for row in rows} == {"ok", "error"}
        for row in rows:
            outputs = amplifier(float(row["width"]), int(row["turns"]), row["device"], 1.8)
            expected = [outputs["power"], outputs["gain"], *outputs["stress"]] * (row["status"] == "ok")
            assert [float(row[title]) for title in ("power", "gain", *stress) if row[title]] == expected


@pytest.mark.parametrize("kind", ["cases", "both signs", "hostile names"])
def test_an_export_gives_starting_points(kind):
    result = make(kind, budget=20)
    exported()
    make(kind, "next.h5", budget=len(np.atleast_2d(result.x)), initial="out.csv")
    assert np.array_equal(read("next.h5", "evaluations/x"), np.atleast_2d(result.x))


@pytest.mark.parametrize("flags", [[], ["--all"]])
@pytest.mark.parametrize("kind", ["cases", "both signs", "hostile names"])
def test_an_export_can_be_reused(kind, flags, status):
    result = make(kind, budget=60)
    exported("run.h5", *flags)
    loser = [1, 7] if kind == "hostile names" else POINT | {"width": 0.1}
    again = make(kind, "next.h5", budget=1, initial=loser, reuse="out.csv")
    old, new = (set(map(tuple, np.atleast_2d(found.fun).tolist())) for found in (result, again))
    assert old == new
    assert "is a reused evaluation (id -1)" in status(run="next.h5")
    assert re.search(r"0 failed, and [1-9]\d* reused outside the budget", status(run="next.h5"))


def test_a_table_of_nothing_but_options_is_read_whole():
    options = ["oak", "", "1", 1, 2.5, "=a", " b"]
    problem = skerry.Problem(lambda x: {"cost": x[0]}, {"wood": skerry.Choice(options)}, minimize="cost")
    skerry.solve(problem, budget=7, initial=[[number] for number in range(7)], output="run.h5")
    Path("start.csv").write_text("\n".join(["wood", *(row["wood"] for row in exported("run.h5", "--all"))]))
    skerry.solve(problem, budget=7, initial="start.csv", output="next.h5")
    assert np.array_equal(read("next.h5", "evaluations/x"), read("run.h5", "evaluations/x"))
    Path("start.csv").write_text("wood\noak\noka")
    with pytest.raises(skerry.InputError, match="line 3 has wood = 'oka'"):
        skerry.solve(problem, budget=7, initial="start.csv")


def test_titles_that_clash_stay_apart_and_the_right_violation_ranks_starting_points():
    def function(x):
        return {"a": 2 * x[0], "a_": 3.0, "violation": x[0], "cost": x[0]}

    problem = skerry.Problem(function, {"a": (0, 1)}, minimize="2 * cost", constraints="cost >= 0.5")
    result = skerry.solve(problem, budget=40, seed=1, output="run.h5")
    assert list(exported()[0]) == ["a", "2 * cost", "a__", "a_", "violation", "cost", "violation_", "id"]
    exported("run.h5", "--all")
    with pytest.warns(SkerryWarning, match="the best 5 are used"):
        assert skerry.solve(problem, budget=1, algorithm="de", population=5, initial="out.csv").x == result.x


def test_names_stay_text_in_the_terminal_and_the_table(status):
    result = make("hostile names", budget=20)
    assert all(line.isprintable() for line in status().split("\n"))
    assert HOSTILE[1] in progress(KINDS["hostile names"]()[0], result)
    rows = exported("run.h5", "--all")
    assert len(rows[0]) == 2 + 9 * len(HOSTILE) + 8
    assert not [cell for cell in (*rows[0], *(row["kind"] for row in rows)) if cell[0] in "=+-@"]


def test_a_thousand_outputs_give_a_short_text_and_a_small_page(status):
    def function(x, load):
        return {"field": np.arange(2000.0), **{f"s{number}": load * x[0] for number in range(1000)}}

    limits, cases = [f"s{number} <= 1" for number in range(100)], {f"c{load}": {"load": load} for load in range(12)}
    problem = skerry.Problem(function, [(0, 1)], minimize="s0", constraints=limits, cases=cases)
    skerry.solve(problem, budget=2, seed=1, output="run.h5", history=False)
    text = status()
    assert len(text) < 8000
    assert all(part in text for part in ("and 60 more", "and 981 more", " c3 c11\n", "2,000 values, 0 to 1999"))
    assert main(["report", "run.h5", "-o", "page.html"]) == 0
    assert Path("page.html").stat().st_size < 100_000
    assert len(exported()[0]) == 3 + 13 * 3000


def test_the_answers_folder_is_named_only_if_it_is_kept(capsys, status):
    job = 'budget = 3\n[problem]\ncommand = "echo gain {x0}"\nbounds = [[0, 1]]\noutputs = { gain = "gain" }\nkeep = '
    for keep in ("all", "none"):
        Path(f"{keep}.toml").write_text(f'{job}"{keep}"')
        assert main(["run", f"{keep}.toml"]) == 0
        folder = Path(f"{keep}.h5.evaluations/{skerry.load(f'{keep}.h5').id}")
        assert (f"its files are in {folder}\n" in capsys.readouterr().out) == (keep == "all")
    assert Path(status("--json", run="all.h5")["best"]["folder"], "stdout.txt").exists()


def test_control_runs_and_a_changed_model_are_shown(status):
    Path("job.toml").write_text(
        'initial = [[0.25]]\noutput = "run.h5"\n[problem]\ncommand = "sh model.sh {x0}"\nbounds = [[0, 1]]\n'
    )
    Path("model.sh").write_text("case $1 in 0.25) echo $1;; *) exit 1;; esac")
    assert main(["run", "job.toml", "--budget", "15"]) == 0
    Path("model.sh").write_text("echo $1")
    assert main(["run", "job.toml", "--budget", "16"]) == main(["report", "run.h5", "-o", "page.html"]) == 0
    facts, page = status("--json"), Path("page.html").read_text()
    assert [change["evaluations"] for change in facts["model_changes"]] == [15]
    assert all("model.sh changed after 15 evaluations" in text for text in (status(), page))
    assert f"Control runs</small><b>{facts['control_runs']}</b>" in page


def test_the_job_file_names_what_was_reused_and_what_it_cannot_know():
    skerry.solve(named(), budget=3, seed=1, output="old.h5")
    skerry.solve(
        named(require=["turns > 1", lambda width: width > 1]), budget=1, seed=1, reuse="old.h5", output="run.h5"
    )
    lines = job_text(read_run("run.h5", lambda run: run.header.settings)).splitlines()
    assert Path(tomllib.loads("\n".join(lines))["reuse"][0]).samefile("old.h5")
    assert lines.index("[problem]") < lines.index('require = ["turns > 1"]')
    assert {'# Add to require the file and name of the function "<lambda>"', "supply = 1.8"} <= set(lines)
