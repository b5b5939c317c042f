"""A broken environment costs no budget and no bit, with real processes, programs and ranks."""

import json
import math
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from launching import MODEL, Launch, mpi, run, run_here, script, serial_bits, until, write_job
from support import Recorder, bits, control_runs, messages, read, sphere

import skerry
from skerry import Command, InputError, RunError
from skerry.errors import SkerryWarning

pytestmark = pytest.mark.filterwarnings("ignore:.*(environment is at fault|objective works)")
BOX = [(-1, 1)] * 3
PLACES = [(0, 1), (0, 3), pytest.param(3, 1, marks=mpi)]
# The licence goes after some calls, and stays away until the test deletes the flag.
LICENSED = f"""{MODEL}
def one(x):
    note(x)
    if os.path.exists("armed") and os.path.getsize("calls.log") > 60 * 97:
        with contextlib.suppress(OSError):
            os.rename("armed", "down")
    if os.path.exists("down"):
        if FRESH and next(REFUSALS) == 3:
            open(f"refused-{{os.getpid()}}", "w").close()
        raise RuntimeError(f"no licence for process {{os.getpid()}}")
    return float(((x - 0.3) ** 2).sum())

import contextlib, itertools
FRESH, REFUSALS = os.path.exists("down"), itertools.count(1)
"""


def status(path="job.h5"):
    return json.loads(run_here("status", path, "--json"))


def program(text, name="flow"):
    Path(name).write_text(f"#!/bin/sh\n{text}\n")
    Path(name).chmod(0o755)


@pytest.mark.parametrize(("ranks", "workers"), PLACES)
def test_the_run_waits_for_a_lost_licence_and_status_says_why(ranks, workers):
    write_job(budget=150, model=LICENSED)
    expected = serial_bits()
    os.remove("calls.log"), Path("armed").touch()
    with Launch("run", "job.toml", "--workers", workers, ranks=ranks) as launch:
        until(lambda: "the environment is at fault" in launch.text)
        facts = until(lambda: (facts := status())["outage"]["workers_down"] == max(ranks, workers) and facts)
        assert "RuntimeError: no licence" in facts["outage"]["cause"]
        assert "Waiting for the environment" in run_here("status", "job.h5")
        if max(ranks, workers) > 1:  # until each worker's fresh process has kept failing, or that would seem the cure
            until(lambda: len(list(Path().glob("refused-*"))) >= max(ranks, workers))
        os.remove("down")
        text = launch.wait(0)
    assert text.count("no licence") == 1
    assert "the objective works again" in text
    assert "control runs outside the budget" in text
    assert bits("job.h5") == expected
    assert (status()["failed"], status()["outage"]) == (0, None)
    assert not os.path.exists("job.h5.live")


@pytest.mark.parametrize(("ranks", "workers"), PLACES)
def test_a_lasting_fault_stops_the_run_and_a_start_into_it_does_not_wait(ranks, workers):
    write_job(budget=150, model=LICENSED, top="outage_seconds = 0.5")
    expected = serial_bits()
    os.remove("calls.log"), Path("armed").touch()
    assert "the environment is broken" in run("run", "job.toml", "--workers", workers, ranks=ranks, code=1)
    before = status()
    assert (before["state"], before["failed"]) == ("failed", 0)
    Path("job.toml").write_text(Path("job.toml").read_text().replace("= 0.5", "= 1e6"))
    assert "no licence" in run("run", "job.toml", "--workers", workers, ranks=ranks, code=1)
    assert status()["evaluations"] == before["evaluations"]
    os.remove("down")
    run_here("run", "job.toml")
    assert bits("job.h5") == expected


def test_a_wrapper_whose_solver_has_gone_spends_nothing():
    program("echo \"$1 * $1\" | awk '{print $1 * $3}'", "solver")
    program(f'exec "{Path("solver").absolute()}" "$1"')
    job = {"bounds": BOX, "seed": 1, "algorithm": "de", "population": 10, "workers": 2}
    skerry.minimize(Command("./flow {x0}"), budget=60, output="whole.h5", **job)
    skerry.minimize(Command("./flow {x0}"), budget=25, output="run.h5", **job)
    os.rename("solver", "elsewhere")
    with pytest.raises(RunError, match=r"(?s)environment is broken.*not found"):
        skerry.minimize(Command("./flow {x0}"), budget=60, output="run.h5", **job)
    assert (skerry.load("run.h5").nfev, os.path.exists("run.h5.evaluations")) == (25, False)
    os.rename("elsewhere", "solver")
    skerry.minimize(Command("./flow {x0}"), budget=60, output="run.h5", **job)
    assert bits("run.h5") == bits("whole.h5")


FULL_DISK = """
mount -t tmpfs -o size=1m tmpfs job.h5.evaluations
{python} -m skerry run job.toml --workers 3; echo "first: $?"
mount -o remount,size=9m job.h5.evaluations
{python} -m skerry run job.toml --workers 3; echo "second: $?"
ls job.h5.evaluations | wc -l
"""


def test_a_full_disk_is_not_blamed_on_points():
    unshare = ["unshare", "--mount", "--map-root-user"]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"], check=False).returncode:
        pytest.skip("a small file system needs a mount namespace")
    program('head -c 50000 /dev/zero > field || exit 1\necho "$1"')
    Path("job.toml").write_text(
        'budget = 60\nseed = 1\noutage_seconds = 0.5\nalgorithm = "de"\npopulation = 10\n'
        '[problem]\ncommand = "./flow {x0}"\nkeep = "all"\nbounds = [[0, 1], [0, 1]]'
    )
    os.mkdir("job.h5.evaluations")
    command = [*unshare, "sh", "-c", FULL_DISK.format(python=sys.executable)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, check=True)
    assert "first: 1" in done.stdout and "job.h5.evaluations is full" in done.stderr
    assert done.stdout.endswith("second: 0\n60\n")
    assert bits("job.h5") == serial_bits()


LEAK = """
import os, resource, skerry
resource.setrlimit(resource.RLIMIT_NOFILE, (300, 300))

def leaky(x):
    for _ in range(3):
        os.open(os.devnull, os.O_RDONLY)
    return x @ x

result = skerry.minimize(leaky, [(-1, 1)] * 3, budget=800, workers=2, algorithm="de")
print("done", result.nfev, result.failures)
"""


def test_a_worker_that_its_objective_has_poisoned_is_replaced():
    text = script(LEAK)
    assert "done 800 0" in text
    assert text.count("Too many open files") == 1
    assert "in a fresh process" in text


SICK = f"""{MODEL}
SICK = os.environ.get("HOST_RANK") == os.environ["SICK"]
if SICK and os.environ.get("HOW") == "import" and os.environ.get("SKERRY_LOADING_OBJECTIVE"):
    import module_that_this_node_lacks

def one(x):
    if SICK:
        raise OSError("the scratch disk is gone")
    note(x)
    return float(((x - 0.3) ** 2).sum())
"""
SICK_SCRIPT = """
import os, skerry
os.environ["HOST_RANK"] = os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"]  # evaluators lose these
import model
skerry.minimize(model.one, [(-2, 2)] * 3, budget=90, seed=1, islands={islands}, output="{output}")
"""


@mpi
@pytest.mark.parametrize(("rank", "islands", "how"), [(0, 1, "call"), (1, 3, "call"), (2, 1, "import")])
def test_a_rank_that_is_sick_from_the_start_is_left_out(rank, islands, how):
    Path("model.py").write_text(SICK)
    text = script(
        SICK_SCRIPT.format(islands=islands, output="run.h5"), ranks=3, environment={"SICK": str(rank), "HOW": how}
    )
    assert f"(rank {rank}), not a point" in text
    assert rank not in read("run.h5", "evaluations/worker")
    skerry.minimize(sphere, [(-2, 2)] * 3, budget=90, seed=1, islands=islands, output="whole.h5")
    assert bits("run.h5") == bits("whole.h5")


def with_outage(function, fail, first, calls):
    """The calls from `first` on fail, whatever their points."""
    recorder = Recorder(lambda x: fail(x) if first < len(recorder.seen) <= first + calls else function(x))
    return recorder


def diverge(x):
    raise ValueError(f"diverged at {x[0]}")


@pytest.mark.parametrize("first", range(100, 108))
@pytest.mark.parametrize(
    ("real", "outage"), [(diverge, lambda x: os.stat("licence")), (lambda x: math.nan,) * 2], ids=["unlike", "alike"]
)
def test_an_outage_is_told_from_a_region_that_really_fails(real, outage, first):
    def function(x):
        time.sleep(0.002)  # one point a task
        return real(x) if x[0] > 0.6 else sphere(x)

    job = {"budget": 130, "seed": 2, "algorithm": "de", "population": 8}
    assert skerry.minimize(function, BOX, output="whole.h5", **job).failures > 3
    skerry.minimize(with_outage(function, outage, first, 6), BOX, output="run.h5", **job)
    assert bits("run.h5") == bits("whole.h5")


def test_a_vectorised_call_that_meets_an_outage_is_repeated_whole():
    heights = []

    def function(x):
        heights.append(len(x))
        return 1 / 0 if 4 <= len(heights) < 8 else (x**2).sum(axis=1)

    result = skerry.minimize(function, BOX, vectorized=True, algorithm="de", population=20, budget=200)
    assert result.failures == 0
    assert heights[7:].count(20) == 7


@pytest.mark.parametrize("fail", [diverge, lambda x: math.nan])
@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize("algorithm", ["auto", "de"])
def test_checks_cost_little_where_a_third_of_all_points_fail(algorithm, workers, fail):
    def scattered(x):  # no search can leave this region
        time.sleep(0.002)
        return fail(x) if hash(x.sum()) % 3 == 0 else sphere(x)

    function = Recorder(scattered)
    settings = {"algorithm": algorithm, "population": 8, "workers": workers, "isolate": False}
    result = skerry.minimize(function, BOX * 3, budget=400, seed=1, output="run.h5", **settings)
    assert 100 < result.failures == len(messages()) < 170
    assert len(function.seen) == 400 + control_runs() <= 420


ONE_LICENCE = """mkdir "{here}/licence" 2> /dev/null || {{ echo "Error: no license left"; exit 0; }}
sleep 0.02
echo "$1"
rmdir "{here}/licence"
"""


def test_retry_if_shares_one_licence_among_three_workers():
    program(ONE_LICENCE.format(here=Path.cwd()))
    job = {"bounds": BOX, "budget": 40, "seed": 1}
    skerry.minimize(Command("./flow {x0}"), output="whole.h5", **job)
    with pytest.warns(SkerryWarning, match="the program printed: Error: no license left"):
        skerry.minimize(Command("./flow {x0}", retry_if="no licen[cs]e"), workers=3, output="run.h5", **job)
    assert bits("run.h5") == bits("whole.h5")
    assert control_runs() == 0


def test_retry_if_holds_for_a_program_that_hangs_in_the_queue_for_a_licence():
    program(f'if mkdir "{Path.cwd()}/once"; then echo "queued for a licence"; sleep 100; fi\necho 1')
    assert not skerry.minimize(Command("./flow", retry_if="queued"), BOX, budget=3, timeout=1).failures


@pytest.mark.parametrize(("pattern", "complaint"), [("(", "no valid"), ("a|", "empty text"), (["a"], "as text")])
def test_a_bad_retry_if_is_refused(pattern, complaint):
    with pytest.raises(InputError, match=complaint):
        Command("true", retry_if=pattern)


def unavailable(x):
    raise skerry.Unavailable("all licences are taken")


def test_unavailable_waits_even_at_the_start_and_uses_no_retry():
    result = skerry.minimize(with_outage(sphere, unavailable, 0, 4), BOX, budget=30, seed=1, on_failure="stop")
    assert np.array_equal(result.x, skerry.minimize(sphere, BOX, budget=30, seed=1).x)


def test_unavailable_for_too_long_stops_the_run_with_growing_pauses(monkeypatch):
    now, moments = [0.0], []
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(time, "sleep", lambda seconds: now.__setitem__(0, now[0] + seconds + 1e-9))
    with pytest.raises(RunError, match="all licences are taken"):
        skerry.minimize(lambda x: moments.append(now[0]) or unavailable(x), BOX, budget=30)
    pauses = np.diff(moments).round(3)
    assert moments[-1] - moments[0] == pytest.approx(600, abs=0.01)
    assert (pauses[0], pauses.max(), (np.diff(pauses[:-1]) >= 0).all()) == (0.1, 60, True)
