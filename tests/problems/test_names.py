"""A problem in the user's words: named outputs, constants, choices and cases."""

import math
import os
import pickle
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pytest
from launching import Launch, calls, mpi, run, run_here, serial_bits, until
from support import bits, control_runs, messages, read

import skerry
from skerry import Choice, InputError, Integer, Log, Problem, RunError

BOX = {"width": Log(0.1, 10), "turns": Integer(1, 9), "device": Choice(["plain", "low_vt"]), "supply": 1.8}
CORNERS = {"cold": {"temperature": -40}, "hot": {"temperature": 125}}
GOALS = {"minimize": "power", "constraints": ["gain >= 40", "2 <= width * turns <= 50"]}


def amplifier(width, turns, device, supply, temperature=27):
    assert (type(width), type(turns), type(device), type(temperature)) == (float, int, str, int)
    gain = 20 * width * (1.5 if device == "low_vt" else 1) * (1 - temperature / 500)
    power = supply * width * (1 - temperature / 1000) + 0.01 * turns
    return {"power": power, "gain": gain, "spectrum": [gain, gain / 2], "note": "ok", "heat": temperature}


def problem(**more):
    return Problem(amplifier, BOX, by_name=True, **GOALS | more)


def test_the_answer_speaks_in_names_and_matches_the_formula():
    result = skerry.solve(problem(), budget=600, seed=1, output="run.h5")
    width = 40 / (30 * (1 - 27 / 500))
    assert result.variables == {"width": pytest.approx(width, rel=1e-3), "turns": 2, "device": "low_vt", "supply": 1.8}
    expected = amplifier(**result.variables)
    assert result.outputs.keys() == expected.keys() - {"note"}
    assert all(np.array_equal(value, expected[name]) for name, value in result.outputs.items())
    assert (result.fun, result.x[2]) == (expected["power"], 1)
    row = read("run.h5", "evaluations/id") == result.id
    assert np.array_equal(read("run.h5", "evaluations/x")[row], [result.x])
    for again in (skerry.load("run.h5"), pickle.loads(pickle.dumps(result))):
        assert (again.variables, again.id, again.outputs["gain"]) == (result.variables, result.id, expected["gain"])
    with h5py.File("run.h5") as file:
        table = file["evaluations/outputs"]
        assert list(table.attrs["names"]) == [b"power", b"gain", b"spectrum[0]", b"spectrum[1]", b"heat"]
        assert table[()][row][0, 1] == expected["gain"]


def test_each_output_is_given_in_its_worst_case_and_in_every_case():
    result = skerry.solve(problem(cases=CORNERS), budget=400, seed=1, output="run.h5")
    cold, hot = (amplifier(**result.variables, **values) for values in CORNERS.values())
    outputs = result.outputs
    assert (result.nfev, len(read("run.h5", "evaluations/x"))) == (400, 400)
    assert (outputs["power"], outputs["gain"], outputs["heat"]) == (cold["power"], hot["gain"], -40)
    assert (outputs["cold.gain"], outputs["hot.power"], result.fun) == (cold["gain"], hot["power"], cold["power"])
    assert 40 <= hot["gain"] < 40.1


def test_cases_work_with_a_flat_list_and_a_case_that_fails_fails_its_design():
    def function(x, load):
        return 1 / 0 if load * x[0] > 5 else (load * x[0], x[0] - 4 / load)

    cases = {"light": {"load": 1}, "heavy": {"load": 2}}
    flat = Problem(function, [(0, 3)], inequalities=1, maximize=True, cases=cases)
    result = skerry.solve(flat, budget=100, seed=1, output="run.h5")
    assert (result.fun, result.outputs) == (pytest.approx(2), {})
    assert np.array_equal(read("run.h5", "evaluations/status") != 0, read("run.h5", "evaluations/x")[:, 0] > 2.5)
    assert {text.partition("\n")[0] for text in messages().values()} == {"in case 'heavy':"}


def test_objectives_of_both_signs_give_a_front_with_an_entry_a_point():
    both = Problem(amplifier, BOX, by_name=True, minimize="power", maximize=["gain"])
    result = skerry.solve(both, budget=300, seed=1, islands=2, population=20, output="run.h5")
    for found in (result, skerry.load("run.h5")):
        assert np.array_equal(found.fun, np.column_stack([found.outputs["power"], found.outputs["gain"]]))
        assert found.outputs["spectrum"].shape == (len(found.x), 2) == (len(found.id), 2)
        assert (np.diff(found.fun, axis=0) > 0).all()
        assert Counter(found.variables["device"]).most_common(1)[0][0] == "low_vt"


def test_each_constraint_is_weighed_by_its_own_size():
    def beam(unit):
        def function(x):
            return {"mass": x[0], "stress": unit * 3 * (1 + x[0]), "sag": 2e-3 * (3 - x[0])}

        limits = [f"stress <= {unit}", "sag - 1e-3 <= 0"]
        return skerry.solve(Problem(function, [(0, 1)], minimize="mass", constraints=limits), budget=200, seed=1)

    small, large = beam(1), beam(2**28)
    assert (small.x, small.feasible) == (large.x, False)
    assert small.constraints == pytest.approx([2, 5])


def test_a_vector_is_held_in_every_element_whatever_its_length():
    def function(x):
        return {"mass": x.sum(), "sxx": np.r_[1 / x, np.zeros(int(3 * x[0]))], "syy": -3.0}

    ragged = Problem(function, [(0.1, 2)] * 3, minimize="mass", constraints="sxx + syy <= -1")
    result = skerry.solve(ragged, budget=900, seed=1, output="run.h5")
    assert result.x == pytest.approx([0.5] * 3, rel=0.02)
    assert np.array_equal(skerry.load("run.h5").outputs["sxx"], function(result.x)["sxx"])


def test_a_vectorised_function_gets_and_gives_columns():
    def function(a, kind):
        return {"cost": np.where(a > 0.9, np.nan, (a - 0.5) ** 2 + (kind != "b")), "pair": np.column_stack([a, -a])}

    columns = Problem(
        function, {"a": (0, 1), "kind": Choice(["a", "b", "c"])}, by_name=True, vectorized=True, minimize="cost"
    )
    result = skerry.solve(columns, budget=200, seed=1)
    assert (result.variables, result.failures > 0) == ({"a": pytest.approx(0.5), "kind": "b"}, True)
    assert result.outputs["pair"] == pytest.approx([0.5, -0.5])


def test_starting_points_name_their_options_and_may_leave_constants_out():
    for initial in ({"width": 3.0, "turns": 2, "device": "low_vt"}, [3.0, 2, "low_vt", 1.8], [3.0, 2, 1, 1.8]):
        result = skerry.solve(problem(), budget=1, initial=initial)
        assert result.variables == {"width": 3.0, "turns": 2, "device": "low_vt", "supply": 1.8}
    with pytest.raises(InputError, match="Did you mean 'low_vt'"):
        skerry.solve(problem(), budget=1, initial={"width": 3.0, "turns": 2, "device": "lowvt"})


def test_a_misspelt_name_is_refused_after_a_few_evaluations_and_leaves_nothing():
    seen = []
    misspelt = Problem(
        lambda x: seen.append(x) or {"power": 1, "gain": 2}, [(0, 1)], minimize="power", constraints="gian >= 1"
    )
    with pytest.raises(InputError, match=r"called 'gian'. Did you mean 'gain'\?"):
        skerry.solve(misspelt, budget=100, algorithm="de", output="run.h5")
    assert (len(seen), os.listdir()) == (8, [])


def test_an_output_that_is_lacking_at_some_points_fails_only_those():
    function = Problem(lambda x: {"power": x[0]} if x[0] > 0.5 else {"converged": False}, [(0, 1)], minimize="power")
    result = skerry.solve(function, budget=100, seed=1)
    assert (result.fun, result.failures > 0) == (pytest.approx(0.5, abs=0.02), True)


@pytest.mark.parametrize(
    ("returned", "complaint"),
    [
        (1.0, "must return a mapping"),
        ({"f": "1"}, "must be a real number"),
        ({"f": [1, 2]}, "use max"),
        ({"f": None}, "f is NaN"),
    ],
)
def test_what_cannot_be_an_objective_says_why(returned, complaint):
    with pytest.raises(RunError, match=complaint):
        skerry.solve(Problem(lambda x: returned, [(0, 1)], minimize="f"), budget=3)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"minimize": None}, "need an objective"),
        ({"maximize": True}, "cannot go with minimize"),
        ({"maximize": "power"}, "named twice"),
        ({"minimize": 3}, "must be text"),
        ({"minimize": "gain >= 3"}, "must be an output's name"),
        ({"constraints": ["gain"]}, "must compare"),
        ({"constraints": ["gain = 40"]}, "Write <=, >= or =="),
        ({"constraints": ["gain >= 40 dB"]}, "without units"),
        ({"inequalities": 7}, "leave it out"),
        ({"cases": {"cold": -40}}, "sets of values"),
        ({"cases": {"cold": {"width": 1}}}, "is a variable"),
        ({"cases": {"cold": {"temprature": 1}}}, "Did you mean 'temperature'"),
    ],
)
def test_a_problem_that_makes_no_sense_is_refused(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        problem(**settings)


@pytest.mark.parametrize("options", [[], "ab", ["a", "a"], [None], {"a", "b"}, [math.nan]])
def test_a_choice_needs_distinct_options_in_a_list(options):
    with pytest.raises(InputError):
        Choice(options)


@pytest.mark.parametrize(
    "change", [{"constraints": ["gain >= 41", GOALS["constraints"][1]]}, {"cases": CORNERS}, {"require": "width < 5"}]
)
def test_another_specification_is_another_job(change):
    skerry.solve(problem(), budget=10, output="run.h5")
    with pytest.raises(InputError, match="holds a different job"):
        skerry.solve(problem(**change), budget=20, output="run.h5")


def test_the_optimizer_asks_by_name_and_is_told_by_case_with_the_bits_of_solve():
    job = {"budget": 60, "seed": 1}
    skerry.solve(problem(cases=CORNERS), output="solved.h5", **job)
    with skerry.Optimizer(BOX, by_name=True, cases=CORNERS, output="told.h5", **GOALS, **job) as optimizer:
        with pytest.raises(InputError, match="by case: cold, hot"):
            optimizer.tell(owed := optimizer.ask(1), [{"power": 1, "gain": 1}])
        while not optimizer.finished:
            for point in owed + optimizer.ask(3):
                optimizer.tell(point, {name: amplifier(**point, **values) for name, values in CORNERS.items()})
            owed = []
    assert bits("told.h5") == bits("solved.h5")


MODEL = """
import os, time

def beam(width, depth, wood, load):
    with open(os.path.join(os.path.dirname(__file__), "calls.log"), "a") as log:
        log.write(f"{width},{depth},{wood},{load}\\n")
    time.sleep(1000 if os.environ.get("HANG") and load == 3 else 0.002)
    return {"mass": width * depth * len(wood), "stress": [load / width / depth**2, load], "load": load}
"""
JOB = """budget = 60
seed = 1
islands = 2
schedule = "{schedule}"
[problem]
function = "model.py:beam"
by_name = true
minimize = "mass"
constraints = ["stress <= 5"]
require = ["width < depth"]
variables = {{ width = [0.1, 2], depth = [0.1, 2], wood = {{ choice = ["oak", "spruce"] }} }}
cases = {{ light = {{ load = 1 }}, snow = {{ load = 2 }}, storm = {{ load = 3 }} }}
"""


def write_beam(schedule="sync"):
    Path("model.py").write_text(MODEL)
    Path("job.toml").write_text(JOB.format(schedule=schedule))


@mpi
def test_the_same_bits_on_workers_and_ranks():
    write_beam()
    run_here("run", "job.toml")
    run("run", "job.toml", "--workers", 3, "--output", "workers.h5")
    run("run", "job.toml", "--output", "ranks.h5", ranks=3)
    assert bits("job.h5") == bits("workers.h5") == bits("ranks.h5")
    assert "evaluations/outputs" in bits("job.h5")
    assert len(calls()) == 3 * 180


@pytest.mark.parametrize("stop", ["kill", "term"])
@pytest.mark.parametrize("schedule", ["sync", "async"])
def test_a_stop_between_two_cases_pays_for_neither_again(schedule, stop):
    write_beam(schedule)
    with Launch("run", "job.toml", "--workers", 2, environment={"HANG": "1"}) as launch:
        until(lambda: sum(call.endswith(",3") for call in calls()) == 2)  # both workers hang, so all else is journalled
        if stop == "term":
            launch.process.terminate()
            launch.wait(75)
    run("run", "job.toml")
    repeated = [call for call, count in Counter(calls()).items() if count > 1]
    assert (len(calls()), control_runs("job.h5")) == (182, 0)
    assert [call[-2:] for call in repeated] == [",3"] * 2
    if schedule == "sync":
        assert bits("job.h5") == serial_bits()
