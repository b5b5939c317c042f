"""An answer that is a mean of repeats, wherever it shows."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import skerry
from skerry.cli.main import main
from skerry.runs.sheets import FileSheet
from skerry.runs.wording import mean_text

BOX = [(-1, 1)] * 2


def noisy(x, seed):
    return float(x @ x + np.random.default_rng(seed).normal(0, 0.1))


def said(capsys, *arguments):
    assert main(list(arguments)) == 0
    return capsys.readouterr().out


def exported(capsys):
    said(capsys, "export", "job.h5", "-o", "best.csv")
    with open("best.csv", encoding="utf-8") as file:
        return next(csv.DictReader(file))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (12.3456, 0.2, "12.35 ± 0.2"),
        (-12.3456, 0.0234, "-12.346 ± 0.023"),
        (123456.0, 1234.0, "123500 ± 1200"),
        (1 / 3, 0.0, "0.3333333333 ± 0"),
        (1 / 3, None, "0.333333"),
    ],
)
def test_a_mean_has_the_digits_that_its_error_allows(value, error, text):
    assert mean_text(value, error) == text


def test_a_programs_mean_shows_everywhere_and_its_first_repeat_keeps_its_folder(capsys):
    Path("sim.awk").write_text('BEGIN { print "cost", x * x + (seed % 1000) / 5000; print "size", x }')
    Path("job.toml").write_text(
        'budget = 70\nseed = 1\n[problem]\ncommand = "awk -v x={x} -v seed={seed} -f {here}/sim.awk"\nseeded = true\n'
        'keep = "best"\nminimize = "cost"\nconstraints = ["size <= 0.9"]\nvariables = { x = [-1, 1] }\n'
        'outputs = { cost = "cost", size = "size" }\n'
    )
    summary = said(capsys, "run", "job.toml")
    result, history = skerry.load("job.h5"), skerry.history("job.h5")
    repeats = history["cost"][result.id : result.id + 11]
    assert set(history["x"][result.id : result.id + 11]) == {result.x[0]}
    assert (result.fun, result.outputs["cost"]) == pytest.approx([repeats.mean()] * 2)
    assert result.fun_error == pytest.approx(repeats.std(ddof=1) / 11**0.5)
    assert [folder.name for folder in Path("job.h5.evaluations").iterdir()] == [str(result.id)]

    mean = mean_text(result.fun, result.fun_error)
    for text in (summary, said(capsys, "status", "job.h5")):
        assert f"Lowest cost: {mean}, the mean of fresh repeats\n" in text
        assert f"repeats has the id {result.id}, and its files are in job.h5.evaluations/{result.id}\n" in text
    facts = json.loads(said(capsys, "status", "job.h5", "--json"))
    assert facts["best"]["fun_error"] == facts["islands"][0]["fun_error"] == result.fun_error
    assert float(exported(capsys)["fun_error"]) == result.fun_error
    said(capsys, "report", "job.h5", "-o", "job.html")
    page = Path("job.html").read_text(encoding="utf-8")
    assert f"<b>{mean}</b>" in page
    assert f"The first has the id {result.id}, and its files" in page
    again = said(capsys, "eval", "job.toml", "--best")
    assert f"one repeat; the run's mean is {mean}" in again
    assert f"{repeats[0]:.7g}, minimised" in again


def test_the_error_loads_back_and_is_no_output_of_an_export(capsys):
    rng = np.random.default_rng(1)
    problem = skerry.Problem(
        lambda x: {"gain": 5 - x @ x + rng.normal(0, 0.1)}, BOX, maximize="gain", constraints=["gain <= 9"], noisy=True
    )
    result = skerry.solve(problem, budget=70, seed=1, output="job.h5")
    assert 0.01 < result.fun_error < 0.06
    assert skerry.load("job.h5").fun_error == result.fun_error
    assert skerry.solve(problem, budget=70, seed=1, output="job.h5").fun_error == result.fun_error
    assert float(exported(capsys)["gain"]) == result.fun
    assert list(FileSheet(Path("best.csv"), problem._form).outputs) == ["gain"]


@pytest.mark.parametrize(
    ("function", "shape", "settings"),
    [
        (noisy, {}, {"budget": 15}),
        (noisy, {}, {"algorithm": "de", "population": 10}),
        (noisy, {}, {"algorithm": "auto-niching"}),
        (lambda x, seed: (noisy(x, seed), noisy(x - 1, seed)), {"objectives": 2}, {}),
        (lambda x, s, seed: noisy(x, seed) + s[0], {"scenarios": [(0, 1)]}, {}),
    ],
)
def test_other_answers_have_no_error(function, shape, settings, capsys):
    problem = skerry.Problem(function, BOX, seeded=True, **shape)
    assert skerry.solve(problem, seed=1, output="job.h5", **{"budget": 80} | settings).fun_error is None
    assert skerry.load("job.h5").fun_error is None
    assert "±" not in said(capsys, "status", "job.h5")
    assert "fun_error" not in exported(capsys)


def test_a_run_that_stops_at_its_target_reports_the_value_that_met_it():
    calls, errors = [], []

    def lucky_at_last(x, seed):
        calls.append(x)
        return noisy(x, seed) - 100 * (len(calls) == 70)

    problem = skerry.Problem(lucky_at_last, BOX, seeded=True)
    result = skerry.solve(
        problem, budget=99, seed=1, target=-50, output="job.h5", callback=lambda so_far: errors.append(so_far.fun_error)
    )
    assert any(errors)
    assert result.fun < -50
    assert result.fun_error is skerry.load("job.h5").fun_error is None
