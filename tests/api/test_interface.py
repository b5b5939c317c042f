"""`minimize` and `solve`, as a script uses them."""

import itertools
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import optimize
from support import Recorder, bits, read, sphere

import skerry
from skerry.errors import SkerryWarning

BOX = [(-2, 2)] * 4
JOB = {"algorithm": "de", "population": 10, "islands": 3, "budget": 333, "seed": 2}


def test_scipy_constraints_args_and_bounds_give_scipys_answer():
    def function(x, shift):
        return (x[0] - shift) ** 2 + (x[1] - 2.5) ** 2 + x[2] ** 2

    bounds = optimize.Bounds([0, 0, -1], [3, 3, 1])
    constraints = [
        optimize.LinearConstraint([[1, -2, 0], [-1, -2, 0]], [-2, -6], np.inf),
        optimize.NonlinearConstraint(lambda x: x[2] ** 3, 0.001, 0.5),
        {"type": "ineq", "fun": lambda x, most: most - x[0], "args": (1.3,)},
    ]
    theirs = optimize.minimize(function, [1, 1, 0.5], args=(1,), bounds=bounds, constraints=constraints, tol=1e-12)
    method = skerry.algorithms.create("de", population=30, crossover_rate=0.9, scale=0.7)
    ours = skerry.minimize(function, bounds, args=(1,), constraints=constraints, algorithm=method, budget=9000, seed=1)
    assert ours.success
    assert ours.x == pytest.approx(theirs.x, abs=1e-3)
    assert ours.fun == pytest.approx(theirs.fun, abs=1e-4)


def test_a_maximum_and_its_target_keep_the_users_sign():
    problem = skerry.Problem(lambda x: 5 - sphere(x), BOX, maximize=True)
    result = skerry.solve(problem, budget=10**5, target=4.99, seed=1, output="run.h5")
    assert 4.99 <= result.fun <= 5
    assert result.success
    assert result.nfev < 10**4
    assert read("run.h5", "evaluations/f").max() == result.fun


def test_an_infeasible_problem_says_so_and_gives_the_least_violation():
    result = skerry.solve(skerry.Problem(lambda x: (x[0], 3 - x[0]), [(0, 1)], inequalities=1), budget=500, seed=1)
    assert (result.feasible, result.success, result.finished) == (False, False, True)
    assert result.x == pytest.approx([1], abs=1e-3)
    assert "No feasible point" in result.message


@pytest.mark.parametrize(
    "make", [ThreadPoolExecutor, lambda size: ProcessPoolExecutor(size, get_context("spawn"))], ids=["threads", "spawn"]
)
def test_an_executor_gives_the_same_bits_and_stays_usable(make):
    skerry.minimize(sphere, BOX, output="serial.h5", **JOB)
    with make(2) as executor:
        skerry.minimize(lambda x: float(((x - 0.3) ** 2).sum()), BOX, executor=executor, output="pool.h5", **JOB)
        assert executor.submit(abs, -1).result() == 1
    assert bits("pool.h5") == bits("serial.h5")


@pytest.mark.parametrize("vectorized", [True, 4])
def test_vectorised_calls_have_the_same_rows_on_any_workers(vectorized):
    def function(x):
        return (x**2).sum(axis=1) + 1e-3 * len(x)  # stands for BLAS, whose bits depend on the table's height

    for workers in (1, 3):
        skerry.minimize(function, BOX, vectorized=vectorized, workers=workers, output=f"{workers}.h5", **JOB)
    assert bits("1.h5") == bits("3.h5")


def test_first_populations_are_farmed_out():
    meeting = threading.Barrier(8)
    with ThreadPoolExecutor(8) as executor:
        settings = {"algorithm": "de", "population": 8, "budget": 8, "executor": executor}
        assert skerry.minimize(lambda x: meeting.wait(60), BOX, **settings).failures == 0


def test_quick_rejections_do_not_put_slow_points_on_one_worker():
    meeting, count = threading.Barrier(4), itertools.count()
    with ThreadPoolExecutor(4) as executor:
        settings = {"algorithm": "de", "population": 16, "budget": 16, "executor": executor}
        assert skerry.minimize(lambda x: next(count) < 8 or meeting.wait(60), BOX, **settings).failures == 0


def test_an_async_island_does_not_wait_for_its_slowest_evaluation():
    lock, others_done, seen = threading.Lock(), threading.Event(), []

    def function(x):
        time.sleep(0.002)  # cheaper points travel in chunks
        with lock:
            seen.append(x)
            place = len(seen)
        if place == 200:
            others_done.set()
        assert place not in (3, 50) or others_done.wait(60)
        return sphere(x)

    with ThreadPoolExecutor(4) as executor:
        settings = {"algorithm": "de", "population": 10, "budget": 200, "executor": executor}
        result = skerry.minimize(function, BOX, schedule="async", **settings)
    assert (result.nfev, result.failures) == (200, 0)


@pytest.mark.parametrize("budget", [1, 2, 9, 31])
def test_budgets_below_the_populations_are_spent_exactly(budget):
    objective = Recorder(sphere)
    result = skerry.minimize(objective, BOX, **JOB | {"budget": budget})
    assert len(objective.seen) == result.nfev == budget
    assert result.fun == min(map(sphere, objective.seen))


def test_initial_points_are_evaluated_with_every_digit():
    bounds = {"rate": skerry.Log(1e-5, 1), "teeth": skerry.Integer(10, 40), "width": (0.1, 0.7)}
    initial = [[0.003, 17, 0.3], [1e-5, 40, 0.7]]
    objective = Recorder(sphere)
    assert skerry.minimize(objective, bounds, initial=initial, **JOB).names == ("rate", "teeth", "width")
    assert all(any(point == seen.tolist() for seen in objective.seen) for point in initial)


def test_idle_workers_get_a_warning_that_says_what_to_raise():
    with ThreadPoolExecutor(40) as executor, pytest.warns(SkerryWarning, match="only 30 of the 40 workers.*islands"):
        skerry.minimize(sphere, BOX, executor=executor, **JOB)


def test_a_callback_and_a_time_limit_stop_with_the_best_so_far():
    result = skerry.minimize(sphere, BOX, callback=lambda result: result.nfev >= 100, **JOB)
    assert not result.finished
    assert 100 <= result.nfev < 333
    result = skerry.minimize(lambda x: time.sleep(0.01) or 1.0, BOX, budget=10**6, time_limit=0.3)
    assert not result.finished
    assert "time limit" in result.message


def test_a_run_works_outside_the_main_thread():
    with ThreadPoolExecutor(1) as executor:
        assert executor.submit(skerry.minimize, sphere, BOX, workers=2, **JOB).result().nfev == 333


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"budget": None}, "budget is missing"),
        ({"budget": 10.5}, "budget must be a whole number"),
        ({"budget": True}, "budget must be a whole number"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"islands": 0}, "islands"),
        ({"population": 3}, "population of de"),
        ({"algorithm": "dee"}, "Did you mean"),
        ({"algorithm": ["de"] * 4}, "take 4 islands"),
        ({"wokers": 2}, "Did you mean 'workers'"),
        ({"maximize": True}, "describes the problem"),
        ({"migration": "ring"}, "skerry.Migration"),
        ({"migration": skerry.Migration([(0, 3)])}, "numbered 0 to 2"),
        ({"initial": [[0, 0, 0, 9]]}, "x3 = 9"),
        ({"initial": [10**400] * 4}, "table of numbers"),
        ({"initial": [0, 0]}, "needs 4 values"),
        ({"schedule": "later"}, "schedule"),
        ({"timeout": -1}, "timeout"),
        ({"timeout": 1, "isolate": False}, "killed"),
        ({"target": float("nan")}, "target"),
        ({"on_failure": "ignore"}, "continue"),
        ({"executor": 4}, "Executor"),
        ({"callback": "print"}, "callback"),
        ({"output": "missing/run.h5"}, "does not exist"),
        ({"output": "."}, "folder"),
        ({"bounds": [(1, 0)]}, "swap"),
        ({"bounds": [(0, np.inf)]}, "finite"),
        ({"bounds": []}, "bounds"),
        ({"integrality": [True] * 3}, "integrality"),
    ],
)
def test_bad_settings_are_refused_before_any_evaluation(change, complaint, tmp_path):
    objective = Recorder(sphere)
    with pytest.raises(skerry.InputError, match=complaint):
        skerry.minimize(objective, **{"bounds": BOX, "output": "run.h5"} | JOB | change)
    assert not objective.seen
    assert not list(tmp_path.iterdir())
