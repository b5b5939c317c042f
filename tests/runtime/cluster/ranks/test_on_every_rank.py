"""These run on all ranks at once: mpiexec -n 3 python -m pytest --with-mpi tests/ranks"""

import time

import numpy as np
import pytest
from mpi4py import MPI
from objectives import slow
from support import read, sphere

import skerry

pytestmark = pytest.mark.mpi(min_size=3)
WORLD = MPI.COMM_WORLD
BOX = [(-2, 2)] * 4


def beside_mpi(x):
    """Its evaluators import this module, and so start an MPI of their own."""
    return slow(x)


def same_everywhere(result):
    return len(set(WORLD.allgather((result.x.tobytes(), result.nfev, result.seed, result.message)))) == 1


@pytest.fixture
def output(tmp_path):
    return WORLD.bcast(tmp_path / "run.h5")


@pytest.mark.parametrize("islands", [1, 2, 16])
def test_every_rank_evaluates_and_gets_the_result_of_a_drawn_seed(islands, output):
    offset = 7.0
    result = skerry.minimize(
        lambda x: slow(x) + offset, BOX, algorithm="de", population=12, islands=islands, budget=500, output=output
    )
    assert same_everywhere(result)
    assert result.nfev == 500
    assert result.fun == sphere(result.x) + offset
    assert set(read(output, "evaluations/worker")) == set(range(WORLD.size))


def test_the_target_stops_all_ranks():
    result = skerry.minimize(
        beside_mpi, BOX, algorithm="de", population=10, islands=4, budget=10**6, target=0.05, seed=1
    )
    assert same_everywhere(result)
    assert result.finished
    assert result.fun <= 0.05
    assert result.nfev < 10**4


def test_the_time_limit_stops_all_ranks_and_the_run_resumes(output):
    job = {"algorithm": "de", "population": 10, "islands": 4, "seed": 1, "output": output}
    stopped = skerry.minimize(slow, BOX, budget=10**6, time_limit=2, **job)
    assert same_everywhere(stopped)
    assert (stopped.finished, stopped.message.split(".")[0]) == (False, "The time limit was reached")
    assert skerry.minimize(sphere, BOX, budget=5000, **job).nfev == 5000


def test_the_callback_runs_on_rank_0_and_sees_all_islands():
    seen = []

    def callback(result):
        seen.append(result.nfev)
        return result.nfev >= 300

    result = skerry.minimize(slow, BOX, algorithm="de", population=10, islands=3, budget=10**6, callback=callback)
    assert same_everywhere(result)
    assert 300 <= result.nfev < 10**4
    assert bool(seen) == (WORLD.rank == 0)
    assert seen == sorted(seen)


def test_a_typo_raises_on_every_rank():
    with pytest.raises(skerry.RunError, match="NameError: name 'nunpy'"):
        skerry.minimize(lambda x: nunpy.sum(x), BOX, islands=2, budget=10**6)  # noqa: F821


def test_a_setting_that_one_rank_refuses_raises_on_every_rank():
    with pytest.raises(skerry.InputError, match="retries"):
        skerry.minimize(sphere, BOX, budget=100, retries=-1 if WORLD.rank == 2 else 0)


def test_ranks_with_different_jobs_are_refused():
    with pytest.raises(skerry.InputError, match="rank 1 was given another problem"):
        skerry.minimize(sphere, [(0, 1 + WORLD.rank)], budget=100, seed=1)


def test_the_users_own_messages_are_left_alone():
    sending = WORLD.isend("mine", (WORLD.rank + 1) % WORLD.size)
    assert np.isfinite(skerry.minimize(sphere, BOX, islands=3, budget=200).fun)
    assert WORLD.recv() == "mine"
    sending.wait()


def test_a_waiting_rank_sleeps(monkeypatch):
    """Counts polls, not CPU time, so that a busy machine cannot fail it. A spinning rank makes 100,000 a second."""
    from skerry.runtime.cluster.mpi import MpiLink

    polls, poll = [], MpiLink.poll
    monkeypatch.setattr(MpiLink, "poll", lambda link: polls.append(0) or poll(link))
    start = time.monotonic()
    skerry.minimize(lambda x: time.sleep(2) or 0.0, BOX, algorithm="de", budget=1, isolate=False)
    assert 0 < len(polls) < 1000 * (time.monotonic() - start)
