"""Topologies, selections, replacements and archives."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from support import Recorder, read, sphere

import skerry
from skerry.algorithms import ranking
from skerry.algorithms.search import Search
from skerry.islands.archives import best
from skerry.islands.migration import exchange
from skerry.islands.migration.topology import TOPOLOGIES, Graph

LINE = skerry.Problem(sphere, [(0, 100)])._form
PLANE = skerry.Problem(sphere, [(0, 100)], objectives=2)._form


def points(x, f=None, form=LINE):
    x = np.array(x, dtype=float)[:, None]
    return form.population(x, x if f is None else np.reshape(f, (len(x), -1)).astype(float))


def context(seed=0):
    return exchange.ExchangeContext(ranking.best_first, Search(LINE, np.empty((0, 1)), 1), np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("topology", "count", "island", "targets"),
    [
        ("ring", 5, 4, [0]),
        ("torus", 12, 0, [1, 3, 4, 8]),
        ("star", 4, 0, [1, 2, 3]),
        ("star", 4, 2, [0]),
        ("hypercube", 8, 5, [1, 4, 7]),
        ("complete", 4, 1, [0, 2, 3]),
        ("none", 4, 1, []),
        ([(2, 0), (0, 1), (2, 1)], 3, 2, [0, 1]),
    ],
)
def test_neighbours(topology, count, island, targets):
    assert Graph(topology, count, seed=1).targets[island] == targets


@given(st.sampled_from(sorted(TOPOLOGIES.keys() - {"none"})), st.integers(2, 40), st.integers(0, 99))
def test_every_island_can_reach_every_other(topology, count, seed):
    sources, targets = np.transpose(Graph(topology, count, seed).edges)
    graph = coo_array((np.ones(len(sources)), (sources.astype("i4"), targets.astype("i4"))), shape=(count, count))
    assert connected_components(graph, connection="strong")[0] == 1


def test_selections():
    members = points([5, 3, 9, 1, 7])
    assert exchange.SELECTIONS["best"](members, 2, context()).tolist() == [3, 1]
    assert exchange.SELECTIONS["all"](members, 2, context()).tolist() == [0, 1, 2, 3, 4]
    # A binary tournament picks the best of five with probability 1 - (4/5)**2.
    for name, share in [("random", 1 / 5), ("tournament", 9 / 25)]:
        picks = [exchange.SELECTIONS[name](members, 3, context(seed)) for seed in range(1000)]
        assert all(len(set(pick)) == 3 for pick in picks)
        assert np.mean([pick[0] == 3 for pick in picks]) == pytest.approx(share, abs=0.05)


@pytest.mark.parametrize(
    ("replace", "expected"),
    [("worst", [10, 20, 19, 99]), ("survival", [10, 20, 30, 19]), ("nearest", [10, 19, 30, 40])],
)
def test_replacements(replace, expected):
    pool = points([10, 20, 30, 40, 99, 19])
    assert sorted(pool.x[exchange.REPLACEMENTS[replace](pool, 4, context()), 0]) == sorted(expected)


def test_random_replacement_spares_only_the_best():
    pool = points([30, 10, 20, 40, 99])
    assert {int(exchange.REPLACEMENTS["random"](pool, 4, context(seed)).argmax()) for seed in range(50)} == {0, 2, 3}


@pytest.mark.parametrize(
    ("select", "replace"),
    list(itertools.product(["best", "random", "tournament", "all", "offspring"], exchange.REPLACEMENTS)),
)
def test_mixed_islands_trade_migrants_and_never_evaluate_them(select, replace):
    objective = Recorder(sphere)
    algorithms = ["de", skerry.algorithms.create("de", strategy="best-2", population=7)]
    migration = skerry.Migration("star", every=2, count=2, select=select, replace=replace)
    settings = {"algorithm": algorithms, "population": 10, "islands": 3, "migration": migration}
    skerry.minimize(objective, [(-2, 2)] * 6, budget=601, seed=1, output="run.h5", **settings)
    assert len(objective.seen) == 601
    assert np.bincount(read("run.h5", "evaluations/island")).tolist() == [201, 200, 200]
    routes = zip(read("run.h5", "migrations/source"), read("run.h5", "migrations/island"), strict=True)
    assert set(routes) == {(0, 1), (0, 2), (1, 0), (2, 0)}
    assert read("run.h5", "migrations/accepted").sum() > 0


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_a_good_point_takes_one_interval_and_the_lag_for_each_hop(lag):
    # One needle in a flat field. Only an island that holds it can ask for its first coordinate again.
    needle = [0.123456, 0.5, 0.5]
    skerry.minimize(
        lambda x: float(list(x) != needle),
        [(0, 1)] * 3,
        algorithm=skerry.algorithms.create("de", population=10, crossover_rate=0),
        islands=3,
        initial=[needle],
        migration=skerry.Migration([(0, 1)], every=2, lag=lag),
        budget=600,
        seed=1,
        output="run.h5",
    )
    x, island = read("run.h5", "evaluations/x"), read("run.h5", "evaluations/island")
    inherits = (x == 0.123456).any(axis=1)
    assert 20 * (1 + lag) <= inherits[island == 1].argmax() < 20 * (2 + lag)
    assert not inherits[island == 2].any()
    assert read("run.h5", "migrations/accepted").sum() == 1  # later copies of the needle are dropped


def test_the_best_archive_is_bounded_and_holds_no_repeats():
    merged = best.merged([points(range(50, 0, -1)), points([1, 2, 0])], front_limit=5)
    assert merged.x[:, 0].tolist() == list(range(best.BEST_KEPT))


def test_an_islands_front_is_thinned_evenly_across_a_gap():
    f = np.random.default_rng(1).random(5000)
    f = np.where(f < 0.5, f, f + 9)
    kept = np.sort(best.merged([points(f, np.column_stack([f, -f]), PLANE)], front_limit=50).f[:, 0])
    assert 85 <= len(kept) <= 100
    assert (kept[0], kept[-1]) == (f.min(), f.max())
    assert np.sort(np.diff(kept))[-2] < 0.015


def test_the_front_archive_is_bounded_and_keeps_its_ends():
    f = np.random.default_rng(1).random(1000)
    parts = [points(f, np.column_stack([f, 1 - f]), PLANE), points(f, np.column_stack([f, 2 - f]), PLANE)]
    front = best.merged(parts, front_limit=21, final=True).f
    assert len(front) == 21
    assert np.allclose(front.sum(axis=1), 1)
    assert (front[0, 0], front[-1, 0]) == (f.min(), f.max())
    assert np.diff(front[:, 0]).max() < 0.1
