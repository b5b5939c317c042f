"""`parallel` over the starts of a run."""

import html
import json
import re
import shlex
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from launching import mpi, run
from support import ROOT, bits, read, sphere

import skerry
from skerry.analysis.report.digest import Digest
from skerry.analysis.report.page import _settings
from skerry.analysis.report.repeat import job_text
from skerry.cli.main import main
from skerry.errors import InputError, RunError
from skerry.io.files import DiskError
from skerry.runs import owner
from skerry.runs.reader import read_run

pytestmark = pytest.mark.filterwarnings("error::skerry.errors.SkerryWarning")
BOX = [(-1, 1)] * 2
MODEL = """
import os, time

def loss(x, seed=0):
    time.sleep(0.003)  # quicker points travel in chunks, of which a kill may lose the finished part
    with open("calls.log", "a+") as log:
        log.seek(0)
        if str(len(log.readlines())) == os.environ.get("KILL_AT"):
            os.kill(os.getpid(), 9)
        log.write(f"{seed}\\n")
    return float(((x - 0.3) ** 2).sum() + seed % 100 / 1e4)
"""


def write_job(top="", problem=""):
    Path("model.py").write_text(MODEL)
    Path("job.toml").write_text(
        f'budget = 120\nseed = 1\n{top}\n[problem]\nfunction = "model.py:loss"\nbounds = [[-1, 1], [-1, 1]]\n{problem}'
    )


def settings(path="job.h5"):
    return read_run(path, lambda run: run.header.settings)


def widths(path="job.h5"):
    return [tuple(width.values()) for width in settings(path).get("parallel", ())]


def solve(budget=30, **more):
    return skerry.minimize(sphere, BOX, budget=budget, seed=1, output="job.h5", **more)


def repeats_as_the_report_says():
    commands = re.findall(r"skerry (run job.toml [^<\n]*)", html.unescape(_settings(read_run("job.h5", Digest))))
    Path("job.toml").write_text(job_text(settings()))
    for command in commands:
        assert main([*shlex.split(command), "--output", "again.h5"]) == 0
    return bits("again.h5") == bits("job.h5")


def test_changes_after_kills_pay_for_nothing_again_and_can_be_repeated():
    write_job("checkpoint_seconds = 0.02", "seeded = true")
    # The third start dies before it has a result, so two changes follow each other.
    for parallel, calls in ((4, 21), (24, 50), (12, 50), (2, 101)):
        words = run("run", "job.toml", "--parallel", parallel, environment={"KILL_AT": str(calls)}, code=-9)
        assert widths()[-1][1] == parallel
        assert "warning" not in words
    assert "warning" not in run("run", "job.toml")
    seeds = Path("calls.log").read_text().split()
    assert len(seeds) == len(set(seeds)) == 120
    assert sorted(read("job.h5", "evaluations/id")) == list(range(120))
    assert [width[1] for width in widths()] in ([4, 24, 2], [4, 24, 12, 2])  # as the last checkpoint fell
    assert repeats_as_the_report_says()


@pytest.mark.parametrize("islands", [1, 3])
def test_changes_after_pauses_survive_a_replay_from_nothing(islands, monkeypatch):
    job = {"budget": 150, "islands": islands, "migration": skerry.Migration(every=1)}
    for parallel, calls in ((None, 20), (16, 60), (3, 130)):
        solve(parallel=parallel, callback=lambda result, calls=calls: result.nfev >= calls, **job)
    shutil.copy("job.h5", "twin.h5")
    solve(**job)
    assert [width[1] for width in widths()] == [16, 3]
    monkeypatch.setattr(owner.RunFile, "island", lambda stored, number: None)
    skerry.minimize(sphere, BOX, seed=1, output="twin.h5", **job)
    assert bits("twin.h5") == bits("job.h5")


def test_a_program_gets_a_folder_for_each_evaluation_and_the_changes_show(capsys):
    Path("job.toml").write_text('seed = 1\n[problem]\ncommand = "echo {x0}"\nkeep = "all"\nbounds = [[0, 1]]')
    for flags in (["--budget", "10"], ["--budget", "25", "--parallel", "16"], ["--budget", "30", "--parallel", "1"]):
        assert main(["run", "job.toml", *flags]) == 0
    assert sorted(int(folder.name) for folder in Path("job.h5.evaluations").iterdir()) == list(range(30))
    words = "parallel unset at first, 16 after 10 evaluations, 1 after 25 evaluations"
    assert words in capsys.readouterr().out
    main(["status", "job.h5"])
    assert words in capsys.readouterr().out
    main(["status", "job.h5", "--json"])
    stages = json.loads(capsys.readouterr().out)["parallel"]
    assert [(stage["evaluations"], stage["parallel"]) for stage in stages] == [(0, None), (10, 16), (25, 1)]
    assert repeats_as_the_report_says()


def test_a_change_that_never_took_hold_is_forgotten():
    solve(parallel=4, callback=lambda result: result.nfev >= 10)
    for parallel, listed in ((16, [4, 16]), (2, [4, 2]), (4, [4])):
        solve(parallel=parallel, time_limit=1e-9)
        assert [width[1] for width in widths()] == listed


@pytest.mark.parametrize("target", [None, 0.5])
def test_a_finished_run_records_no_change(target):
    first = solve(parallel=2, target=target)
    assert solve(parallel=1, target=target).nfev == first.nfev
    assert widths() == [(0, 2, False)]


def test_a_change_that_cannot_be_recorded_runs_nothing(monkeypatch):
    def full(*arguments):
        raise DiskError("the disk is full")

    solve()
    before = Path("job.h5").read_bytes()
    monkeypatch.setattr(owner, "mark_run_file", full)
    with pytest.raises(RunError, match=r"new parallel could not be recorded(.|\n)*disk is full"):
        solve(40, parallel=2)
    assert Path("job.h5").read_bytes() == before
    assert solve(40).nfev == 40


def test_workers_are_counted_at_the_first_start_and_decide_nothing_else():
    with ThreadPoolExecutor(3) as executor:
        solve(20, parallel="workers", executor=executor)
    solve(40, parallel="workers")
    assert widths() == [(0, 3, True)]
    skerry.minimize(sphere, BOX, budget=40, seed=1, parallel=3, output="one.h5")
    skerry.minimize(lambda x: ((x - 0.3) ** 2).sum(), BOX, budget=40, seed=1, parallel=3, workers=3, output="three.h5")
    assert bits("job.h5") == bits("one.h5") == bits("three.h5")


@mpi
def test_workers_are_counted_over_all_ranks():
    write_job('parallel = "workers"')
    run("run", "job.toml", "--budget", 12, ranks=3)
    run("run", "job.toml", "--budget", 24, ranks=2)
    assert widths() == [(0, 3, True)]
    assert "about 3 of the 10 workers" in run("doctor", "job.toml", "--workers", 5, ranks=2)
    assert main(["run", "job.toml", "--budget", "24", "--parallel", "3", "--output", "alone.h5"]) == 0
    assert bits("alone.h5") == bits("job.h5")


def test_an_optimizer_has_no_workers_to_count():
    with pytest.raises(InputError, match=r"an Optimizer has no workers to count.* parallel=16"):
        skerry.Optimizer(BOX, budget=10, parallel="workers", output="job.h5")
    assert not list(Path().iterdir())


@pytest.fixture
def samples(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tests/released")
    import samples

    return samples


@pytest.mark.parametrize("ending", ["finished", "killed"])
def test_a_released_run_takes_a_change(samples, ending):
    warnings.filterwarnings("ignore", "the resumed run asked for other points")  # that release had another search
    samples.unpack(samples.archive(samples.RELEASES[0])[f"constrained-{ending}"])
    job, before = samples.JOBS["constrained"], skerry.load("run.h5").nfev
    paid = job.run(job.budget + 10, parallel=2)
    assert len(paid) - samples.status()["control_runs"] == job.budget + 10 - before
    ((since, parallel, _),) = widths("run.h5")
    assert (since >= before, parallel) == (True, 2)


def test_a_run_that_the_released_async_default_began_refuses_parallel(samples):
    samples.unpack(samples.archive(samples.RELEASES[0])["async-paused"])
    before = Path("run.h5").read_bytes()
    with pytest.raises(InputError, match=r"was begun with de.* Leave out parallel"):
        samples.JOBS["async"].run(300, parallel=16)
    assert Path("run.h5").read_bytes() == before
