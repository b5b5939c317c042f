"""The defaults keep several batches out, with equal bits or under the async schedule."""

import heapq

import numpy as np
import pytest
from support import Recorder, bits, read

import skerry

BOX = [(-5, 5)] * 4


def ripples(x):
    return float(((x - 1) ** 2 - np.cos(3 * (x - 1))).sum())


def trade_off(x):
    return [x[0], float(((x - 1) ** 2).sum())]


def on_virtual_workers(function, workers, luck, until=None, box=BOX, **settings):
    """The result, the busy share and the time, with lognormal run times of mean 1."""
    rng, now, running, busy, asked = np.random.default_rng(luck), 0.0, [], 0.0, 0
    with skerry.Optimizer(box, seed=1, **settings) as optimizer:
        while not (optimizer.finished or (until and optimizer.result.fun < until)):
            for x in optimizer.ask(workers - len(running)):
                heapq.heappush(running, (now + rng.lognormal(-0.125, 0.5), asked := asked + 1, x))
            busy, now = busy + len(running) * (running[0][0] - now), running[0][0]
            optimizer.tell(x := heapq.heappop(running)[2], function(x))
        return optimizer.result, busy / (now * workers), now


@pytest.mark.parametrize(("function", "objectives"), [(ripples, 1), (trade_off, 2)])
@pytest.mark.parametrize("parallel", [1, None, 24])
def test_the_order_in_which_values_come_changes_no_bit(function, objectives, parallel):
    settings = {"budget": 250, "parallel": parallel}
    skerry.solve(skerry.Problem(function, BOX, objectives=objectives), seed=1, output="one.h5", **settings)
    on_virtual_workers(function, 30, 0, objectives=objectives, output="many.h5", **settings)
    assert bits("many.h5") == bits("one.h5")


@pytest.mark.parametrize(("schedule", "least"), [("sync", 0.8), ("async", 0.95)])
def test_it_keeps_the_workers_that_parallel_names_busy(schedule, least):
    assert on_virtual_workers(ripples, 32, 0, budget=2500, parallel=32, schedule=schedule)[1] > least


def test_more_workers_shorten_the_wait():
    def valley(x):
        return float(np.logspace(0, 3, 10) @ np.sinh(np.cumsum(x - 1) / 10) ** 2)

    waits = [
        on_virtual_workers(valley, count, 0, 1e-3, BOX[:1] * 10, budget=10**5, parallel=count)[2]
        for count in (1, 8, 64)
    ]
    assert waits[0] > 2 * waits[1] > 3 * waits[2]


def test_with_parallel_1_it_sees_each_value_before_it_chooses_the_next_point():
    with skerry.Optimizer(BOX, budget=60, seed=1, parallel=1) as optimizer:
        sizes = []
        while not optimizer.finished:
            sizes.append(len(points := optimizer.ask()))
            optimizer.tell(points, [*map(ripples, points)])
    assert sizes == [5] + [1] * 55


def test_a_slow_point_holds_up_no_other_under_the_async_schedule():
    with skerry.Optimizer(BOX, budget=300, seed=1, schedule="async") as optimizer:
        optimizer.tell(first := optimizer.ask(20), [*map(ripples, first)])
        slow = optimizer.ask(1)
        for _ in range(279):
            optimizer.tell(x := optimizer.ask(1)[0], ripples(x))
        assert optimizer.result.fun == pytest.approx(-4, abs=1e-6)
        optimizer.tell(slow, [ripples(slow[0])])
        assert optimizer.finished


@pytest.mark.parametrize("schedule", ["sync", "async"])
def test_a_point_that_two_batches_want_at_once_is_paid_for_once(schedule):
    function = Recorder(ripples)
    result = skerry.minimize(function, [skerry.Integer(-2, 3)] * 3, budget=500, seed=1, parallel=40, schedule=schedule)
    assert len(function.seen) == len(np.unique(function.seen, axis=0)) == 216
    assert result.fun == -3


def noisy(x, seed):
    noise = np.random.default_rng(seed).normal(size=2)
    return {"loss": float(x @ x + 0.3 * noise[0]), "size": x[0] + 0.01 * noise[1]}


def test_fun_is_an_unbiased_mean_of_fresh_repeats_and_fun_error_covers_the_truth():
    problem = skerry.Problem(noisy, BOX[:2], seeded=True, minimize="loss")
    results = [skerry.solve(problem, budget=140, seed=seed) for seed in range(40)]
    scores = np.array([(result.fun - result.x @ result.x) / result.fun_error for result in results])
    assert abs(scores.mean()) < 0.5  # three of its own standard errors; the luckiest draw would be near -7
    assert (np.abs(scores) < 2).mean() >= 0.85
    assert np.median([result.x @ result.x for result in results]) < 0.1


def test_the_answer_is_the_mean_of_the_last_repeats_in_the_history():
    problem = skerry.Problem(noisy, BOX[:2], seeded=True, minimize="loss", constraints="size >= 1")
    result = skerry.solve(problem, budget=330, seed=1, output="run.h5")
    history = skerry.history("run.h5")
    rows = np.flatnonzero((history["id"] >= result.id) & (history["id"] < result.id + 11))
    assert (read("run.h5", "evaluations/x")[rows] == result.x).all()
    assert result.fun == pytest.approx(history["loss"][rows].mean())
    assert result.fun_error == pytest.approx(history["loss"][rows].std(ddof=1) / 11**0.5)
    assert result.outputs["size"] == pytest.approx(history["size"][rows].mean())
    assert result.feasible
    assert result.x[0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("islands", [1, 2])
def test_a_noisy_run_that_is_extended_has_the_bits_and_the_error_of_a_long_one(islands):
    problem, settings = skerry.Problem(noisy, BOX[:2], seeded=True, minimize="loss"), {"seed": 1, "islands": islands}
    long = skerry.solve(problem, budget=260, output="long.h5", **settings)
    for budget in (27, 61, 113, 260):
        extended = skerry.solve(problem, budget=budget, output="extended.h5", **settings)
    assert bits("extended.h5") == bits("long.h5")
    assert extended.fun_error == long.fun_error > 0


def test_a_run_in_which_auto_stood_for_de_in_a_list_carries_on_with_de():
    function, settings = Recorder(ripples), {"seed": 1, "schedule": "async", "output": "run.h5"}
    earlier = skerry.algorithms.create("de", population=20, strategy="current-to-best-1", scale=0.7, crossover_rate=0.8)
    skerry.minimize(function, BOX, algorithm=[earlier, "de"], budget=100, **settings)
    assert skerry.minimize(function, BOX, algorithm=["auto", "de"], budget=160, **settings).algorithm == "de"
    assert len(function.seen) == 160


@pytest.mark.parametrize("budget", [60, 80, 120])
def test_the_confirmed_answer_keeps_up_with_the_search(budget):
    problem = skerry.Problem(noisy, BOX[:3], seeded=True, minimize="loss")
    results = [skerry.solve(problem, budget=budget, seed=seed) for seed in range(5)]
    assert all(result.fun_error > 0 for result in results)
    assert max(result.x @ result.x for result in results) < 0.3


def test_on_a_grid_a_reused_point_is_confirmed_too():
    problem = skerry.Problem(noisy, [skerry.Integer(-5, 5)] * 2, seeded=True, minimize="loss")
    skerry.solve(problem, budget=150, seed=1, output="old.h5")
    result = skerry.solve(problem, budget=150, seed=2, reuse="old.h5")
    assert result.x.tolist() == [0, 0]
    assert abs(result.fun) < 4 * result.fun_error


@pytest.mark.parametrize("islands", [1, 2])
def test_a_reopened_async_optimizer_takes_repeats_back_each_under_its_own_seed(islands):
    settings = {"by_name": True, "minimize": "f", "seeded": True, "schedule": "async", "islands": islands, "seed": 1}
    out, told = [], {}
    while len(told) < 90:
        with skerry.Optimizer({"a": (-5, 5)}, budget=90, output="run.h5", **settings) as optimizer:
            for point in reversed(out):
                optimizer.tell(point, {"f": (point["a"] - 1) ** 2})
                told[point["seed"]] = point["a"]
            out = [] if optimizer.finished else optimizer.ask(3)
    history = skerry.history("run.h5")
    assert dict(zip(history["seed"].tolist(), history["a"].tolist(), strict=True)) == told
