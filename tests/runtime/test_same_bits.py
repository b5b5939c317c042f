"""The first three promises, with real processes, ranks and kills."""

import os
from collections import Counter

from launching import Launch, calls, mpi, run, serial_bits, until, write_job
from support import bits, read

import skerry
from skerry.cli.main import main

pytestmark = mpi


def serial():
    expected = serial_bits()
    os.remove("calls.log")
    return expected


def test_one_process_workers_and_ranks_agree():
    write_job()
    expected = serial()
    for ranks, workers in [(0, 3), (3, 1), (6, 1), (2, 2)]:
        output = f"{ranks}-{workers}.h5"
        run("run", "job.toml", "--output", output, "--workers", workers, ranks=ranks)
        assert bits(output) == expected
        assert len(calls()) == 401
        assert set(read(output, "evaluations/worker")) == set(range(max(ranks, 1) * workers))
        os.remove("calls.log")
    write_job(topology="none")
    os.remove("serial.h5")
    assert serial()["evaluations/x"] != expected["evaluations/x"]


def test_five_kills_repeat_only_what_was_running():
    write_job("nsga2", budget=700, top="checkpoint_seconds = 0.2")
    expected = serial()
    # On a dull problem a trial can equal an earlier one, so count against the unbroken run.
    needed = Counter(x.tobytes().hex() for x in read("serial.h5", "evaluations/x"))
    for moment, (ranks, workers) in zip([5, 110, 230, 350, 470], [(0, 3), (3, 1), (0, 1), (2, 2), (5, 1)], strict=True):
        with Launch("run", "job.toml", "--workers", workers, ranks=ranks, environment={"DELAY": "0.01"}) as launch:
            saved, made = skerry.load("job.h5").nfev if calls() else 0, len(calls())
            until(lambda: len(calls()) >= max(moment, made + 5) or launch.process.poll() is not None)  # noqa: B023
            assert launch.process.poll() is None, launch.text
        stopped = skerry.load("job.h5")
        assert not stopped.finished
        assert 0 <= (len(calls()) - made) - (stopped.nfev - saved) <= max(ranks, 1) * workers
    made = len(calls())
    run("run", "job.toml", "--workers", 2)
    assert len(calls()) - made == 700 - stopped.nfev
    assert not needed - Counter(calls())
    assert bits("job.h5") == expected
    assert not os.path.exists("job.h5.live")


def test_an_extension_on_other_ranks_equals_one_long_run():
    write_job()
    expected = serial()
    for budget, ranks in [(50, 2), (163, 0), (290, 4)]:
        run("run", "job.toml", "--budget", budget, ranks=ranks)
        assert len(calls()) == budget
    assert main(["run", "job.toml"]) == 0
    assert len(calls()) == 401
    assert bits("job.h5") == expected


def test_an_async_run_resumes_without_repeats():
    write_job(top='schedule = "async"\ncheckpoint_seconds = 0.1')
    with Launch("run", "job.toml", ranks=4, environment={"DELAY": "0.02"}):
        until(lambda: len(calls()) > 150)
    saved, made = skerry.load("job.h5").nfev, len(calls())
    assert made - saved <= 4
    run("run", "job.toml", "--workers", 3)
    assert len(calls()) - made == 401 - saved
    assert sorted(read("job.h5", "evaluations/id")) == list(range(401))
