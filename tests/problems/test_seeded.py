"""`seeded=True`: a random simulator gives the same bits on any workers."""

import csv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from launching import mpi, run, run_here
from support import bits, control_runs, sphere

import skerry
from skerry.cli.main import main
from skerry.problems import seeds
from skerry.problems.seeds import LARGEST_SEED, seeds_of

BOX = {"width": (0, 1), "depth": (0, 1)}
SETTINGS = {"algorithm": "de", "population": 6, "islands": 2, "budget": 90, "seed": 1}


def shaky(x, seed):
    return sphere(x) + np.random.default_rng(seed).normal(0, 0.01)


def solved(function=shaky, problem=(), **settings):
    return skerry.solve(skerry.Problem(function, BOX, seeded=True, **dict(problem)), **SETTINGS | settings)


def test_seeds_are_distinct_never_0_and_never_change():
    found = seeds_of(7, np.arange(500_000))
    assert len(np.unique(found)) == len(found)
    assert 0 < found.min() < 2**20 < 2**31 - 2**20 < found.max() <= LARGEST_SEED
    assert (found != seeds_of(8, np.arange(500_000))).all()
    assert found[:3].tolist() == [1871771901, 1310125034, 1108463993]


def test_the_id_that_would_get_0_gets_the_one_seed_left(monkeypatch):
    monkeypatch.setattr(seeds, "_shuffled", lambda numbers, _: numbers ^ 5)
    assert sorted(seeds_of(1, np.arange(7))) == [1, 2, 3, 4, 5, 6, 7]


def test_the_bits_are_the_same_on_any_workers_and_after_a_stop():
    calls = []

    def stopping(x, seed):
        calls.append(seed)
        if len(calls) == 40:
            raise KeyboardInterrupt
        return shaky(x, seed)

    solved(output="one.h5")
    solved(output="two.h5", workers=2)
    with ThreadPoolExecutor(2) as executor:
        solved(output="threads.h5", executor=executor)
    with pytest.raises(KeyboardInterrupt):
        solved(stopping, output="stopped.h5")
    solved(stopping, output="stopped.h5", seed=None, workers=2)
    assert bits("one.h5") == bits("two.h5") == bits("threads.h5") == bits("stopped.h5")
    history = skerry.history("one.h5")
    rows = zip(history["width"], history["depth"], history["seed"], strict=True)
    assert history["objective"].tolist() == [shaky(np.array(x), seed) for *x, seed in rows]


@pytest.mark.parametrize("rows", [True, 2])  # 2 makes a square table, which goes in two calls
def test_a_vectorised_function_gets_a_seed_for_each_row(rows):
    solved(output="plain.h5")
    solved(lambda x, seed: list(map(shaky, x, seed)), {"vectorized": rows}, output="table.h5")
    assert bits("table.h5") == bits("plain.h5")


def test_the_cases_of_a_design_share_its_seed():
    cases = {"cold": {"heat": 0}, "hot": {"heat": 1}}
    problem = {"by_name": True, "minimize": "got", "cases": cases}
    solved(lambda width, depth, heat, seed: {"got": seed}, problem, output="run.h5")
    history = skerry.history("run.h5")
    assert history["cold.got"].tolist() == history["hot.got"].tolist() == history["seed"].tolist()


def test_retries_and_control_runs_repeat_the_seed():
    calls = []

    def failing(x, seed):
        calls.append((*x, seed))
        if len(calls) > 20 and seed % 2:
            raise RuntimeError(f"no mesh, code {seed % 5}")
        return shaky(x, seed)

    result = solved(failing, retries=1, output="run.h5")
    history = skerry.history("run.h5")
    assert control_runs() > 0
    assert len(calls) >= result.nfev + result.failures + control_runs() > result.nfev + control_runs()
    assert set(calls) == set(zip(history["width"], history["depth"], history["seed"], strict=True))


def test_an_optimizer_hands_out_seeds_even_for_one_point_twice():
    box, settings = {"teeth": skerry.Integer(0, 2)}, SETTINGS | {"budget": 40}

    def function(teeth, seed):
        return shaky(np.array([teeth]), seed)

    with skerry.Optimizer(box, by_name=True, seeded=True, output="told.h5", **settings) as optimizer:
        while not optimizer.finished:
            for point in reversed(optimizer.ask()):
                optimizer.tell(point, function(**point))
    skerry.solve(skerry.Problem(function, box, by_name=True, seeded=True), output="solved.h5", **settings)
    assert bits("told.h5") == bits("solved.h5")


def write_job(seeded="true"):
    Path("deck.template").write_text("{seed}\n")
    Path("job.toml").write_text(
        f'budget = 12\nseed = 3\nislands = 2\n[problem]\nseeded = {seeded}\ntemplate = "deck.template"\n'
        'steps = ["echo {width}", "cat deck"]\n[problem.variables]\nwidth = [0, 1]\n'
    )


def test_a_program_gets_its_seed_and_eval_repeats_the_best(capsys):
    write_job()
    assert main(["run", "job.toml"]) == 0
    main(["export", "job.h5", "-o", "all.csv", "--all"])
    main(["export", "job.h5", "-o", "best.csv"])
    rows = [row for name in ("all.csv", "best.csv") for row in csv.DictReader(Path(name).read_text().splitlines())]
    assert [row["objective"] for row in rows] == [row["seed"] for row in rows]
    assert len({row["seed"] for row in rows}) == 12
    Path("job.toml").write_text(Path("job.toml").read_text().replace("seed = 3\n", ""))
    capsys.readouterr()
    assert main(["eval", "job.toml", "--best"]) == 0
    assert f"seed   {rows[-1]['seed']}\n" in capsys.readouterr().out
    assert Path(f"job.h5.eval/1/{skerry.load('job.h5').id}/deck").read_text() == f"{rows[-1]['seed']}\n"


def test_a_command_gets_it_too_and_without_seeded_a_template_keeps_its_braces():
    result = solved(skerry.Command("echo {seed:d}"), budget=1, islands=1)
    assert result.fun == seeds_of(1, np.arange(1))[0]
    write_job(seeded="false")
    main(["eval", "job.toml"])
    assert Path("job.h5.eval/1/0/deck").read_text() == "{seed}\n"


@mpi
def test_two_ranks_give_the_same_bits():
    write_job()
    main(["run", "job.toml", "--output", "one.h5"])
    run("run", "job.toml", "--output", "two.h5", ranks=2)
    assert bits("two.h5") == bits("one.h5")


def test_what_would_lose_the_seed_is_refused():
    with pytest.raises(skerry.InputError, match=r"is called with seed=\.\.\.; add that argument"):
        solved(sphere)
    with pytest.raises(skerry.InputError, match="the program never gets its seed"):
        solved(skerry.Command("echo {width}"))
    with pytest.raises(skerry.InputError, match="take seed out of the variables"):
        skerry.Problem(shaky, BOX | {"seed": 7}, seeded=True)
    with pytest.raises(skerry.InputError, match="add by_name=True"):
        skerry.Optimizer(BOX, seeded=True, budget=5)
    skerry.solve(skerry.Problem(lambda x, seed=1: 0.0, BOX, noisy=True), output="run.h5", **SETTINGS)
    with pytest.raises(skerry.InputError, match="seeded was null and is now true"):
        solved(output="run.h5")


KILLED_MODEL = """
import os, signal
import numpy as np

def misses(x, seed):
    with open("calls.log", "a") as log:
        log.write(f"{seed}\\n")
    if os.path.exists("doomed") and len(open("calls.log").readlines()) == 250:
        os.kill(os.getpid(), signal.SIGKILL)
    return x[0] * np.arange(9) + x[1] - np.sqrt(np.arange(9)) + np.random.default_rng(seed).normal(0, 1e-4, 9)
"""


def test_a_killed_random_fit_ends_with_the_same_bits_and_standard_errors():
    Path("model.py").write_text(KILLED_MODEL)
    Path("job.toml").write_text(
        'budget = 400\nseed = 1\nislands = 2\ncheckpoint_seconds = 0.02\n[problem]\nfunction = "model.py:misses"\n'
        "seeded = true\nresiduals = 9\nbounds = [[0, 1], [0, 1]]\n"
    )
    Path("doomed").touch()
    run("run", "job.toml", code=None)
    assert 200 < skerry.load("job.h5").nfev < 250
    run("run", "job.toml")
    run_here("run", "job.toml", "--output", "whole.h5")
    assert bits("job.h5") == bits("whole.h5")
    covariance = skerry.load("job.h5").covariance
    assert covariance.tolist() == skerry.load("whole.h5").covariance.tolist()
    assert covariance == pytest.approx(np.polyfit(np.arange(9), np.sqrt(np.arange(9)), 1, cov=True)[1], rel=0.02)
