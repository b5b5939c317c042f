"""A fit's standard errors, against NIST's certified values and SciPy's `curve_fit`."""

import pickle
import tracemalloc
import zlib

import numpy as np
import pytest
from scipy.optimize import curve_fit
from support import Recorder, read, sphere

import skerry
from skerry.islands.archives import shells

# From NIST's Statistical Reference Datasets: the model, x, y, a box, and the certified standard deviations.
NIST = {
    "Misra1a": (
        lambda x, a, b: a * (1 - np.exp(-b * x)),
        "77.6 114.9 141.1 190.8 239.9 289.0 332.8 378.4 434.8 477.3 536.8 593.1 689.1 760.0",
        "10.07 14.73 17.94 23.93 29.61 35.18 40.02 44.82 50.76 55.05 61.01 66.40 75.47 81.78",
        [(100, 500), skerry.Log(1e-4, 1e-2)],
        [2.7070075241, 7.2668688436e-06],
    ),
    "DanWood": (
        lambda x, a, b: a * x**b,
        "1.309 1.471 1.490 1.565 1.611 1.680",
        "2.138 3.421 3.597 4.340 4.882 5.660",
        [(0, 2), (1, 6)],
        [1.8281973860e-02, 5.1726610913e-02],
    ),
    "BoxBOD": (
        lambda x, a, b: a * (1 - np.exp(-b * x)),
        "1 2 3 5 7 10",
        "109 149 149 191 213 224",
        [skerry.Log(10, 1000), (0, 2)],
        [1.2354515176e01, 1.0455993237e-01],
    ),
    "Rat42": (
        lambda x, a, b, c: a / (1 + np.exp(b - c * x)),
        "9 14 21 28 42 57 63 70 79",
        "8.93 10.8 18.59 22.33 39.35 56.11 61.73 64.62 67.08",
        [(20, 150), (0, 5), (0, 0.3)],
        [1.7340283401, 8.8295217536e-02, 3.4465663377e-03],
    ),
}
TIMES = np.linspace(0.1, 5, 30)
BOX = {"height": (0, 5), "rate": skerry.Log(0.1, 10), "floor": (-2, 2)}


def decay(times, height, rate, floor):
    return height * np.exp(-rate * times) + floor


SEEN = decay(TIMES, 2, 1, 0.5) + 0.03 * np.random.default_rng(1).normal(size=30)
BEST, COVARIANCE = curve_fit(decay, TIMES, SEEN, [2, 1, 0.5])
ERRORS = np.sqrt(COVARIANCE.diagonal())


def misses(x):
    return decay(TIMES, *x) - SEEN


def printed(values, digits):
    return np.array([float(f"{value:.{digits}g}") for value in values])


def fitted(function=misses, box=BOX, count=30, **settings):
    return skerry.minimize(function, box, residuals=count, **{"budget": 400, "seed": 1} | settings)


@pytest.mark.parametrize(("digits", "tolerance"), [(17, 1e-3), (6, 0.01), (4, 0.1), ("solver", 0.06)])
@pytest.mark.parametrize("name", NIST)
def test_the_certified_deviations_survive_rough_output(name, digits, tolerance):
    model, x, y, box, certified = NIST[name]
    x, y = (np.array(text.split(), dtype=float) for text in (x, y))

    def function(point):
        values = model(x, *point)
        if digits == "solver":
            return values * np.random.default_rng(zlib.crc32(point.tobytes())).normal(1, 1e-4, len(x)) - y
        return printed(values, digits) - y

    assert fitted(function, box, len(x), budget=500).standard_errors == pytest.approx(certified, rel=tolerance)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"algorithm": "cma-es", "budget": 800},
        {"algorithm": "de", "population": 12, "islands": 2, "budget": 2500},
        {"algorithm": "de", "population": 12, "schedule": "async", "budget": 1200},
    ],
    ids=str,
)
def test_the_covariance_is_that_of_curve_fit(settings):
    assert fitted(**settings).covariance == pytest.approx(COVARIANCE, rel=0.02)


def in_shells(centre, ratio, seed=1):
    """A simplex at each radius, from the outside in."""
    rng, points, dimension = np.random.default_rng(seed), [], len(centre)
    for radius in 0.3 / ratio ** np.arange(np.log(1e7) / np.log(ratio)):
        axes = np.linalg.qr(rng.normal(size=(dimension, dimension)))[0]
        points += list(centre + radius * np.vstack([axes, -axes.sum(axis=0) / dimension**0.5]))
    return np.array([*points, centre])


def evaluated(function, points, box=BOX, count=30):
    """A run of just these points, in steps of four."""

    class Listed(skerry.algorithms.Algorithm):
        name, solves = "listed", skerry.algorithms.Solves.ONE_OBJECTIVE

        def step(self, state, search, rng):
            yield search.form.variables.encode(points[search.spent :][:4])
            return state

    return fitted(function, box, count, algorithm=Listed(population=4), initial=points[:4], budget=len(points))


@pytest.mark.parametrize("ratio", [2, 10])
@pytest.mark.parametrize("digits", [17, 6, 4])
def test_shells_are_not_crowded_out_by_later_points_far_away(ratio, digits):
    far = np.random.default_rng(2).uniform([0, 0.1, -2], [5, 10, 2], (600, 3))
    result = evaluated(lambda x: printed(decay(TIMES, *x), digits) - SEEN, np.vstack([in_shells(BEST, ratio), far]))
    assert result.standard_errors == pytest.approx(ERRORS, rel=0.06 if digits == 4 else 0.005)


def test_a_restart_that_wins_at_its_very_end_has_its_shells():
    def mirrored(x):
        return misses([abs(x[0]), *x[1:]]) * (1 - 1e-14 * (x[0] < 0))

    first = np.vstack([in_shells(BEST, 2, seed) for seed in range(4)])
    result = evaluated(mirrored, np.vstack([first, in_shells(BEST, 2) * [-1, 1, 1]]), BOX | {"height": (-5, 5)})
    assert result.x[0] < 0
    assert result.standard_errors == pytest.approx(ERRORS, rel=1e-3)


def test_residuals_that_stand_still_do_not_pass_for_exact():
    """Three residuals that are never rounded would alone give a perfect Jacobian among the nearest points."""

    def with_priors(x):
        return np.hstack([printed(decay(TIMES, *x), 5) - SEEN, 1e-3 * (x - BEST)])

    result = evaluated(with_priors, in_shells(BEST, 2), count=33)
    assert result.standard_errors == pytest.approx(ERRORS * (27 / 30) ** 0.5, rel=0.02)


def test_constants_have_none_and_held_variables_are_unknown():
    def model(height, rate, floor, power, shift):
        return decay(TIMES**power + shift, height, rate, floor) - SEEN

    box = BOX | {"floor": (0.6, 2), "power": skerry.Integer(1, 2), "shift": 0.0}
    result = skerry.solve(skerry.Problem(model, box, by_name=True, residuals=30), budget=900, seed=1)
    _, held = curve_fit(lambda times, height, rate: decay(times, height, rate, 0.6), TIMES, SEEN, [2, 1])
    assert result.x[2:] == pytest.approx([0.6, 1, 0])
    assert result.covariance[:2, :2] == pytest.approx(held * 28 / 26, rel=0.01)
    assert result.standard_errors[2:] == pytest.approx([np.nan, np.nan, 0], nan_ok=True)


@pytest.mark.parametrize(
    ("model", "loose"),
    [(lambda x: misses([x[0], x[1] * x[3], x[2]]), [1, 3]), (lambda x: misses(x[:3]), [3])],
    ids=["a product", "unused"],
)
def test_what_the_data_cannot_fix_is_infinite_and_spoils_no_other(model, loose):
    errors = fitted(model, BOX | {"factor": (0.5, 2)}, budget=600).standard_errors
    wanted = np.append(ERRORS * (27 / 26) ** 0.5, np.inf)
    wanted[loose] = np.inf
    assert errors == pytest.approx(wanted, rel=0.01)


def test_as_many_variables_as_residuals_leave_no_estimate():
    assert fitted(lambda x: misses(x)[:3], count=3, budget=60).standard_errors.tolist() == [np.inf] * 3


def test_too_few_points_or_points_on_a_line_give_nan():
    assert np.isnan(fitted(budget=5).standard_errors).all()
    assert np.isnan(evaluated(misses, BEST + np.outer(0.5 ** np.arange(3, 40), [1, 0, 1])).standard_errors).all()


def test_the_bits_are_the_same_on_workers_after_a_stop_and_in_an_extension():
    def run(output, interrupt_at=(), budget=700, **settings):
        function = Recorder(misses, interrupt_at)
        return fitted(function, islands=2, budget=budget, output=output, **settings).covariance.tobytes()

    whole = run("whole.h5")
    assert np.isfinite(read("whole.h5", "result/standard_errors")).all()
    assert skerry.load("whole.h5").covariance.tobytes() == whole
    assert run("workers.h5", workers=2) == whole
    run("longer.h5", budget=333)
    assert run("longer.h5") == whole
    with pytest.raises(KeyboardInterrupt):
        run("stopped.h5", [555])
    assert run("stopped.h5") == whole


def test_reused_rows_alone_give_them():
    fitted(output="old.h5")
    result = fitted(reuse="old.h5", budget=1, seed=2)
    assert result.standard_errors == pytest.approx(ERRORS, rel=1e-3)


def test_other_problems_and_old_pickles_have_none():
    result = skerry.minimize(sphere, [(0, 1)], budget=5, output="run.h5")
    assert (skerry.load("run.h5").standard_errors, result.covariance) == (None, None)
    del vars(result)["standard_errors"], vars(result)["covariance"]
    assert pickle.loads(pickle.dumps(result)).standard_errors is None


def test_a_hundred_thousand_residuals_take_bounded_memory():
    times = np.linspace(0.1, 5, 100_000)
    seen = decay(times, 2, 1, 0.5) + 0.03 * np.random.default_rng(1).normal(size=len(times))
    tracemalloc.start()
    try:
        result = fitted(lambda x: decay(times, *x) - seen, count=len(times), algorithm="cma-es", budget=900)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 8 * shells.MOST_RESIDUALS < 8 * len(times) * result.nfev
    assert result.covariance == pytest.approx(curve_fit(decay, times, seen, [2, 1, 0.5])[1], rel=0.02)
