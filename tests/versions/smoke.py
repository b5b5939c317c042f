"""Each dependency at work, and each place where Skerry reaches into Python. `.ci/versions` runs this file."""

import json
import multiprocessing
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from launching import Launch, calls, run, until, write_job
from support import bits, read, sphere

import skerry
from skerry.cli.main import main
from skerry.problems.evaluation_error import Status

pytestmark = pytest.mark.filterwarnings("error::skerry.SkerryWarning", "error::DeprecationWarning:skerry")
BOX = [(-2, 2)] * 2
DE = {"algorithm": "de", "population": 6, "budget": 24, "seed": 1}


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_default_solves_a_script_of_scipys():
    from scipy.optimize import LinearConstraint

    limit, rng = LinearConstraint([[1, 1]], 1, np.inf), np.random.default_rng(1)
    result = skerry.differential_evolution(sphere, BOX, constraints=limit, rng=rng, budget=150)
    assert result["x"] == pytest.approx([0.5, 0.5], abs=1e-4)


def test_a_fit_has_the_errors_of_a_straight_line():
    times, readings = np.arange(5.0), np.array([0.1, 0.9, 2.2, 2.9, 4.0])
    result = skerry.minimize(lambda x: x[0] * times + x[1] - readings, BOX, residuals=5, budget=60, seed=1)
    line, covariance = np.polyfit(times, readings, 1, cov=True)
    assert result.x == pytest.approx(line, abs=1e-4)
    assert result.covariance == pytest.approx(covariance, rel=1e-2)


def test_a_front_is_found_reported_and_exported(capsys):
    problem = skerry.Problem(lambda x: (x @ x, (x - 1) @ (x - 1)), BOX, objectives=2)
    result = skerry.solve(problem, budget=120, seed=1, output="run.h5")
    assert 12 < skerry.indicators.hypervolume(result.fun, [4, 4]) < 16 - 2 / 3
    assert main(["status", "run.h5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["evaluations"] == len(skerry.history("run.h5")["id"]) == 120
    assert main(["report", "run.h5", "-o", "run.html"]) == main(["export", "run.h5", "-o", "run.csv"]) == 0
    assert "<img" in (page := Path("run.html").read_text()) or "<svg" in page
    assert len(Path("run.csv").read_text().splitlines()) == len(result.x) + 1


def test_workers_and_dask_give_the_same_bits():
    from distributed import Client

    def function(x):
        return x @ x

    skerry.minimize(function, BOX, output="serial.h5", **DE)
    skerry.minimize(function, BOX, output="workers.h5", workers=2, **DE)
    place = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with Client(processes=False, n_workers=1, threads_per_worker=2, **place) as client:
        skerry.minimize(function, BOX, output="dask.h5", executor=client, **DE)
    assert bits("workers.h5") == bits("serial.h5") == bits("dask.h5")


def test_a_program_is_read_and_one_that_hangs_is_ended():
    Path("model.sh").write_text('[ "$1" = 3 ] && sleep 600\necho "mass = $1"\n')
    program = skerry.Command("sh model.sh {teeth}", outputs={"mass": {"pattern": r"mass = (\S+)"}})
    result = skerry.solve(
        skerry.Problem(program, {"teeth": skerry.Integer(1, 3)}), budget=3, timeout=5, output="run.h5"
    )
    assert (result.outputs, result.failures) == ({"mass": 1}, 1)
    assert sorted(read("run.h5", "evaluations/status")) == [Status.OK, Status.OK, Status.TIMED_OUT]


def test_the_ends_of_an_objectives_children_are_seen():
    from skerry.farm import children

    with children.watching():
        earlier = children.ended
        subprocess.run("exit 3", shell=True, check=False)
        process = subprocess.Popen("kill -TERM $$", shell=True)
        until(lambda: process.poll() is not None)
        subprocess.run("exit 4", shell=True, check=False, timeout=60)
        assert children.codes_since(earlier) == {3, -signal.SIGTERM, 4}


def test_a_worker_starts_processes_as_the_script_chose():
    multiprocessing.set_start_method("fork", force=True)  # no longer the default, since Python 3.14
    try:
        result = skerry.minimize(lambda x: multiprocessing.get_start_method() != "fork", BOX, budget=1, isolate=True)
    finally:
        multiprocessing.set_start_method(None, force=True)
    assert result.fun == 0


def test_a_changed_model_is_noticed_and_a_changed_budget_is_not():
    text = "options = {{'load': {}, 'budget': {}}}\ndef loss(x):\n    return options['load'] * (x @ x)"

    def start(load, budget):
        exec(text.format(load, budget), names := {"__name__": "notebook"})
        skerry.minimize(names["loss"], BOX, output="run.h5", **DE | {"budget": budget})

    start(1, 6)
    start(1, 12)
    with pytest.warns(skerry.SkerryWarning, match="load"):
        start(2, 18)


def test_two_ranks_resume_a_killed_run_with_its_bits():
    write_job(budget=90)
    with Launch("run", "job.toml", environment={"DELAY": "0.1"}):
        until(lambda: len(calls()) >= 12)
    assert 0 < skerry.load("job.h5").nfev < 90
    run("run", "job.toml", ranks=2, environment={"DELAY": "0.02"})
    assert len(calls()) <= 90 + 1
    assert set(read("job.h5", "evaluations/worker")) == {0, 1}
    assert main(["run", "job.toml", "--output", "unbroken.h5"]) == 0
    assert bits("job.h5") == bits("unbroken.h5")


def test_a_rank_that_exits_early_ends_the_other():
    Path("script.py").write_text(
        "import os, sys, time, skerry\n"
        "from mpi4py import MPI\n"
        "if MPI.COMM_WORLD.rank:\n    sys.exit(3)\n"
        "time.sleep(600)\n"
    )
    with Launch(program=["script.py"], ranks=2) as launch:
        launch.wait(3, seconds=120)
