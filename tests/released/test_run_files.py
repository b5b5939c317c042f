"""Files that earlier releases wrote still open whole, and their runs carry on. See write_samples.py.

New evaluations are counted and never compared, because CPUs and later searches differ.
"""

import json
import math
import pickle
import shutil
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pytest
from samples import JOBS, RELEASES, archive, command, datasets, facts, status, table, unpack
from support import Recorder, control_runs, read, sphere

import skerry
from skerry.problems.formulation import Formulation

SAMPLES = {f"{release.name}-{name}": (release, name) for release in RELEASES for name in archive(release)}
FURTHER = 60
# These published methods come back to a point now and then in an unbroken run too.
REVISITING = [JOBS[name] for name in ("echm", "program", "function")]
# Every other warning fails, above all that a state was rebuilt because another release saved it.
resumes = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:the resumed run asked for other points", "ignore:a number took more than 20"
)


@pytest.fixture(params=SAMPLES)
def job(request):
    """Unpacks a sample here."""
    release, name = SAMPLES[request.param]
    unpack(archive(release)[name])
    return JOBS[name.split("-")[0]]


def expected(name):
    return json.loads(Path(f"expected/{name}.json").read_text())


def run_bytes():
    return {path: path.read_bytes() for path in [Path("run.h5"), *Path().glob("run.h5.live/*")]}


def cut_to(old, new):
    """`new` without the keys that were added since `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: cut_to(old[key], value) for key, value in new.items() if key in old}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(cut_to, old, new))
    return new


def with_reason(message):
    """Release 0.1.0 cut a program's reason off, though it stored it."""
    return message.replace(". Its stderr ends:", ": the mesh folded")


def corrected(row):
    return row | {"message": with_reason(row["message"])} if "message" in row else row


def test_no_sample_is_missing():
    wanted = {f"{name}-{ending}" for name, job in JOBS.items() for ending in job.endings}
    assert {name for _, name in SAMPLES.values()} == wanted


def test_it_loads(job):
    before = run_bytes()
    assert facts(skerry.load("run.h5")) == expected("result")
    assert run_bytes() == before


def test_its_history_has_the_rows_of_its_export_and_leads_to_the_answer(job):
    history, result = skerry.history("run.h5"), skerry.load("run.h5")
    rows = {number: row for row, number in enumerate(history["id"].tolist())}
    old = table("expected/all.csv")
    assert (len(rows), history.keys()) == (len(old), old[0].keys() - {"message"})
    order = [rows[int(row["id"])] for row in old]
    for title in history.keys() - {"status"}:
        assert np.array_equal(history[title][order], [float(row[title] or "nan") for row in old], equal_nan=True), title
    assert (history["status"][order] == 0).tolist() == [row["status"] == "ok" for row in old]
    assert tuple(result.variables) == result.names
    for name, value in result.variables.items():
        assert np.array_equal(history[name][[rows[id] for id in np.ravel(result.id)]], np.ravel(value))


def test_it_serves_for_reuse(job):
    with h5py.File("run.h5") as file:
        form = Formulation.from_description(json.loads(file.attrs["settings"])["problem"])
    kinds = [*zip(form.variables.names, form.variables.kinds, strict=True)]
    shape = {name: getattr(form, name) for name in ("objectives", "inequalities", "equalities", "maximize")}
    shape["scenarios"], before = dict(kinds[form.design_variables :]) or None, run_bytes()
    with skerry.Optimizer(
        dict(kinds[: form.design_variables]), **shape, budget=9, reuse="run.h5", output="new.h5"
    ) as new:
        assert set(np.ravel(new.result.id)) == {-1}
        if form.objectives == 1 and not form.scenario_variables:
            assert new.result.fun == expected("result")["fun"]
    good = [row for row in table("expected/all.csv") if row["status"] == "ok"]
    wanted = {tuple(map(float, list(row.values())[: len(kinds) + form.outputs])) for row in good}
    assert set(map(tuple, np.hstack([read("new.h5", f"reused/{name}") for name in "xfg"]).tolist())) == wanted
    assert run_bytes() == before


def test_its_pickled_result_loads(job):
    result = pickle.loads(Path("expected/result.pickle").read_bytes())
    assert isinstance(result, skerry.Result)
    assert facts(result) == expected("result")
    assert result.message


def test_its_status_has_the_same_keys_and_values(job):
    old, new = expected("status"), status()
    for key in ("message", "seconds_since_last"):  # wording, and the clock
        assert type(new.pop(key)) is type(old.pop(key))
    for failure in old["failures"]:
        failure["message"] = with_reason(failure["message"])
    assert cut_to(old, new) == old
    assert command("status", "run.h5")


@pytest.mark.parametrize("name", ["result", "all"])
def test_its_export_has_the_same_columns_and_rows(job, name):
    command("export", "run.h5", "-o", "new.csv", *["--all"] * (name == "all"))
    old, new = table(f"expected/{name}.csv"), table("new.csv")
    assert [title for title in new[0] if title in old[0]] == list(old[0])
    assert cut_to(old, new) == list(map(corrected, old))


def test_it_has_a_report(job):
    command("report", "run.h5", "-o", "run.html")
    assert "</html>" in Path("run.html").read_text(encoding="utf-8")


@resumes
def test_it_resumes_and_extends_without_paying_again(job):
    stored, before = table("expected/all.csv"), run_bytes()
    groups = {group: datasets(group) for group in ("evaluations", "failures", "migrations")}
    titles = list(stored[0])
    variables = titles[: next(place for place, title in enumerate(titles) if title.startswith("objective"))]

    def points(rows):
        return Counter(tuple(float(row[name]) for name in variables) for row in rows)

    paid = job.run(job.budget)
    assert len(paid) - status()["control_runs"] == job.budget - len(stored)
    assert (status()["state"], status()["evaluations"]) == ("finished", job.budget)
    if expected("result")["finished"]:
        assert run_bytes() == before
    paid += job.run(job.budget + FURTHER)
    controls = status()["control_runs"]
    assert len(paid) - controls == job.budget + FURTHER - len(stored)
    assert controls <= 0.05 * job.budget
    paid = Counter(map(tuple, paid))
    assert (paid & points(stored)).total() <= controls + (paid.total() // 4 if job in REVISITING else 0)

    result = skerry.load("run.h5")
    assert (result.finished, result.nfev) == (True, job.budget + FURTHER)
    assert result.algorithm == expected("result")["algorithm"]
    assert not Path("run.h5.live").exists()
    command("export", "run.h5", "-o", "final.csv", "--all")
    final = table("final.csv")
    assert points(final) <= points(stored) + paid
    assert len(final) == job.budget + FURTHER
    by_id = {row["id"]: row for row in final}
    assert len(by_id) == len(final)
    assert [cut_to(row, by_id[row["id"]]) for row in stored] == list(map(corrected, stored))
    check_datasets(groups, result)


def check_datasets(before, result):
    """What h5py, MATLAB and Julia read."""
    for group, old in before.items():
        new = datasets(group)
        for name, column in old.items():
            assert (new[name].dtype.kind, new[name].shape[1:]) == (column.dtype.kind, column.shape[1:]), (group, name)
    with h5py.File("run.h5") as file:
        assert file.attrs["format_version"] == 2
        assert (
            tuple(name.decode() for name in file["evaluations/x"].attrs["names"])[: len(result.names)] == result.names
        )
    new = datasets("evaluations")
    rows = np.flatnonzero(np.isin(new["id"], before["evaluations"]["id"]))
    for name, column in before["evaluations"].items():
        assert np.array_equal(new[name][rows], column, equal_nan=True), name
    stored = {"x": result.x, "f": result.fun, "g": result.constraints, "scenario": result.scenario}
    stored |= {"optima/x": result.optima.x, "optima/f": result.optima.fun} if result.optima else {}
    for name, value in stored.items():
        assert value is None or np.array_equal(read("run.h5", f"result/{name}"), value), name


# The samples in format-1 are loose files, with jobs of their own.
BOUNDS = {"width": (-2, 2), "teeth": skerry.Integer(0, 9), "rate": skerry.Log(0.1, 10)}
FIRST_JOBS = {
    "finished": ({"objectives": 2, "inequalities": 1}, {"algorithm": "nsga2", "population": 8, "islands": 2}),
    "killed": ({}, {"algorithm": "de", "population": 6, "islands": 2, "migration": skerry.Migration(every=2)}),
    "automatic": ({}, {}),
}


def objective(x, several):
    value = math.nan if x[0] > 1.5 else sphere(x)
    return (value, sphere(x - 1), x[0] - 1) if several else value


def solve(name, budget):
    shape, settings = FIRST_JOBS[name]
    recorder = Recorder(lambda x: objective(x, bool(shape)))
    result = skerry.solve(
        skerry.Problem(recorder, BOUNDS, **shape),
        budget=budget,
        seed=1,
        output=f"{name}.h5",
        checkpoint_seconds=0,
        **settings,
    )
    return result, recorder.seen


def first_facts(result):
    return {
        "x": result.x.tolist(),
        "fun": np.asarray(result.fun).tolist(),
        "nfev": result.nfev,
        "failures": result.failures,
    }


@pytest.mark.parametrize("name", FIRST_JOBS)
@resumes
def test_a_first_sample_opens_and_carries_on_without_paying_again(name):
    shutil.copytree(Path(__file__).with_name("format-1"), ".", dirs_exist_ok=True)
    stored = json.loads(Path("expected.json").read_text())[name]
    assert first_facts(skerry.load(f"{name}.h5")) == stored
    old, history = skerry.load(f"{name}.h5"), skerry.history(f"{name}.h5")
    assert len(history["id"]) == stored["nfev"]
    assert set(history["width"][np.isin(history["id"], old.id)]) == set(np.ravel(old.variables["width"]))
    reusing = skerry.Optimizer(BOUNDS, **FIRST_JOBS[name][0], budget=9, reuse=f"{name}.h5")
    assert np.array_equal(reusing.result.fun, old.fun)
    result, seen = solve(name, 200)
    with h5py.File(f"{name}.h5") as file:
        assert file.attrs["format_version"] == 2
    assert (result.nfev, len(seen) - control_runs(f"{name}.h5")) == (200, 200 - stored["nfev"])
    assert np.isin(stored["x"], read(f"{name}.h5", "evaluations/x")).all()
    assert len(read(f"{name}.h5", "evaluations/x")) == 200
