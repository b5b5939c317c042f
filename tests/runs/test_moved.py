"""A killed run's file without its live folder."""

import json
import os
import shutil
from pathlib import Path

import pytest
from launching import run
from support import bits, sphere
from test_resume import JOB, contents, minimize

import skerry
from skerry.errors import SkerryWarning
from skerry.runtime import driver

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def told(count, budget=400):
    """Copies the files of an open run to run.h5 and away.live, as a kill would leave them."""
    with skerry.Optimizer(**JOB | {"budget": budget, "output": "live.h5"}) as optimizer:
        for _ in range(count):
            optimizer.tell(x := optimizer.ask(1)[0], sphere(x))
        shutil.copy("live.h5", "run.h5")
        shutil.copytree("live.h5.live", "away.live", ignore=shutil.ignore_patterns("claim*"))


def reopened(budget=400):
    with skerry.Optimizer(**JOB | {"budget": budget, "output": "run.h5"}) as optimizer:
        return optimizer.result.nfev


@pytest.fixture(params=[0, 30])
def folded(request):
    if request.param:
        told(request.param)
        shutil.rmtree("away.live")
    told(50)
    return request.param


def test_it_is_refused_until_the_folder_is_back(folded):
    before = contents()
    with pytest.raises(skerry.InputError, match=r"run\.h5\.live, .* is missing\. Move or copy"):
        reopened()
    assert contents() == before
    os.rename("away.live", "run.h5.live")
    assert reopened() == folded + 50
    assert skerry.load("run.h5").nfev == folded + 50


def test_an_empty_folder_gives_the_lost_work_up(folded):
    os.mkdir("run.h5.live")
    assert reopened() == folded


def test_another_run_s_folder_does_not_do(folded):
    os.mkdir("run.h5.live")
    Path("run.h5.live/journal-abc-1-0.bin").touch()
    with pytest.raises(skerry.InputError, match="another run's files"):
        reopened()


def test_load_and_status_say_so(folded):
    with pytest.warns(SkerryWarning, match=r"run\.h5\.live"):
        assert "run.h5.live" in skerry.load("run.h5").message
    text = run("status", "run.h5", "--json")
    assert json.loads(text[text.index("{") :])["state"] == "killed"
    assert "run.h5.live" in run("status", "run.h5")


def test_a_start_that_failed_before_it_wrote_anything_carries_on(monkeypatch):
    def failing(path):
        raise skerry.RunError("no room")

    for budget in (100, 200):
        with monkeypatch.context() as patch, pytest.raises(skerry.RunError):
            patch.setattr(driver, "JournalWriter", failing)
            minimize(budget=budget)
        minimize(budget=budget)
    minimize(budget=200, output="whole.h5")
    assert bits("run.h5") == bits("whole.h5")
    assert not Path("run.h5.live").exists()


def test_the_answer_from_before_a_lost_extension_comes_with_a_warning():
    with skerry.Optimizer(**JOB | {"budget": 24, "output": "live.h5"}) as optimizer:
        optimizer.tell(points := optimizer.ask(), list(map(sphere, points)))
    told(10)
    with pytest.warns(SkerryWarning, match=r"run\.h5\.live"):
        assert reopened(24) == 24
