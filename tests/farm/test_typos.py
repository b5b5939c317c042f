"""The guard that stops a run whose first points all fail."""

import math
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from launching import MODEL, calls, mpi, run, write_job
from support import Recorder, sphere

import skerry
from skerry import Migration, RunError

BOX = [(-1, 1)] * 5


def typo(x):
    return x.summ()


@pytest.mark.parametrize(
    ("settings", "most"),
    [
        ({}, 64),
        ({"islands": 3}, 63),
        ({"algorithm": "de"}, 64),
        ({"algorithm": "auto-niching"}, 64),
        ({"schedule": "async"}, 64),
        ({"algorithm": "nsga2", "islands": 4, "workers": 32, "isolate": False}, 64),
        ({"algorithm": "de", "population": [30, 4], "migration": Migration(every=1, lag=0)}, 64),
        ({"algorithm": "de", "population": 150}, 150),
        ({"initial": np.linspace(-1, 1, 400).reshape(80, 5)}, 80),
    ],
)
def test_a_typo_stops_the_run_and_leaves_nothing_for_the_mended_one(settings, most):
    function = Recorder(typo)
    with pytest.raises(RunError, match=rf"(?s)all of the first {most} evaluations failed.*x.summ\(\).*AttributeError"):
        skerry.minimize(function, BOX, budget=10_000, output="run.h5", **settings)
    assert len(function.seen) == most
    assert not os.listdir()


def test_islands_that_regroup_are_stopped_too():
    migration = Migration("complete", every=1, replace="regroup", lag=0)
    with pytest.raises(RunError, match="all of the first"):
        skerry.minimize(typo, BOX, budget=10_000, algorithm="de", population=[7, 30], migration=migration)


@mpi
def test_a_typo_stops_ranks_as_soon():
    write_job(model=f"{MODEL}\ndef one(x):\n    note(x)\n    return x.summ()\n")
    assert "all of the first 63 evaluations failed" in run("run", "job.toml", "--workers", 2, ranks=3, code=1)
    assert len(calls()) == 63


def stops(function, **settings):
    try:
        return not skerry.minimize(function, BOX, **settings).success
    except RunError:
        return True


@pytest.mark.parametrize("algorithm", ["auto", "auto-niching"])
@pytest.mark.parametrize("works", [lambda x: x[2] >= 0.8, lambda x: min(x[0], x[3]) > 0.368], ids=["slab", "corner"])
def test_a_box_of_which_nine_tenths_fail_is_no_typo(works, algorithm):
    def function(x):
        return sphere(x) if works(x) else 1 / 0

    settings = {"budget": 70, "algorithm": algorithm, "target": 1e9}  # the first success settles the verdict
    assert sum(stops(function, seed=seed, **settings) for seed in range(100)) <= 1


def test_until_a_success_each_batch_of_the_default_covers_every_range():
    function = Recorder(typo)
    stops(function, budget=100, seed=1)
    strata = np.floor(4 * (np.reshape(function.seen[8:], (7, 8, 5)) + 1))
    assert (np.sort(strata, axis=1) == np.arange(8)[:, None]).all()


def test_the_verdict_is_the_same_on_any_number_of_workers():
    def function(x):
        if x[2] >= 0.98:
            return sphere(x)
        time.sleep(0.0005)  # so that a success overtakes the failures before it
        return math.nan

    settings = {"algorithm": "de", "population": 14, "budget": 90}
    alone = [stops(function, seed=seed, **settings) for seed in range(25)]
    with ThreadPoolExecutor(14) as executor:
        assert [stops(function, seed=seed, executor=executor, **settings) for seed in range(25)] == alone
    assert 0 < sum(alone) < 25  # both verdicts occur


@pytest.mark.parametrize("schedule", ["sync", "async"])
def test_quick_failures_that_overtake_a_slow_success_do_not_stop_the_run(schedule):
    def function(x):
        if x[0] == 0.125:
            time.sleep(0.3)
            return 1.0
        raise ValueError("no mesh")

    initial = np.linspace(-1, 0, 64)[:, None].repeat(5, axis=1)
    initial[50] = 0.125
    settings = {"algorithm": "de", "population": 64, "budget": 64, "schedule": schedule, "initial": initial}
    result = skerry.minimize(function, BOX, seed=1, workers=2, isolate=False, **settings)
    assert (result.nfev, result.failures, result.fun) == (64, 63, 1.0)


@pytest.mark.parametrize("schedule", ["sync", "async"])
def test_failures_before_an_interruption_count_towards_the_stop(schedule):
    function = Recorder(typo, interrupt_at=[11])
    settings = {"algorithm": "de", "population": 8, "budget": 400, "schedule": schedule, "output": "run.h5"}
    with pytest.raises(KeyboardInterrupt):
        skerry.minimize(function, BOX, **settings)
    with pytest.raises(RunError, match="all of the first 64 evaluations failed"):
        skerry.minimize(function, BOX, **settings)
    assert len(function.seen) == 64
