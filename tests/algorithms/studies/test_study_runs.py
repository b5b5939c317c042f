"""A study has all that the engine gives."""

import contextlib
import json
import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import launching
import numpy as np
import pytest
from support import Recorder, bits, control_runs, read, sphere

import skerry
from skerry import InputError, Problem, RunError
from skerry.algorithms import create
from skerry.algorithms.studies import DESIGNS
from skerry.analysis.report.repeat import job_text
from skerry.cli.main import main
from skerry.io.runfile import RunFile
from skerry.islands.planning import make_plan
from skerry.runtime.advice import advice

BOX = [(-2, 2)] * 3
every_design = pytest.mark.parametrize("name", DESIGNS)


def trade_off(x):
    return (x**2).sum(), ((x - 1) ** 2).sum(), x[0] - 0.8 if x[1] < 1.5 else np.nan


def front(function=trade_off):
    return Problem(function, BOX, objectives=2, inequalities=1)


@every_design
def test_interruptions_and_values_told_in_any_order_change_no_bit(name):
    settings = {"algorithm": name, "budget": 343, "islands": 2, "seed": 1}
    skerry.solve(front(), output="whole.h5", **settings)
    function = Recorder(trade_off, interrupt_at=[7, 201])
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            skerry.solve(front(function), output="broken.h5", checkpoint_seconds=0.01, **settings)
    skerry.solve(front(function), output="broken.h5", schedule="async", parallel=3, **settings)
    assert len(function.seen) == 343 + control_runs("broken.h5")
    for left, count in ((343, 200), (143, 143)):
        with skerry.Optimizer(BOX, objectives=2, inequalities=1, output="told.h5", **settings) as optimizer:
            points = np.random.default_rng(0).permutation(optimizer.ask())
            assert len(points) == left
            optimizer.tell(points[:count], [*map(trade_off, points[:count])])
    assert optimizer.finished
    assert bits("whole.h5") == bits("broken.h5") == bits("told.h5")


def test_an_extended_sobol_study_equals_a_long_one():
    function, settings = Recorder(trade_off), {"algorithm": "sobol", "islands": 3, "seed": 1}
    for budget in (50, 301, 512):
        skerry.solve(front(function), budget=budget, output="extended.h5", **settings)
    skerry.solve(front(), budget=512, output="long.h5", **settings)
    assert len(function.seen) == 512 + control_runs("extended.h5")
    assert bits("extended.h5") == bits("long.h5")


@pytest.mark.parametrize(("name", "new"), [("latin-hypercube", 125), ("grid", 125 - 27)])
def test_the_others_refuse_to_grow_and_the_cure_works(name, new):
    problem = Problem(function := Recorder(sphere), BOX)
    skerry.solve(problem, algorithm=name, budget=27, seed=1, output="first.h5")
    before = Path("first.h5").read_bytes()
    with pytest.raises(InputError, match=f"(?s)(budget was 27|levels were).*give this {name} study as reuse"):
        skerry.solve(problem, algorithm=name, budget=125, seed=1, output="first.h5")
    assert Path("first.h5").read_bytes() == before
    assert skerry.solve(problem, algorithm=name, budget=125, seed=1, reuse="first.h5").nfev == new
    assert len(np.unique(function.seen, axis=0)) == len(function.seen) == 27 + new


def test_a_sobol_study_goes_on_where_the_reused_one_ended():
    problem, settings = Problem(function := Recorder(sphere), [skerry.Log(1, 9)] * 2), {"algorithm": "sobol", "seed": 1}
    skerry.solve(problem, budget=20, output="first.h5", **settings)
    both = skerry.solve(problem, budget=12, reuse="first.h5", **settings)
    assert skerry.solve(problem, budget=32, **settings).fun == both.fun
    assert np.array_equal(function.seen[:32], function.seen[32:])


@pytest.mark.parametrize(("function", "left"), [(sphere, 0), (lambda x: np.nan if x[0] == 2 else sphere(x), 9)])
def test_a_grid_with_nothing_left_but_failures_ends_cleanly(function, left):
    settings = {"problem": Problem(function, BOX), "algorithm": create("grid", levels=3)}
    first = skerry.solve(budget=27, output="first.h5", **settings)
    with warnings.catch_warnings(action="ignore"):  # of the rows that failed
        again = skerry.solve(budget=9, reuse="first.h5", output="again.h5", **settings)
    assert (again.success, again.nfev, again.fun, again.id) == (True, left, first.fun, -1)


def test_the_default_gains_from_a_study():
    problem, wins = skerry.problems.create("rosenbrock", dimension=3, shift=1), 0
    for seed in range(5):
        study = skerry.solve(problem, algorithm="sobol", budget=256, seed=seed, output=f"{seed}.h5")
        warm, cold = (skerry.solve(problem, budget=30, seed=seed, reuse=reuse) for reuse in (f"{seed}.h5", None))
        wins += warm.fun < min(study.fun, cold.fun)
    assert wins >= 4


def test_all_points_are_out_at_once():
    together = threading.Barrier(100, timeout=60)
    with ThreadPoolExecutor(100) as executor, warnings.catch_warnings(action="error"):
        problem = Problem(lambda x: together.wait() * 0.0, BOX)
        result = skerry.solve(problem, algorithm="sobol", budget=100, executor=executor)
    assert (result.nfev, result.failures) == (100, 0)


@pytest.mark.parametrize(("workers", "spent"), [(3, 64), (90, 90)])
def test_a_typo_stops_a_study_early(workers, spent):
    problem = Problem(function := Recorder(lambda x: x.misspelt), BOX)
    with ThreadPoolExecutor(workers) as executor, pytest.raises(RunError, match=f"all of the first {spent} eval"):
        skerry.solve(problem, algorithm="sobol", budget=5000, islands=2, executor=executor)
    assert len(function.seen) == spent


@pytest.mark.parametrize(
    ("vectorized", "budget", "text"),
    [
        (False, 500, None),
        (False, 20, "only 20 of the 500 workers$"),
        (10, 500, "only 50 .* vectorized"),
        (True, 10**7, None),
    ],
)
def test_advice_counts_the_calls_of_a_study(vectorized, budget, text):
    problem = Problem(sphere, BOX, vectorized=vectorized)
    found = advice(problem, make_plan(problem._form, budget=budget, seed=1, algorithm="sobol"), 500, job_file=False)
    assert found is None if text is None else re.search(text, found.text)


def test_a_fit_with_cases_and_seeds_gives_its_best_point_and_no_standard_errors():
    def model(slope, time, seed):
        calls.append((slope, time, seed))
        return {"miss": (slope - 0.5) * time}

    calls, cases = [], {"early": {"time": 1}, "late": {"time": 2}}
    problem = Problem(model, {"slope": (0, 2)}, by_name=True, residuals="miss - 0.1", cases=cases, seeded=True)
    result = skerry.solve(problem, algorithm="grid", budget=101)
    assert len(set(calls)) == len(calls) == 202
    assert result.variables == {"slope": 0.56}
    assert np.isnan(result.standard_errors).all()


@pytest.mark.parametrize("side", [-1, 1])
def test_an_output_that_one_island_never_sees_is_not_taken_for_misspelt(side):
    problem = Problem(lambda x: {"gain": x[0]} if side * x[1] > 0 else {"loss": 1}, BOX, minimize="gain")
    result = skerry.solve(problem, algorithm="sobol", budget=64, islands=4, seed=1)
    assert (result.nfev, result.failures) == (64, 32)


def test_outputs_without_an_objective_are_told_the_cure():
    with pytest.raises(RunError, match=r"minimize=.* A study"):
        skerry.solve(Problem(lambda x: {"gain": x[0]}, BOX), algorithm="sobol", budget=4)


def test_a_job_file_runs_a_program_and_every_command_reads_its_run(capsys):
    Path("job.toml").write_text(
        'budget = 50\n[problem]\ncommand = "echo gain = {width:.1f} {depth}"\nmaximize = "gain"\n'
        'outputs = { gain = "gain" }\nvariables = { width = [0, 0.2], depth = [1, 2] }\n'
        '[[islands]]\nalgorithm = "grid"\nlevels = { width = 9, depth = 2 }\n'
    )
    assert main(["run", "job.toml"]) == 0
    assert "The study is complete.\n6 evaluations; grid" in capsys.readouterr().out  # the format writes three widths
    assert main(["status", "job.h5", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["evaluations"], facts["budget"], facts["best"]["fun"]) == (6, 6, 0.2)
    assert main(["export", "job.h5", "--all", "-o", "rows.csv"]) == main(["report", "job.h5", "-o", "job.html"]) == 0
    assert len(Path("rows.csv").read_text().splitlines()) == 7
    with contextlib.closing(RunFile(Path("job.h5"))) as stored:
        Path("again.toml").write_text(job_text(stored.header.settings))
    assert main(["run", "again.toml", "--output", "again.h5"]) == 0
    assert np.array_equal(read("again.h5", "evaluations/x"), read("job.h5", "evaluations/x"))


@launching.mpi
def test_ranks_are_killed_and_one_process_ends_with_the_same_bits(monkeypatch):
    Path("model.py").write_text(launching.MODEL)
    Path("job.toml").write_text(
        'budget = 200\nseed = 5\nislands = 2\nalgorithm = "latin-hypercube"\n'
        f'[problem]\nfunction = "model.py:two"\nobjectives = 2\ninequalities = 1\nbounds = {[[-2, 2]] * 3}\n'
    )
    with launching.Launch("run", "job.toml", ranks=2, environment={"DELAY": "0.05"}):
        launching.until(lambda: len(launching.calls()) >= 20)
    monkeypatch.setenv("DELAY", "0")
    assert main(["run", "job.toml"]) == 0
    assert len(set(launching.calls())) == 200
    assert len(launching.calls()) <= 202  # each worker loses the point that it had
    assert main(["run", "job.toml", "--output", "whole.h5"]) == 0
    assert bits("job.h5") == bits("whole.h5")
