"""What a job is told about its workers, by `solve`, `skerry run`, `skerry sbatch` and `skerry doctor`."""

import re
import warnings
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest
from support import sphere

import skerry
from skerry.cli import doctor
from skerry.cli.main import main
from skerry.errors import InputError, SkerryWarning
from skerry.islands.planning import make_plan
from skerry.runtime import progress
from skerry.runtime.advice import advice
from skerry.runtime.options import Options
from skerry.runtime.workers import make_pool

pytestmark = pytest.mark.filterwarnings("error::skerry.errors.SkerryWarning")
BOX = [(-1, 1)] * 2
CASES = {"cases": {name: {"load": load} for load, name in enumerate("abc")}, "by_name": True}


def judged(workers, shape=(), **settings):
    problem = skerry.Problem(lambda *x, **named: 0.0, BOX, **dict(shape))
    plan = make_plan(problem._form, **{"budget": 10_000, "seed": 1} | settings)
    return advice(problem, plan, workers, job_file=False)


@pytest.mark.parametrize(
    ("workers", "shape", "settings", "filled", "parallel"),
    [
        (64, {}, {}, 8, 64),
        (64, {}, {"parallel": 16}, 16, 64),
        (64, {}, {"islands": 4}, 32, 64),
        (64, {}, {"population": 20}, 20, 64),
        (64, CASES, {}, 24, 22),
        (64, {"vectorized": 2}, {}, 4, 128),
        (64, {}, {"algorithm": ["auto", "de"], "population": [8, 20]}, 28, 88),
        (1, {}, {}, 8, 1),
        (3, {}, {}, 8, 3),
        (6, CASES, {}, 24, 2),
        (8, {}, {"parallel": 64}, 64, 8),
        (1, {}, {"islands": 2}, 16, 1),
    ],
)
def test_the_advised_parallel_ends_the_advice(workers, shape, settings, filled, parallel):
    found = judged(workers, shape, **settings)
    assert found.idle == (filled < workers)
    assert re.search(rf"(about|for) {filled} .* pass parallel={parallel}$", found.text)
    assert judged(workers, shape, **settings | {"parallel": parallel}) is None


@pytest.mark.parametrize(
    ("workers", "shape", "settings"),
    [
        (8, {}, {}),
        (4, {}, {}),
        (24, CASES, {}),
        (1, CASES, {"parallel": 1}),
        (1, {}, {"islands": 4, "parallel": 4}),
        (500, {}, {"schedule": "async"}),
        (1, {}, {"schedule": "async"}),
        (1, {"vectorized": True}, {}),
        (1, {}, {"algorithm": "de"}),
        (8, {}, {"budget": 20}),
    ],
)
def test_a_job_that_suits_its_workers_hears_nothing(workers, shape, settings):
    assert judged(workers, shape, **settings) is None


@pytest.mark.parametrize(
    ("shape", "settings", "idle", "words"),
    [
        ({}, {"algorithm": "de", "population": 20}, True, "only 20 of the 64 .* islands, population or batch"),
        ({}, {"algorithm": "de", "population": 20, "schedule": "async"}, True, "only 20 .* islands or population"),
        ({"vectorized": True}, {"parallel": 64}, True, "only 3 of the 64 .* vectorized=N"),
        ({}, {"budget": 200}, True, "budget to 640 and pass parallel=64. .* suits about 20 workers, with parallel=20"),
        ({}, {"budget": 50}, True, "budget to 640 and pass parallel=64. .* suits about 8 workers$"),
        ({}, {"budget": 200, "parallel": 64}, False, "budget to 640, or pass parallel=20"),
        ({}, {"budget": 30, "schedule": "async"}, False, "a budget of 30 can fill only 30 of the 64"),
    ],
)
def test_where_parallel_alone_is_no_cure(shape, settings, idle, words):
    found = judged(64, shape, **settings)
    assert found.idle == idle
    assert re.search(words, found.text)


def test_a_script_is_warned_of_idle_workers_by_the_stored_width():
    job = {"seed": 1, "output": "run.h5", "callback": lambda result: True, "budget": 1000}
    skerry.minimize(sphere, BOX, parallel=12, **job)
    with ThreadPoolExecutor(12) as executor:
        skerry.minimize(sphere, BOX, executor=executor, **job)
    with ThreadPoolExecutor(20) as executor, pytest.warns(SkerryWarning, match="12 of the 20 .* pass parallel=20"):
        skerry.minimize(sphere, BOX, executor=executor, **job)


@pytest.mark.parametrize(("seconds", "tips"), [(0.5, 0), (2.0, 1)])
def test_a_script_gets_the_tip_once_and_only_for_costly_evaluations(seconds, tips, capsys, monkeypatch):
    lines = []
    monkeypatch.setattr(progress.ProgressLine, "close", lambda line: lines.append(line))
    result = skerry.minimize(sphere, BOX, budget=10, seed=1, progress=True)
    for count in (10, 20):
        lines[0].show(replace(result, nfev=count), lines[0].start + count * seconds, 1.0)
    assert capsys.readouterr().err.count("pass parallel=1\n") == tips


class Unsized(Executor):
    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_an_executor_of_unknown_size_gets_the_whole_window_of_the_stored_width():
    problem = skerry.Problem(sphere, BOX)
    skerry.solve(problem, budget=20, seed=1, parallel=64, executor=Unsized(), output="run.h5")
    wide, unset = (make_plan(problem._form, budget=100, seed=1, parallel=parallel) for parallel in (64, None))
    pool = make_pool(Options(executor=Unsized(), output=Path("run.h5")), problem, unset, Path(), launched=False)
    assert pool.slots == wide.algorithms[0].window(wide.search(0)) + 64
    with pytest.raises(InputError, match=r"does not tell its size.* workers=N"):
        skerry.solve(problem, budget=20, parallel="workers", executor=Unsized())


def write_job(top=""):
    Path("model.py").write_text("def loss(x):\n    return x @ x\n")
    Path("job.toml").write_text(
        f'budget = 1000\nseed = 1\n{top}\n[problem]\nfunction = "model.py:loss"\nbounds = [[0, 1], [0, 1]]\n'
    )


def said(capsys, *arguments, code=0):
    assert main(list(map(str, arguments))) == code
    return capsys.readouterr()


def test_a_job_on_one_worker_learns_of_parallel_1(capsys):
    write_job()
    tip = "note: the search is made for 8 workers, and has 1. To need fewer evaluations, put `parallel = 1` at the top"
    assert tip in said(capsys, "run", "job.toml", "--budget", 10).err
    assert not said(capsys, "run", "job.toml", "--budget", 10).err  # it is finished
    assert "note" not in said(capsys, "run", "job.toml", "--budget", 14, "--parallel", 1).err
    assert "note" not in said(capsys, "run", "job.toml", "--budget", 18).err


def test_sbatch_offers_the_line_and_changes_the_answer_only_on_request(capsys):
    warnings.simplefilter("always", SkerryWarning)
    write_job("workers = 4")
    script, words = said(capsys, "sbatch", "job.toml", "--ntasks", 16)
    assert "8 of the 64 workers busy. To use them all, put `parallel = 64` at the top" in words
    assert "parallel" not in script
    script, words = said(capsys, "sbatch", "job.toml", "--ntasks", 16, "--parallel", "workers")
    assert "job.toml --parallel workers\n" in script
    assert not words
    said(capsys, "run", "job.toml", "--budget", 4, "--workers", 1, "--parallel", 64)
    assert not said(capsys, "sbatch", "job.toml", "--ntasks", 16).err
    write_job("parallel = 64")
    assert "sets parallel" in said(capsys, "sbatch", "job.toml", "--parallel", 8, code=2).err
    assert "parallel=16" in said(capsys, "sbatch", "model.py", "--ntasks", 16).err


def test_the_doctor_judges_a_job_and_starts_nothing(capsys, monkeypatch):
    monkeypatch.setattr(doctor, "_laptop", list)
    write_job("workers = 8")
    assert "ok    job.toml is a sound job, and suits 8 workers" in said(capsys, "doctor", "job.toml").out
    assert re.search("note .* `parallel = 32`", said(capsys, "doctor", "job.toml", "--workers", 32).out)
    assert not Path("job.h5").exists()
    write_job("parallel = 0")
    assert "FAULT parallel must be at least 1" in said(capsys, "doctor", "job.toml", code=1).out


@pytest.mark.parametrize(
    ("top", "complaint"),
    [
        ("parallel = 2.5", "parallel must be a whole number"),
        ("parallel = true", "parallel must be a whole number"),
        ("parallel = -1", "parallel must be at least 1"),
        ('parallel = "worker"', 'a whole number or "workers"'),
        ('parallel = 4\nalgorithm = "de"', "de runs as published"),
        ("[[islands]]\nparallel = 4", "parallel belongs at the top"),
    ],
)
def test_a_bad_parallel_is_refused(top, complaint, capsys):
    write_job(top)
    assert complaint in said(capsys, "run", "job.toml", code=2).err


def test_a_bad_flag_is_refused(capsys):
    with pytest.raises(SystemExit):
        main(["run", "job.toml", "--parallel", "all"])
    assert "neither a number nor the word workers" in capsys.readouterr().err


def test_list_shows_that_the_default_takes_async_and_parallel(capsys):
    assert "async, parallel" in said(capsys, "list", "portfolio").out
    assert "async" not in said(capsys, "list", "nsga2").out.splitlines()[0]
