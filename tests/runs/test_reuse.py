"""Evaluations that carry over from other runs: what is taken, how it is judged anew, and how it is kept."""

import json
import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from launching import Launch, calls, mpi, run, run_here, until
from support import Recorder, bits, read, sphere

import skerry
from skerry import Choice, InputError, Integer, Log, Problem
from skerry.cli.main import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BOX = {"width": Log(0.1, 10), "turns": Integer(1, 9), "device": Choice(["plain", "low_vt"]), "supply": 1.8}
CORNERS = {"cold": {"temperature": -40}, "1.8V hot": {"temperature": 125}}
SQUARE = [(-1, 1)] * 2


def amplifier(width, turns, device, supply, temperature=27):
    gain = 20 * width * (1.5 if device == "low_vt" else 1) * (1 - temperature / 500)
    power = supply * width * (1 - temperature / 1000) + 0.01 * turns
    return {"power": power, "gain": gain, "ripple": [gain / (100 + n) for n in range(1 + turns % 3)]}


def problem(box=BOX, function=amplifier, **more):
    return Problem(function, box, by_name=True, **{"minimize": "power", "constraints": ["gain >= 40"]} | more)


def old_run(path="old.h5", **more):
    skerry.solve(problem(**more), budget=80, seed=1, algorithm="de", population=20, output=path)
    return skerry.history(path)


def stored(name, path="new.h5"):
    return read(path, f"reused/{name}")


def start(new, reuse="old.h5", output="new.h5", **more):
    """Its one evaluation is of a poor point, so the result is the best that was known."""
    return skerry.solve(new, budget=1, seed=1, initial=new._form.variables.last, reuse=reuse, output=output, **more)


def test_a_tightened_specification_begins_at_the_best_old_design_that_meets_it_and_runs_no_old_point():
    old, seen, first = old_run(), [], []

    def watched(**point):
        first.append(skerry.load("new.h5") if not first else first[0])
        seen.append(tuple(point.values()))
        return amplifier(**point)

    tight = problem(function=watched, constraints=["gain >= 55", "ripple <= 2"])
    with pytest.warns(UserWarning, match="objective was amplifier, and this one's is watched"):
        result = skerry.solve(tight, budget=150, seed=1, reuse=["old.h5"], output="new.h5")
    best = np.where((old["gain"] >= 55) & (old["ripple[0]"] <= 2), old["power"], np.inf).argmin()
    assert (first[0].id, first[0].nfev, first[0].feasible, first[0].fun) == (-1, 0, True, old["power"][best])
    assert first[0].variables == {name: old[name][best] for name in BOX}
    assert first[0].outputs["gain"] == old["gain"][best]
    assert not set(seen) & set(zip(*(old[name] for name in BOX), strict=True))
    assert (len(seen), result.nfev, len(skerry.history("new.h5")["id"])) == (150, 150, 150)
    assert result.fun < first[0].fun
    assert result.id >= 0


@pytest.mark.parametrize("cases", [None, CORNERS])
def test_an_unchanged_problem_gets_the_very_values_and_outputs(cases):
    goals = {"constraints": ["gain >= 40", "sum(ripple) <= 3", "width * turns <= 50"], "cases": cases}
    old_run(**goals)
    start(problem(**goals))
    for name in ("x", "f", "g", "outputs"):
        assert np.array_equal(stored(name), read("old.h5", f"evaluations/{name}")[stored("origin")], equal_nan=True)
    assert len(stored("x")) == len(np.unique(read("old.h5", "evaluations/x"), axis=0))


def test_variables_options_and_objectives_match_by_name():
    old = old_run()
    box = {"width": (0.1, 10), "supply": 1.8, "device": Choice(["high_vt", "low_vt"]), "turns": Integer(1, 9)}
    plain = int((old["device"] == "plain").sum())
    with pytest.warns(UserWarning, match=f"{plain} left out: {plain} that have an option that the problem lacks"):
        start(problem(box, minimize=(), maximize="gain / power", constraints=()))
    rows = stored("origin")
    assert set(old["device"][rows]) == {"low_vt"}
    assert stored("x").tolist() == [[old["width"][row], 1.8, 1, old["turns"][row]] for row in rows]
    assert np.array_equal(stored("f")[:, 0], (old["gain"] / old["power"])[rows])
    start(problem(BOX | {"device": Choice(["low_vt", "plain"])}), output="turned.h5")
    assert np.array_equal(stored("x", "turned.h5")[:, 2], old["device"][stored("origin", "turned.h5")] == "plain")


def test_cases_match_by_their_values_and_a_dropped_one_no_longer_counts():
    old = old_run(cases=CORNERS)
    result = start(problem(cases={"winter": {"temperature": -40.0}}))
    assert np.allclose(stored("g")[:, 0], 1 - old["cold.gain"][stored("origin")] / 40)
    assert result.outputs.keys() == {
        f"{case}{name}" for case in ("", "winter.") for name in ("power", "gain", "ripple")
    }
    assert result.outputs["gain"] == amplifier(**result.variables, temperature=-40)["gain"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"cases": CORNERS | {"cold": {"temperature": -55}}}, "lack the case 'cold'"),
        ({"cases": CORNERS | {"room": {"temperature": 27}}}, "lack the case 'room'"),
        ({}, "were run in cases"),
        ({"cases": CORNERS, "constraints": ["noise <= 1"]}, "lack the output cold.noise"),
    ],
)
def test_rows_that_lack_a_case_or_an_output_are_left_out_with_a_count(change, words):
    old_run(cases=CORNERS)
    with (
        pytest.warns(UserWarning, match=f"0 rows are taken, and 80 left out: 80 that {words}"),
        skerry.Optimizer(BOX, by_name=True, **{"minimize": "power"} | change, budget=9, reuse="old.h5") as optimizer,
    ):
        assert optimizer.result.id is None


@pytest.mark.parametrize(
    ("change", "words", "allowed"),
    [
        ({"box": BOX | {"width": Log(3, 10)}}, "lie outside the bounds of width", lambda x: x[:, 0] >= 3),
        ({"box": BOX | {"supply": 1.5}}, "lie outside the bounds of supply", lambda x: x[:, 0] < 0),
        ({"require": "turns >= 6"}, "break require", lambda x: x[:, 1] >= 6),
    ],
)
def test_a_row_that_is_no_longer_allowed_cannot_win_but_is_passed_on(change, words, allowed):
    old_run()
    with pytest.warns(UserWarning, match=f"rows cannot win: \\d+ {words}"):
        result = start(problem(**change))
    assert np.array_equal(stored("eligible"), allowed(stored("x")))
    assert result.id == 0 or allowed(result.x[None])[0]
    with warnings.catch_warnings(action="ignore"):  # of the one point with another supply
        # The poor point is known by now, and the default's first step from the rows would beat them all.
        assert start(problem(), "new.h5", "third.h5", algorithm="de").fun == skerry.load("old.h5").fun


def test_a_row_that_the_format_would_round_cannot_win_or_stand_for_the_rounded_point():
    Path("deck").write_text("{a:.1f}")
    rounding = Problem(skerry.Command("cat {input}", template="deck"), {"a": (0, 1)})
    with pytest.warns(UserWarning, match="1 of its 2 rows cannot win: 1 have more digits than"):
        result = skerry.solve(rounding, budget=1, initial=[0.1], reuse={"a": [0.123, 0.5], "objective": [-9, 0.5]})
    assert (result.x.tolist(), result.fun, result.id) == ([0.1], 0.1, 0)


def fenced(x):
    return -sphere(x), x[0] - 0.1


def test_flat_values_keep_their_signs_and_meet_names_by_position():
    flat = Problem(fenced, SQUARE, inequalities=1, maximize=True)
    old = skerry.solve(flat, budget=60, seed=1, output="old.h5")
    settings = {"budget": 9, "reuse": "old.h5"}
    assert skerry.Optimizer(SQUARE, inequalities=1, maximize=True, **settings).result.fun == old.fun < 0
    values = skerry.history("old.h5")
    with pytest.warns(UserWarning, match="another maximize"):
        lowest = skerry.Optimizer(SQUARE, inequalities=1, **settings).result.fun
    assert lowest == values["objective"][values["violation"] == 0].min()
    for goal, sign in (("maximize", 1), ("minimize", -1)):
        with pytest.warns(UserWarning, match="by position" + ".*changes its sign" * (sign < 0)):
            named = skerry.Optimizer(
                SQUARE, **{goal: "merit"}, constraints="x0 <= 0.1", **settings, output=f"{goal}.h5"
            )
        named.close()
        assert (named.result.x.tolist(), named.result.fun, named.result.id) == (old.x.tolist(), sign * old.fun, -1)
    again = {"maximize": "merit", "budget": 9, "reuse": "maximize.h5"}
    assert skerry.Optimizer(SQUARE, constraints="x0 <= 0.1", **again).result.fun == old.fun
    with pytest.warns(UserWarning, match="60 that have no named outputs"):
        skerry.Optimizer(SQUARE, constraints="x0 <= 0", **again)


def test_of_a_repeated_point_the_first_row_counts():
    first, second = {"x0": [0.0, 0.5, 0.5], "objective": [3, 2, 2]}, {"x0": [-0.0, 0.7], "objective": [1, 4]}
    with pytest.warns(UserWarning, match="1 rows are taken, and 1 left out: 1 that repeat an earlier point"):
        skerry.Optimizer([(0, 1)], budget=5, reuse=[first, second], output="new.h5").close()
    assert [stored(name).ravel().tolist() for name in ("f", "source", "origin")] == [[3, 2, 4], [0, 0, 1], [0, 1, 1]]


def test_a_run_without_history_gives_its_best():
    old = skerry.solve(problem(), budget=60, seed=1, output="old.h5", history=False)
    with pytest.warns(UserWarning, match="lists only 0 of its 60"):
        assert start(problem()).outputs["gain"] == old.outputs["gain"]


def test_a_changed_model_draws_a_warning():
    def scaled(x, factor):
        return factor * sphere(x)

    skerry.minimize(scaled, SQUARE, args=(1,), budget=9, output="old.h5")
    skerry.minimize(scaled, SQUARE, args=(1,), budget=9, reuse="old.h5")
    with pytest.warns(UserWarning, match=r"args\[0\] changed since that run"):
        skerry.minimize(scaled, SQUARE, args=(2,), budget=9, reuse="old.h5")


@pytest.mark.parametrize(
    ("bounds", "more", "words"),
    [
        (SQUARE, {"reuse": "none.h5"}, "none.h5: cannot read it"),
        (SQUARE, {"reuse": "."}, "cannot read it"),
        (SQUARE, {"reuse": [3]}, "must list paths"),
        (SQUARE, {"reuse": True}, "must list paths"),
        (SQUARE, {"reuse": ""}, "must list paths"),
        (SQUARE, {"reuse": np.zeros((2, 3))}, "must list paths"),
        (SQUARE, {"reuse": {"old.h5"}}, "must not be a set"),
        (SQUARE, {"reuse": "./old.h5", "output": "old.h5"}, "reuse and output both name"),
        (SQUARE, {"reuse": "copy.h5", "output": "old.h5"}, "it began without reuse"),
        (SQUARE[:1], {}, "also varied x1"),
        (SQUARE * 2, {}, "has no variable 'x2'"),
        (SQUARE, {"constraints": {"type": "ineq", "fun": sum}}, "0 inequalities .* this problem 1, 1 and 0"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(bounds, more, words):
    skerry.minimize(Recorder(sphere), SQUARE, budget=9, output="old.h5")
    before, model = Path(shutil.copy("old.h5", "copy.h5")).read_bytes(), Recorder(sphere)
    with pytest.raises(InputError, match=words):
        skerry.minimize(model, bounds, budget=20, **{"reuse": "old.h5", "output": "new.h5"} | more)
    assert (model.seen, Path("new.h5").exists(), Path("old.h5").read_bytes()) == ([], False, before)


def test_a_resume_takes_the_stored_rows_and_refuses_another_job():
    old_run()
    settings = {"seed": 2, "algorithm": "de", "reuse": "old.h5"}
    skerry.solve(problem(), budget=90, output="whole.h5", **settings)
    skerry.solve(problem(), budget=7, output="new.h5", **settings)
    with h5py.File("new.h5", "r+") as file:
        assert [(Path(one["name"]).name, one["rows"]) for one in json.loads(file["reused"].attrs["sources"])] == [
            ("old.h5", len(file["reused/x"]))
        ]
        file["reused/note"] = 5
    Path("old.h5").write_text("spoilt")
    skerry.solve(problem(), budget=50, output="new.h5", **settings)
    with pytest.warns(UserWarning, match="began by reusing old.h5, and keeps those rows"):
        skerry.solve(problem(), budget=90, output="new.h5", **settings | {"reuse": ["old.h5", "more.h5"]})
    assert (bits("new.h5"), stored("note")) == (bits("whole.h5"), 5)
    with pytest.raises(InputError, match="it began with reuse"):
        skerry.solve(problem(), budget=99, output="new.h5", **settings | {"reuse": None})
    with pytest.raises(InputError, match=r"a different job(.|\n)*gain >= 41"):
        skerry.solve(problem(constraints="gain >= 41"), budget=99, output="new.h5", **settings)
    with h5py.File("new.h5", "r+") as file:
        file["reused/f"][3] = -1
    with pytest.raises(InputError, match=r"reused rows .* is damaged"):
        skerry.solve(problem(), budget=99, output="new.h5", **settings)


MODEL = """
import os, time

def beam(width, depth, load):
    with open(os.path.join(os.path.dirname(__file__), "calls.log"), "a+") as log:
        log.write(f"{width},{depth},{load}\\n")
        log.seek(0)
        time.sleep(1000 if len(log.readlines()) > int(os.environ.get("HANG", 10**9)) else 0)
    return {"mass": width * depth, "stress": [load / width / depth**2, load]}
"""
JOB = """budget = 60
seed = 1
islands = 3
%s
[problem]
function = "model.py:beam"
by_name = true
minimize = "mass"
constraints = ["stress <= %s"]
variables = { width = { log = [0.1, 2] }, depth = [0.1, 2] }
cases = { light = { load = 1 }, storm = { load = 3 } }
"""


@pytest.fixture
def beam():
    Path("model.py").write_text(MODEL)
    Path("old.toml").write_text(JOB % ("", 9))
    Path("job.toml").write_text(JOB % ('reuse = "old.h5"', 5))
    run_here("run", "old.toml")
    old = calls()
    run_here("run", "job.toml", "--output", "whole.h5")
    assert not set(old) & set(calls()[len(old) :])
    Path("calls.log").unlink()


@mpi
def test_the_same_bits_on_workers_and_ranks(beam):
    run("run", "job.toml", "--workers", 3, "--output", "workers.h5")
    run("run", "job.toml", "--output", "ranks.h5", ranks=2)
    assert bits("whole.h5") == bits("workers.h5") == bits("ranks.h5")


def test_a_killed_run_counts_its_reused_winner_and_resumes_to_the_same_bits(beam, capsys):
    old = skerry.history("old.h5")
    best = old["mass"][old["stress[0]"] <= 5].min()
    for paid in (0, 51):
        with Launch("run", "job.toml", environment={"HANG": str(paid)}):
            until(lambda paid=paid: len(calls()) > paid)
        if not paid:
            Path("old.h5").unlink()
            result = skerry.load("job.h5")
            assert (result.id, result.fun, result.outputs["mass"], result.nfev) == (-1, best, best, 0)
            assert main(["status", "job.h5", "--json"]) == 0
            assert json.loads(capsys.readouterr().out)["best"]["fun"] == best
    killed = skerry.history("job.h5")
    Path("next.toml").write_text(JOB % ('reuse = ["job.h5"]', 4))
    Path("elsewhere").mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir("elsewhere")
        run_here("run", "../next.toml", "--budget", 3)
    assert len(stored("x", "next.h5")) == len(old["id"]) + len(killed["id"]) > 60
    run("run", "job.toml")
    assert bits("job.h5") == bits("whole.h5")
