"""A file that a reader holds open can be neither replaced nor deleted on Windows, or on an SMB share."""

import errno
import fnmatch
import os
from pathlib import Path

import pytest
from support import bits, read, sphere

import skerry
from skerry.cli.main import main
from skerry.errors import SkerryWarning
from skerry.farm.executors import Threads
from skerry.io import claim
from skerry.io.checkpoints import read_checkpoint
from skerry.runs import owner
from skerry.system import files


class Reader:
    """Holds the files whose names match, for `tries` attempts in all."""

    def __init__(self):
        self.patterns, self.tries, self.code, self.refused = [], float("inf"), errno.EACCES, []

    def guarded(self, call):
        def guarded(*paths, **options):
            for path in paths:
                name = os.path.basename(path)
                there = options.get("dir_fd") or os.path.exists(path)
                if there and self.tries and any(fnmatch.fnmatch(name, pattern) for pattern in self.patterns):
                    self.tries -= 1
                    self.refused.append(name)
                    raise OSError(self.code, os.strerror(self.code), str(path))
            return call(*paths, **options)

        return guarded


@pytest.fixture
def reader(monkeypatch):
    reader = Reader()
    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, reader.guarded(getattr(os, name)))
    monkeypatch.setattr(owner, "FOLD_PATIENCE", 0.02)
    monkeypatch.setattr(files, "HELD_SECONDS", 0.02)
    return reader


@pytest.fixture
def run():
    def loss(x):
        run.calls += 1
        return sphere(x)

    def run(output="run.h5", budget=24, **more):
        settings = {"algorithm": "de", "population": 6, "seed": 1, "checkpoint_seconds": 0} | more
        return skerry.minimize(loss, [(-1, 1)] * 2, budget=budget, output=output, **settings)

    run.calls = 0
    return run


pytestmark = pytest.mark.filterwarnings("error::skerry.errors.SkerryWarning")


@pytest.mark.parametrize("code", [errno.EACCES, errno.EBUSY])
def test_a_reader_that_lets_go_soon_is_waited_for(reader, run, code):
    reader.patterns, reader.tries, reader.code = ["run.h5"], 2, code
    assert run().finished
    assert reader.refused == ["run.h5"] * 2
    assert os.listdir() == ["run.h5"]


@pytest.mark.parametrize("history", [True, False])
def test_a_run_file_that_stays_held_leaves_the_results_in_the_live_folder(reader, run, history):
    run(budget=12, history=history)
    reader.patterns = ["run.h5"]
    with pytest.warns(SkerryWarning, match="Close the program that has it open.*Nothing is lost"):
        result = run(history=history)
    assert result.finished
    assert (skerry.load("run.h5").fun, skerry.load("run.h5").nfev) == (result.fun, 24)
    reader.patterns = []
    run(history=history)
    assert (run.calls, os.listdir()) == (24, ["run.h5"])
    run("whole.h5", history=history)
    assert bits("run.h5") == bits("whole.h5")


@pytest.mark.parametrize(
    "held", ["claim-*.json", "claim-*.draft", "journal-*", "checkpoint-*.h5", "checkpoint-*.draft"]
)
def test_a_live_file_that_stays_held_neither_stops_a_run_nor_blocks_the_next(reader, run, held):
    reader.patterns = [held]
    run(budget=12)
    assert reader.refused
    assert not claim.is_claimed(Path("run.h5"))
    for path in Path().glob("run.h5.live/checkpoint-*.h5"):
        assert read_checkpoint(path).islands
    run()
    reader.patterns = []
    run()
    assert (run.calls, os.listdir()) == (24, ["run.h5"])
    run("whole.h5")
    assert bits("run.h5") == bits("whole.h5")


def test_a_run_learns_that_it_was_taken_over_though_its_claim_is_held(reader, monkeypatch):
    first = claim.Claim(Path("run.h5"), 1)
    reader.patterns = ["claim-1.json"]
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(claim, "machine", lambda: "elsewhere")
        elsewhere.setattr(claim, "STALE_SECONDS", -1)
        second = claim.Claim(Path("run.h5"), 1)
    assert (first.held(), second.held()) == (False, True)
    first.release()
    assert claim.is_claimed(Path("run.h5"))
    second.release()


def test_a_hopeless_run_whose_file_is_held_keeps_its_own_error_and_passes_on_no_failure(reader):
    reader.patterns, mended = ["run.h5"], []
    settings = {"budget": 200, "algorithm": "de", "seed": 1, "output": "run.h5"}

    def loss(x):
        return mended[0]

    with pytest.warns(SkerryWarning, match="seems to be open"), pytest.raises(skerry.RunError, match="IndexError"):
        skerry.minimize(loss, [(0, 1)], **settings)
    assert skerry.load("run.h5").failures == 0


def test_an_export_over_a_held_file_says_what_to_do(reader, run, capsys):
    run()
    Path("all.csv").write_text("old")
    reader.patterns = ["all.csv"]
    assert main(["export", "run.h5", "-o", "all.csv"]) == 1
    assert "Close the program that has it open" in capsys.readouterr().err
    assert (Path("all.csv").read_text(), sorted(os.listdir())) == ("old", ["all.csv", "run.h5"])


def test_an_old_answer_that_cannot_be_deleted_is_waited_out_and_never_read(reader):
    Path("run.h5.evaluations/0").mkdir(parents=True)
    Path("run.h5.evaluations/0/out.txt").write_text("-5")
    reader.patterns, reader.tries = ["out.txt"], 6  # more than one evaluation waits for
    command = skerry.Command(["sh", "-c", "test -e out.txt || echo {x0} > out.txt"], answer="out.txt")
    with pytest.warns(SkerryWarning, match="close the program that holds it"):
        result = skerry.minimize(command, [(0, 1)], budget=1, initial=[[0.5]], output="run.h5", executor=Threads())
    assert (result.fun, read("run.h5", "evaluations/status").tolist()) == (0.5, [0])


def test_the_output_of_a_step_may_be_held(reader):
    reader.patterns = ["stdout.txt"]
    command = skerry.Command(steps=["echo a = 1", "echo b = 2"], outputs={"a": "a", "b": "b"})
    problem = skerry.Problem(command, {"x": (0, 1)}, minimize="a + b")
    assert skerry.solve(problem, budget=1, executor=Threads()).fun == 3
    assert reader.refused
