"""`skerry.plots`, and the figures behind them against sums over the whole history."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from sample_runs import BOX, HOSTILE, make
from support import read, sphere

import skerry
from skerry import indicators, plots
from skerry.analysis.report.digest import SAMPLE, Digest
from skerry.analysis.report.page import page
from skerry.analysis.report.timeline import _TIMES, Timeline
from skerry.io import hdf5
from skerry.runs.reader import read_run


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(hdf5, "BLOCK_BYTES", 20_000)


def history(*names):
    return [read("run.h5", f"evaluations/{name}") for name in names]


def test_convergence_shows_each_islands_best_feasible_value_in_the_users_sign(small_blocks):
    problem = skerry.Problem(lambda x: (5 - sphere(x), 1 - x[0]), BOX, inequalities=1, maximize=True)
    result = skerry.solve(problem, algorithm="de", population=30, islands=2, budget=2501, seed=1, output="run.h5")
    f, g, ids, islands = history("f", "g", "id", "island")
    lines = plots.convergence("run.h5").axes[0].lines
    for line, own in zip(lines, [islands == 0, islands == 1, True], strict=True):
        values = [f[own & (g[:, 0] <= 0) & (ids < end), 0].max(initial=-np.inf) for end in line.get_xdata()]
        assert np.nan_to_num(line.get_ydata(), nan=-np.inf).tolist() == values
    assert lines[-1].get_xydata()[-1].tolist() == [2501, result.fun]


@pytest.mark.parametrize(("objectives", "error"), [(2, 0.5), (3, 3), (5, 5)])
def test_the_estimated_hypervolume_is_near_the_exact_one(objectives, error, small_blocks):
    front = make(f"front{objectives}", budget=600).fun
    f, ids = history("f", "id")
    reference = front.min(axis=0) + 1.1 * np.ptp(front, axis=0)
    for end, share in plots.convergence("run.h5").axes[0].lines[-1].get_xydata()[9::40]:
        exact = indicators.hypervolume(f[ids < end], reference) / indicators.hypervolume(f, reference)
        assert share == pytest.approx(100 * exact, abs=error)


def test_the_answers_are_where_the_result_has_them():
    result = make("front3", "a.h5", budget=100)
    points, star = plots.front("a.h5").axes[2].collections[:2]
    assert np.array_equal(points.get_offsets(), result.fun[:, 1:])
    assert np.array_equal(star.get_offsets()[0], result.fun[result.compromise, 1:])
    result = make("niching", "b.h5", budget=300)
    assert np.array_equal(
        plots.optima("b.h5", ["x1", "x0"]).axes[0].collections[1].get_offsets(), result.optima.x[:, ::-1]
    )
    result = make("minimax", "c.h5")
    tried, star = plots.scenarios("c.h5").axes[0].collections
    assert star.get_offsets().tolist() == [[*result.scenario, result.fun]]
    assert tried.get_offsets()[:, 1].max() == result.fun


def test_a_long_run_is_sampled_evenly_says_so_and_makes_a_small_page(monkeypatch):
    problem = skerry.Problem(
        lambda x: np.where(x[:, 0] > 0.9999, np.nan, 1 / x[:, 1]), [(0, 1), (1, 2)], vectorized=True
    )
    settings = {"algorithm": "de", "population": 250, "islands": 40, "migration": skerry.Migration(every=2)}
    result = skerry.solve(problem, budget=100_000, seed=1, output="run.h5", **settings)
    digest = read_run("run.h5", Digest)
    for groups in (digest.sample.ids // 10_000, digest.sample.ids % 10):
        assert np.bincount(groups) == pytest.approx(np.full(10, SAMPLE / 10), rel=0.25)
    assert sum(cause.count for cause in digest.causes) == digest.failed.offered == result.failures > 0
    routes = np.sum(list(digest.routes().values()), axis=0)
    assert routes[1:].tolist() == [
        read("run.h5", f"migrations/{name}").sum() for name in ("sent", "accepted", "improved")
    ]
    text = page(digest)
    assert f"3,000 of the {100_000 - result.failures:,} evaluations with a value, drawn at random" in text
    assert "24 of 40 islands have a line" in text
    assert len(text) < 600_000
    monkeypatch.setattr(hdf5, "BLOCK_BYTES", 500_000)
    assert np.array_equal(read_run("run.h5", Digest).sample.ids, digest.sample.ids)


def test_the_timeline_leaves_a_stop_out_and_counts_each_starts_workers():
    spans = [(100, 4, 0), (100, 1, 1), (102.5, 0.5, 1), (5000, 2, 0), (5003, 1, 0)]
    line = Timeline(np.array([(*span, 0, False) for span in spans], _TIMES), starts=2)
    assert (line.length, line.stopped, line.resumes.tolist()) == (8, 4896, [4])
    assert line.busy == pytest.approx(8.5 / (2 * 4 + 1 * 4))
    assert line.occupancy(2, 4).tolist() == [[1, 1, 1, 0.5], [0.5, 0.25, 0, 0]]
    assert line.occupancy(1, 2).tolist() == [[5.5 / 8, 3 / 8]]


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_are_never_mathematics_and_the_users_settings_stay():
    make("hostile", budget=40)
    with matplotlib.rc_context({"font.size": 30}):
        figure = Figure()
        assert plots.variables("run.h5", HOSTILE[2], figure=figure) is figure
        assert matplotlib.rcParams["font.size"] == 30
    figure.savefig(io.BytesIO(), format="png")  # as mathematics, this name would raise
    assert figure.axes[0].get_xlabel() == r"\$\frac{a\$ and \$b_\$"


@pytest.mark.parametrize(
    ("function", "bounds", "objectives", "budget"),
    [
        (lambda x: 0.0, [(1, 1), skerry.OneOf([3]), skerry.Log(2, 2)], 1, 1),
        (lambda x: np.inf, [(0, 1)], 1, 5),
        (lambda x: 1.7e308 * (x[0] / 1e150), [(-1e150, 1e150)], 1, 30),
        (lambda x: 0.0 if x[0] < 1e-200 else x[0], [skerry.Log(1e-300, 1e150)], 1, 30),
        (lambda x: (1.7e308 * x[0], -1.7e308 * x[0]), [(-1, 1)], 2, 30),
        (lambda x: np.zeros(30), [(0, 1)], 30, 3),
    ],
    ids=["one point", "no value", "huge", "tiny", "huge front", "flat front"],
)
def test_extreme_runs_have_a_page(function, bounds, objectives, budget):
    problem = skerry.Problem(function, bounds, objectives=objectives)
    skerry.solve(problem, algorithm="de" if objectives == 1 else "nsga2", budget=budget, seed=1, output="run.h5")
    text = page(read_run("run.h5", Digest))
    assert 'aria-label="variables"' in text
    assert "nan%" not in text


def test_a_plot_that_does_not_apply_says_why():
    result = make("no history", budget=10, islands=1)
    for plot, complaint in [
        (plots.convergence, "history = false"),
        (plots.timeline, "history = false"),
        (plots.front, "several objectives"),
        (plots.optima, "niching"),
        (plots.scenarios, "minimax"),
        (plots.migrations, "one island"),
        (lambda run: plots.variables(run, ["widht"]), "Did you mean 'width'"),
        (lambda run: plots.variables(result), "pass that path"),
    ]:
        with pytest.raises(skerry.InputError, match=complaint):
            plot("run.h5")
