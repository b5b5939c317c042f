import errno
import json
import os
import resource
import shutil
import signal
import time
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from launching import Launch, calls, run, run_here, serial_bits, until, write_job
from support import Recorder, bits, read, sphere

import skerry
from skerry import InputError, Migration, RunError
from skerry.algorithms.defaults import auto
from skerry.algorithms.single.de import DifferentialEvolution
from skerry.errors import SkerryWarning
from skerry.io import claim, files

JOB = {"bounds": [(-2, 2)] * 3, "algorithm": "de", "population": 8, "islands": 3, "budget": 400, "seed": 1}


def minimize(function=sphere, **settings):
    return skerry.minimize(function, **JOB | {"migration": Migration(every=1), "output": "run.h5"} | settings)


def contents():
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path().rglob("*") if path.is_file()}


def killed_run(at=250, **settings):
    """Leaves what a kill at that call would: a copy of the files at that moment. Returns the unbroken bits."""
    count = iter(range(10**6))

    def function(x):
        if next(count) == at:
            shutil.copy("live.h5", "run.h5")
            shutil.copytree("live.h5.live", "run.h5.live", ignore=shutil.ignore_patterns("claim*"))
        return sphere(x)

    function.__name__ = "Recorder"
    minimize(function, output="live.h5", checkpoint_seconds=0, **settings)
    return bits("live.h5")


@pytest.mark.parametrize(
    "migration", [Migration(every=1), Migration("complete", every=1, lag=0), Migration("torus", 2, 3, lag=3)]
)
def test_three_extensions_equal_one_long_run(migration):
    settings = {"migration": migration, "population": [8, 13, 5], "algorithm": ["de", "nsga2"]}
    minimize(output="long.h5", **settings)
    function = Recorder(sphere)
    for budget in (2, 122, 203, 400):
        assert minimize(function, budget=budget, **settings).nfev == len(function.seen) == budget
    assert bits("run.h5") == bits("long.h5")


def test_a_finished_run_is_returned_untouched():
    first = minimize(Recorder(sphere))
    before, function = contents(), Recorder(sphere)
    assert minimize(function).fun == first.fun
    assert not function.seen
    assert contents() == before


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"bounds": [(-2, 2), (-2, 3), (-2, 2)]}, r"bounds of variable 1 were .*\[-2.0, 2.0\].* now .*\[-2.0, 3.0\]"),
        ({"bounds": [(-2, 2)] * 4}, "variables in the bounds was 3 and is now 4"),
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"islands": 4}, "islands was 3 and is now 4"),
        ({"population": 9}, "population was 8 and is now 9"),
        ({"algorithm": "nsga2"}, 'algorithm was "de" and is now "nsga2"'),
        ({"algorithm": skerry.algorithms.create("de", scale=0.6)}, "scale was 0.5 and is now 0.6"),
        ({"migration": Migration(every=2)}, "migration.every was 1 and is now 2"),
        ({"constraints": {"type": "ineq", "fun": sum}}, "inequalities was 0 and is now 1"),
        ({"initial": [0, 0, 0]}, "initial points was 0 and is now 1"),
        ({"schedule": "async"}, "schedule"),
        ({"budget": 399}, "at least 400"),
    ],
)
def test_a_changed_job_is_refused_and_nothing_is_touched(change, named):
    minimize(Recorder(sphere))
    before, function = contents(), Recorder(sphere)
    with pytest.raises(InputError, match=named):
        minimize(function, **change)
    assert not function.seen
    assert contents() == before


def test_another_built_in_problem_is_refused_and_another_function_gets_a_warning():
    first, second = (skerry.problems.create("sphere", dimension=2) for _ in range(2))
    second._identity = "other"
    skerry.solve(first, budget=50, output="named.h5")
    with pytest.raises(InputError, match="was sphere and is now other"):
        skerry.solve(second, budget=60, output="named.h5")
    minimize(budget=50)
    with pytest.warns(SkerryWarning, match="objective sphere and carries on with <lambda>"):
        minimize(lambda x: sphere(x))


def test_a_drawn_seed_is_recorded_and_used_again():
    drawn = minimize(seed=None, budget=100).seed
    assert minimize(seed=None).seed == drawn
    minimize(seed=drawn, output="again.h5")
    assert bits("run.h5") == bits("again.h5")
    assert minimize(seed=None, budget=1, output=None).seed != drawn


def test_a_run_keeps_what_auto_chose_when_it_began(monkeypatch):
    minimize(algorithm="auto", migration=None, output="long.h5")
    minimize(algorithm="auto", migration=None, budget=100)
    monkeypatch.setattr(
        auto, "choose", lambda form, population, schedule: skerry.algorithms.create("dgcde", population=9)
    )
    minimize(algorithm="auto", migration=None)
    assert bits("run.h5") == bits("long.h5")


def test_a_damaged_newest_checkpoint_falls_back_to_the_one_before():
    expected = killed_run()
    saved = skerry.load("run.h5").nfev
    older, newest = sorted(Path("run.h5.live").glob("checkpoint*"), key=lambda path: int(path.stem.split("-")[-1]))
    with h5py.File(older) as file:
        assert file["islands/2/state/population/x"].shape == (8, 3)
    newest.write_bytes(newest.read_bytes()[:-100])
    function = Recorder(sphere)
    with pytest.warns(SkerryWarning, match=f"{newest.name} is damaged; falling back"):
        minimize(function)
    assert len(function.seen) == 400 - saved
    assert bits("run.h5") == expected


def test_other_asks_than_the_journal_holds_are_replaced_by_its_points(monkeypatch):
    killed_run()
    before = skerry.load("run.h5")
    for path in Path("run.h5.live").glob("checkpoint*"):
        path.unlink()
    propose = DifferentialEvolution.propose
    monkeypatch.setattr(DifferentialEvolution, "propose", lambda *arguments: propose(*arguments) * 0.999)
    function = Recorder(sphere)
    with pytest.warns(SkerryWarning, match="asked for other points"):
        result = minimize(function)
    assert len(function.seen) == 400 - before.nfev
    assert [sphere(x) for x in read("run.h5", "evaluations/x")] == read("run.h5", "evaluations/f")[:, 0].tolist()
    assert sphere(result.x) == result.fun


@pytest.mark.parametrize("writes", [0, 3, 60, 130, 250, 400])
def test_a_full_disk_gives_a_clear_error_and_a_run_that_resumes(writes, monkeypatch):
    minimize(output="whole.h5")
    left, write = iter(range(writes)), os.write

    def filling(descriptor, data):
        if next(left, None) is None:
            write(descriptor, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(descriptor, data)

    with monkeypatch.context() as patch, pytest.raises(RunError, match=r"disk is full.*same command"):
        patch.setattr(files.os, "write", filling)
        minimize(checkpoint_seconds=0, budget=4000)
    minimize(budget=4000)
    minimize(budget=4000, output="whole.h5")
    assert bits("run.h5") == bits("whole.h5")


def test_a_real_file_size_limit_ends_the_command_with_code_1():
    write_job(budget=2000)
    Path("limited.py").write_text(
        f"import resource, sys; resource.setrlimit({resource.RLIMIT_FSIZE}, (60_000, 60_000))\n"
        "from skerry.cli.main import main; sys.exit(main())"
    )
    Path("model.py").write_text("def one(x): return float((x**2).sum())")
    text = run("run", "job.toml", program=["limited.py"], code=1)
    assert "Free some space" in text
    assert "Traceback" not in text
    assert 0 < skerry.load("job.h5").nfev < 2000
    run_here("run", "job.toml")
    assert bits("job.h5") == serial_bits()


def test_a_second_run_is_refused_while_readers_do_no_harm():
    write_job(budget=100_000, top="checkpoint_seconds = 0")
    with Launch("run", "job.toml") as first:
        until(lambda: len(calls()) > 50)
        assert "in use by a live run" in run("run", "job.toml", code=2)
        counts = [skerry.load("job.h5").nfev for _ in range(20)]
        assert counts == sorted(counts)
        assert counts[0] > 0
        with h5py.File("job.h5") as reader:
            first.process.send_signal(signal.SIGUSR1)
            first.wait(75)
            assert reader.attrs["format_version"] == 2
    assert len(read("job.h5", "evaluations/x")) == len(calls())


def foreign_claim(age):
    path = Path("run.h5.live/claim-7.json")
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps({"host": "node9", "machine": "elsewhere", "process": 1}))
    os.utime(path, (time.time() - age,) * 2)
    return path


def test_a_claim_from_another_node_is_judged_by_its_heartbeat(monkeypatch):
    path = foreign_claim(age=1)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="process 1 on node9"):
        patch.setattr(claim.time, "sleep", lambda _: path.touch())
        minimize()
    foreign_claim(age=claim.STALE_SECONDS - 0.2)
    assert minimize().finished
    assert not path.parent.exists()


def test_deleting_the_run_file_starts_afresh_and_spares_the_leftovers():
    killed_run()
    os.remove("run.h5")
    leftovers = sorted(Path("run.h5.live").iterdir())
    with pytest.warns(SkerryWarning, match="deleted or moved"):
        assert minimize(seed=2).finished
    assert sorted(Path("run.h5.live").iterdir()) == leftovers


def test_other_files_are_never_overwritten():
    Path("run.h5").write_text("my thesis")
    with h5py.File("data.h5", "w") as file:
        file["x"] = 1
    minimize(output="newer.h5", budget=10)
    with h5py.File("newer.h5", "r+") as file:
        file.attrs["format_version"] = 99
    before = contents()
    for output, complaint in [("run.h5", "no Skerry run"), ("data.h5", "no Skerry run"), ("newer.h5", "newer Skerry")]:
        with pytest.raises(InputError, match=complaint):
            minimize(output=output)
        with pytest.raises(InputError, match=complaint):
            skerry.load(output)
    assert contents() == before


def test_the_run_file_is_plain_hdf5():
    problem = skerry.Problem(lambda x: [-sphere(x), x[0]], {"a": (-1, 1), "b": (-1, 1)}, inequalities=1, maximize=True)
    began = time.time()
    result = skerry.solve(problem, budget=205, islands=2, population=8, output="run.h5")
    with h5py.File("run.h5") as file:
        table = {name: dataset[()] for name, dataset in file["evaluations"].items()}
        assert json.loads(file.attrs["settings"])["seed"] == result.seed
        assert json.loads(file.attrs["versions"])["numpy"] == np.__version__
        assert (file["result/x"][()] == result.x).all()
        assert file["result/f"][()] == result.fun == table["f"][table["g"] <= 0].max()
    assert [table[name].shape for name in "xfg"] == [(205, 2), (205, 1), (205, 1)]
    assert table["island"].tolist() == [0] * 103 + [1] * 102
    assert table["f"][:, 0].tolist() == [-sphere(x) for x in table["x"]]
    assert table["id"].tolist() == [*range(0, 205, 2), *range(1, 205, 2)]  # an urgent batch may start out of turn
    assert ((began <= table["start"]) & (table["start"] <= time.time())).all()
    loaded = skerry.load("run.h5")
    assert (loaded.fun, loaded.names, loaded.nfev, loaded.success) == (result.fun, ("a", "b"), 205, True)


def test_without_history_a_run_still_extends_and_earlier_history_stays():
    whole = minimize(output="whole.h5")
    minimize(budget=100)
    with warnings.catch_warnings(action="error"):
        minimize(budget=250, history=False)
        assert minimize(history=False).fun == whole.fun
    assert len(read("run.h5", "evaluations/x")) == 100
