"""`skerry.sensitivity` against exact shares, and the slices against the functions themselves."""

import numpy as np
import pytest
from sample_runs import copy_while_running, make
from scipy.stats import qmc

import skerry
from skerry.analysis.explain import observations, quantities
from skerry.analysis.explain.observations import observe
from skerry.analysis.explain.sensitivity import GOOD_QUALITY
from skerry.analysis.explain.slices import slices
from skerry.analysis.report.reasons import shares_table
from skerry.io import hdf5
from skerry.runs.reader import read_run


def ishigami(x):
    return np.sin(x[:, 0]) + 7 * np.sin(x[:, 1]) ** 2 + 0.1 * x[:, 2] ** 4 * np.sin(x[:, 0])


def study(function, budget, seed=1):
    problem = skerry.Problem(function, [(-np.pi, np.pi)] * 4, vectorized=True)
    skerry.solve(problem, algorithm="sobol", budget=budget, seed=seed, output="run.h5")


def evaluate(function, points):
    problem = skerry.Problem(function, [(0, 1)] * points.shape[1], vectorized=True)
    count = len(points)
    skerry.solve(problem, initial=points, budget=count, algorithm="de", population=count, seed=1, output="run.h5")


def scattered(problem, budget=150, output="run.h5", **settings):
    """The first population is random."""
    skerry.solve(problem, budget=budget, algorithm="de", population=budget, seed=1, output=output, **settings)


def shares(output=None, run="run.h5"):
    found = skerry.sensitivity(run, output)
    assert found.quality > GOOD_QUALITY
    return list(found.shares.values())


@pytest.mark.parametrize("seed", range(3))
def test_ishigamis_shares_with_an_idle_variable(seed):
    study(ishigami, 512, seed)
    found = skerry.sensitivity("run.h5")
    assert found.shares == pytest.approx({"x0": 0.5576, "x1": 0.4424, "x2": 0.2437, "x3": 0}, abs=0.06)
    assert found.quality > 0.75


@pytest.mark.parametrize("count", [16, 64, 512])
def test_noise_has_no_quality_and_the_report_shows_no_share_of_it(count):
    rng = np.random.default_rng(count)
    study(lambda x: rng.normal(size=len(x)), count)
    assert skerry.sensitivity("run.h5").quality < 0.05
    seen = read_run("run.h5", observe)
    text = shares_table(seen, quantities.telling(seen, 1))
    assert "No shares for objective (0.0" in text
    assert "%" not in text


@pytest.mark.parametrize("crowds", [1, 30])
def test_near_twins_do_not_vouch_for_each_other(crowds):
    """Each crowd is smooth within itself, and says nothing of the rest."""
    rng = np.random.default_rng(1)
    points = rng.uniform(0.1, 0.9, (crowds, 3)).repeat(300 // crowds, axis=0) + rng.uniform(-1e-3, 1e-3, (300, 3))
    evaluate(lambda x: np.sin(60 * x).sum(axis=1), points)
    assert skerry.sensitivity("run.h5").quality < 0.2


def test_a_search_gives_the_shares_of_the_box_and_not_of_its_crowd():
    """At the answer, the first variable is the one with no slope."""
    skerry.minimize(lambda x: 6 * (x[0] - 0.5) ** 2 + x[1], [(0, 1)] * 3, budget=120, seed=1, output="run.h5")
    assert shares() == pytest.approx(np.array([36 / 180, 1 / 12, 0]) / (36 / 180 + 1 / 12), abs=0.03)
    assert skerry.sensitivity("run.h5") == skerry.sensitivity("run.h5", "objective")


def test_each_kind_of_variable_counts_as_it_is_searched_and_failures_are_left_out():
    def function(rate, teeth, metal, size, fixed):
        assert not (teeth == 1 and metal == "tin")
        return {"y": np.log10(rate) + teeth + {"tin": 2, "zinc": -1, "lead": 2}[metal] + {1: 0, 2: 1, 50: 2}[size]}

    metal, size = skerry.Choice(["tin", "zinc", "lead"]), skerry.OneOf([1, 2, 50])
    box = {"rate": skerry.Log(1e-3, 1e3), "teeth": skerry.Integer(1, 4), "metal": metal, "size": size, "fixed": 3}
    scattered(skerry.Problem(function, box, by_name=True, minimize="y"))
    assert skerry.load("run.h5").failures
    variances = np.array([3, 1.25, 2, 2 / 3])
    assert shares() == pytest.approx(variances / variances.sum(), abs=0.03)


def beam(a, b, load):
    return {"mass": a + 0 * b, "sag (mm)": a * load + b * (1 - load), "stress": [a - 9, 2 * b, -5], "same": 1.0}


def beam_problem():
    goals = {"minimize": "mass", "constraints": ["stress <= 1.5", "b + load * a >= 0.2"]}
    cases = {"light": {"load": 0}, "heavy": {"load": 1}}
    return skerry.Problem(beam, {"a": (0, 1), "b": (0, 1)}, by_name=True, cases=cases, **goals)


def test_any_output_case_element_expression_or_constraint():
    scattered(beam_problem(), 40)
    for output, first in {
        None: 1,
        "light.sag (mm)": 0,
        "heavy.sag (mm)": 1,
        "stress[0]": 1,
        "stress": 0,  # at its worst element
        "stress <= 1.5": 0,
        "sum(stress)": 0.2,
        "mass - b": 0.5,
        "b + load*a": 0,  # in its worst case
    }.items():
        assert shares(output) == pytest.approx([first, 1 - first], abs=0.02), output
    same = skerry.sensitivity("run.h5", "same")
    assert (same.shares, same.quality) == ({"a": 0, "b": 0}, 0)
    for output, complaint in {"mas": "Did you mean 'mass'", "2 * stress": "is a vector", 3: "one name"}.items():
        with pytest.raises(skerry.InputError, match=complaint):
            skerry.sensitivity("run.h5", output)


def test_reused_rows_inform_the_model():
    scattered(beam_problem(), 40, "old.h5")
    skerry.solve(beam_problem(), budget=1, seed=2, reuse="old.h5", output="run.h5")
    assert shares("sum(stress)") == pytest.approx([0.2, 0.8], abs=0.02)


def test_a_flat_list_of_a_killed_run():
    function = copy_while_running(lambda x: (x[0], x[1], x[0] - 2 * x[1]), 50)
    scattered(skerry.Problem(function, [(0, 1)] * 2, inequalities=2), 60)
    assert shares("inequality_1", "killed.h5") == pytest.approx([0.2, 0.8], abs=0.02)
    with pytest.raises(skerry.InputError, match="inequality_1"):
        skerry.sensitivity("killed.h5", "inequality_2")


def test_what_cannot_be_modelled_is_refused():
    result = make("no history", "bare.h5", budget=30)
    make("one", "tiny.h5", budget=4)
    skerry.minimize(lambda x: np.inf, [(0, 1)], budget=5, output="none.h5")
    runs = [("bare.h5", "history=False"), ("tiny.h5", "at least 5"), ("none.h5", "finite"), (result, "pass that path")]
    for run, complaint in runs:
        with pytest.raises(skerry.InputError, match=complaint):
            skerry.sensitivity(run)


def test_a_long_run_gives_a_bounded_sample_whatever_its_blocks(monkeypatch):
    problem = skerry.Problem(lambda x: (x * x) @ [1, 2], [(-1, 1)] * 2, vectorized=True)
    skerry.solve(problem, budget=30_000, algorithm="de", population=500, seed=1, output="run.h5")
    x = read_run("run.h5", observe).x
    assert len(x) <= 1 + observations.CELLS + (observations.SHELLS + 2) * observations.IN_A_SHELL
    assert shares() == pytest.approx([0.2, 0.8], abs=0.02)
    monkeypatch.setattr(hdf5, "BLOCK_BYTES", 100_000)
    assert np.array_equal(read_run("run.h5", observe).x, x)


def test_slices_follow_the_function_and_stop_where_the_points_do():
    def function(x):
        return (x[:, 0] - 0.3) ** 2 + np.sin(9 * x[:, 1]) / 5 + 0.5 * np.sin(40 * x[:, 0]) * (x[:, 0] > 0.6)

    evaluate(function, qmc.Sobol(2, seed=1).random(64) * [0.5, 1])
    seen = read_run("run.h5", observe)
    found = slices(seen, quantities.telling(seen, 1), 2)
    ((_, bands),) = found.curves
    for cut, (low, middle, high) in zip(found.cuts, bands, strict=True):
        points = np.tile(seen.x[0], (len(cut.values), 1))
        points[:, cut.column] = cut.values
        truth, drawn = function(points), np.isfinite(middle)
        assert drawn.mean() > 0.5
        assert middle[drawn] == pytest.approx(truth[drawn], abs=0.05 + (high - low)[drawn].max())
        assert cut.values[cut.centre] == pytest.approx(seen.x[0, cut.column])
    assert not np.isfinite(bands[0][1, found.cuts[0].values > 0.75]).any()
    assert skerry.sensitivity("run.h5").quality < GOOD_QUALITY  # smooth as the known half is
