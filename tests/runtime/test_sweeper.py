"""keep="best" leaves the answer's folders and the failed ones, and frees the disk as the run goes."""

import os
from pathlib import Path

import h5py
import pytest

import skerry
from skerry import Command, Problem
from skerry.runtime import sweeper

FOLDERS = Path("run.h5.evaluations")
WELLS = 'BEGIN { if (x > 0.5 && load > 1) exit 1; print "f", load * (x * x - 1) ^ 2 + x / 9; print "h", x }'


def problem(load=2, **goals):
    words = ["awk", "-v", "x={x}", "-v", "load={load}", WELLS.replace("{", "{{").replace("}", "}}")]
    box = {"x": (-2, 2)} | ({} if "cases" in goals else {"load": load})
    return Problem(Command(words, outputs={"f": "f", "h": "h"}, keep="best"), box, **{"minimize": "f"} | goals)


def left():
    return set(map(int, os.listdir(FOLDERS)))


def failed_ids():
    with h5py.File("run.h5") as file:
        return set(file["evaluations/id"][:][file["evaluations/status"][:] != 0].tolist())


@pytest.mark.parametrize("settings", [{}, {"islands": 3, "workers": 2}, {"schedule": "async", "workers": 2}])
def test_the_answer_and_the_failures_stay_through_an_extension(settings):
    for budget in (40, 90):
        result = skerry.solve(problem(), budget=budget, seed=1, output="run.h5", **settings)
        assert failed_ids()
        assert left() == failed_ids() | {result.id}
        assert float((FOLDERS / str(result.id) / "input.txt").read_text().split()[0]) == result.x[0]


def test_beaten_folders_go_during_the_run(monkeypatch):
    monkeypatch.setattr(sweeper, "SWEEP_SECONDS", 0.0)
    sizes = []

    def look(result):
        sizes.append(len(left()))
        assert result.id in left()

    skerry.solve(problem(1), algorithm="de", population=10, budget=200, seed=1, output="run.h5", callback=look)
    assert max(sizes) <= 60


def test_a_design_keeps_all_cases_if_it_is_the_answer_and_else_the_failed():
    cases = {"light": {"load": 1}, "heavy": {"load": 2}}
    result = skerry.solve(problem(cases=cases), budget=40, seed=1, output="run.h5")
    assert failed_ids()
    assert {id: sorted(os.listdir(FOLDERS / str(id))) for id in left()} == {result.id: ["heavy", "light"]} | {
        id: ["heavy"] for id in failed_ids()
    }


def test_every_point_of_a_front_keeps_its_folder():
    result = skerry.solve(problem(1, maximize="h"), budget=60, seed=1, output="run.h5")
    assert len(result.id) > 3
    assert left() == set(result.id.tolist())


@pytest.mark.parametrize("algorithm", ["auto-niching", "cde"])
def test_every_optimum_keeps_its_folder(algorithm):
    result = skerry.solve(problem(1), algorithm=algorithm, budget=300, seed=1, output="run.h5")
    kept = [float((FOLDERS / str(id) / "input.txt").read_text().split()[0]) for id in left()]
    assert len(kept) >= 2
    assert set(kept) == {*result.optima.x[:, 0], result.x[0]}
