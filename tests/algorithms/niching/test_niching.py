"""The niching methods and their islands. The figures of 20 runs come from `skerry reproduce`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from launching import MODEL, Launch, calls, mpi, run, serial_bits, until
from support import ROOT, Recorder, bits, read

import skerry
from skerry import Migration
from skerry.algorithms import create
from skerry.algorithms.niching import neighbours
from skerry.algorithms.niching.base import Niching
from skerry.algorithms.niching.trials import three_below
from skerry.algorithms.registry import registered
from skerry.analysis.reproduction.runs import Call, Setup, perform
from skerry.islands.migration.exchange import REDISTRIBUTIONS
from skerry.islands.planning import make_plan
from skerry.problems.suites.niching import himmelblau

NAMES = [name for name, kind in registered().items() if issubclass(kind, Niching)]
REGROUP = Migration("complete", every=5, replace="regroup", lag=0)
seeds = st.integers(0, 10**6)


def evaluated(x, f):
    return skerry.Problem(sum, [(0, 1)] * x.shape[1])._form.population(x, np.reshape(f, (-1, 1)).astype(float))


def held(setup, accuracy, near, peaks="global", runs=2):
    score = Call("peaks-held", {"peaks": peaks, "accuracy": accuracy, "near": near})
    return np.mean([perform(setup, seed, [score])[score.key] for seed in range(1, runs + 1)])


def test_there_are_twenty_two_and_each_fills_its_population_of_workers():
    assert len(NAMES) == 22
    for name in NAMES:
        sizes = []

        def counted(x, sizes=sizes):
            sizes.append(len(x))
            return -himmelblau(x)

        skerry.minimize(counted, [(-6, 6)] * 2, vectorized=True, algorithm=name, population=30, budget=900, seed=1)
        assert np.median(sizes) >= 28, name


@pytest.mark.parametrize(
    ("good", "poor", "problem", "peaks", "accuracy", "near", "least", "most"),
    [
        ("ncde", "cde", "himmelblau", "global", 5e-4, 0.005, 3.5, 1.5),
        ("lips", "r3pso", "decreasing-maxima", "all", 1e-6, 0.01, 4, 2),
    ],
)
def test_neighbours_by_distance_hold_peaks_that_others_do_not(good, poor, problem, peaks, accuracy, near, least, most):
    good, poor = (Setup(algorithm=name, problem=problem, population=50, budget=10_000) for name in (good, poor))
    assert held(good, accuracy, near, peaks) >= least
    assert held(poor, accuracy, near, peaks) <= most


@pytest.mark.parametrize(
    ("name", "problem", "population", "peaks", "accuracy", "near", "least"),
    [
        ("nsde", "equal-maxima", 50, "global", 1e-6, 0.01, 4.5),
        ("msdesa", "uneven-maxima", 50, "global", 1e-6, 0.001, 4.5),
        ("nshde", "decreasing-maxima", 50, "all", 1e-6, 0.01, 4.5),
        ("dgcde", "shubert-2d", 60, "global", 0.05, 0.01, 7),
        ("r2pso-lhc-ls", "five-uneven-peak-trap", 50, "all", 0.05, 0.1, 3.5),
    ],
)
def test_the_population_holds_the_peaks(name, problem, population, peaks, accuracy, near, least):
    setup = Setup(algorithm=name, problem=problem, population=population, budget=10_000)
    assert held(setup, accuracy, near, peaks) >= least


def test_four_islands_hold_the_foxholes():
    setup = Setup(algorithm="ncde", problem="shekel-foxholes", population=50, islands=4, budget=30_000)
    assert held(setup, 1e-5, 0.05, "all", runs=1) >= 23


@pytest.mark.parametrize("name", NAMES)
def test_units_change_nothing_unless_distances_are_unscaled(name):
    def asked(factors, **settings):
        function = Recorder(lambda x: -himmelblau(x / factors))
        bounds = np.column_stack([-6 * factors, 6 * factors])
        skerry.minimize(function, bounds, algorithm=create(name, **settings), population=20, budget=500, seed=1)
        return np.array(function.seen) / factors

    plain, stretched = np.ones(2), np.array([2.0**-10, 2.0**20])  # powers of two scale without rounding
    assert (asked(plain) == asked(stretched)).all()
    blind = name in ("r2pso", "r3pso", "r2pso-lhc", "r3pso-lhc")  # these measure no distance
    assert (asked(plain, scaled=False) == asked(stretched, scaled=False)).all() == blind


@given(seeds, st.booleans())
def test_a_batch_crowds_as_its_trials_would_one_by_one(seed, grouped):
    rng = np.random.default_rng(seed)
    pool, groups = evaluated(rng.random((300, 2)), rng.integers(40, size=300)), np.arange(300) % (3 if grouped else 1)
    rows = list(range(9))
    for trial in range(9, 300):
        rivals = [place for place, row in enumerate(rows) if groups[row] == groups[trial]]
        rival = min(rivals, key=lambda place: np.linalg.norm(pool.x[rows[place]] - pool.x[trial]))
        if pool.f[trial, 0] < pool.f[rows[rival], 0]:
            rows[rival] = trial
    assert (neighbours.crowd(pool, pool.x, 9, groups if grouped else None).x == pool.x[rows]).all()


def test_donors_are_distinct_and_equally_likely():
    picks = three_below(np.full(24_000, 4), np.random.default_rng(1))
    triples, counts = np.unique(picks.T, axis=0, return_counts=True)
    assert len(triples) == 24 and all(len(set(triple)) == 3 for triple in triples)
    assert counts == pytest.approx(1000, abs=130)


@given(seeds, st.lists(st.integers(1, 9), min_size=2, max_size=7))
def test_regrouping_deals_every_member_once_into_parts_that_a_cut_separates(seed, sizes):
    rng = np.random.default_rng(seed)
    places = rng.random((sum(sizes), 3))
    order = REDISTRIBUTIONS["regroup"](places, sizes, rng)
    assert sorted(order) == list(range(len(places)))
    hands = np.split(places[order], np.cumsum(sizes)[:-1])
    for number, first in enumerate(hands):
        assert all((first.max(axis=0) < second.min(axis=0)).any() for second in hands[number + 1 :])


def test_regrouping_gives_each_island_a_peak_of_its_own():
    problem = skerry.problems.create("himmelblau")
    settings = {"algorithm": "ncde", "population": 20, "islands": 4, "budget": 4000, "seed": 1}
    shares = []
    for output, migration in (("regrouped.h5", REGROUP), ("ring.h5", None)):
        skerry.solve(problem, migration=migration, output=output, **settings)
        last = read(output, "evaluations/x").reshape(4, -1, 2)[:, -200:]
        peaks = [neighbours.distances(points, problem.optimum.x).argmin(axis=1) for points in last]
        shares.append(np.mean([np.bincount(each).max() / len(each) for each in peaks]))
    assert shares[0] > 0.7 > 0.5 > shares[1]


def test_default_migration():
    form = skerry.problems.create("himmelblau")._form
    plans = [make_plan(form, budget=9, seed=1, algorithm=name, islands=2) for name in ("lips", "dgcde")]
    assert [plan.exchange(0) for plan in plans] == [("random", "nearest"), ("all", "shuffle")]


@pytest.mark.parametrize("replace", ["worst", "survival", "random"])
def test_a_replacement_that_destroys_niches_is_refused(replace):
    function, migration = Recorder(sum), Migration(replace=replace)
    for name in NAMES:
        with pytest.raises(skerry.InputError, match=f'destroys the niches of {name}: .* Use replace="nearest"'):
            skerry.minimize(function, [(0, 1)], algorithm=["de", name], migration=migration, budget=500)
    assert not function.seen


@pytest.mark.parametrize(
    ("name", "settings", "complaint"),
    [
        ("sde", {"radius": 50}, "unit cube.*set scaled to false"),
        ("spso", {"radius": 0}, "radius must be above 0"),
        ("ncde", {"neighbours": 2}, "neighbours must be at least 3"),
        ("ncde", {"neighbours": 20, "population": 10}, "population of ncde must be at least 20"),
        ("nsde", {"population": 4}, "at least 5"),
        ("dgcde", {"population": 8}, "at least 9"),
        ("lips", {"boundary": "wrap"}, "unknown boundary"),
        ("r3pso-ls", {"batch": 0}, "batch must be at least 1"),
        ("nshde", {"scaled": "no"}, "true or false"),
    ],
)
def test_bad_settings_are_refused(name, settings, complaint):
    with pytest.raises(skerry.InputError, match=complaint):
        skerry.minimize(sum, [(0, 1000)], algorithm=create(name, **settings), budget=100)


@pytest.mark.parametrize("name", ["dgcde", "nsde", "nshde", "msdesa", "lips", "r3pso-ls"])
def test_each_kind_of_state_survives_regrouping_and_an_interruption(name):
    settings = {"algorithm": name, "population": [9, 12], "islands": 3, "budget": 1500, "seed": 2}
    settings["migration"] = Migration("complete", every=2, replace="regroup", lag=0)
    skerry.minimize(lambda x: -himmelblau(x), [(-6, 6)] * 2, output="whole.h5", **settings)
    function = Recorder(lambda x: -himmelblau(x), interrupt_at=[911])
    with pytest.raises(KeyboardInterrupt):
        skerry.minimize(function, [(-6, 6)] * 2, output="broken.h5", **settings)
    skerry.minimize(function, [(-6, 6)] * 2, output="broken.h5", **settings)
    assert read("whole.h5", "migrations/accepted").sum() > 0
    assert bits("broken.h5") == bits("whole.h5")


@mpi
def test_regrouped_niches_give_the_same_bits_on_four_ranks_and_after_a_kill():
    hills = "def hills(x):\n    note(x)\n    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2\n"
    Path("model.py").write_text(MODEL + hills)
    Path("job.toml").write_text(
        'algorithm = "ncde"\npopulation = 12\nislands = 4\nbudget = 2003\nseed = 5\ncheckpoint_seconds = 0.5\n'
        '[problem]\nfunction = "model.py:hills"\nbounds = [[-6, 6], [-6, 6]]\n'
        '[migration]\ntopology = "complete"\nreplace = "regroup"\nevery = 4\nlag = 0\n'
    )
    expected = serial_bits()
    Path("calls.log").unlink()
    with Launch("run", "job.toml", "--output", "killed.h5", ranks=4, environment={"DELAY": "0.01"}):
        until(lambda: len(calls()) > 700)
    assert not skerry.load("killed.h5").finished
    run("run", "job.toml", "--output", "killed.h5", "--workers", 2, environment={"DELAY": "0"})
    assert bits("killed.h5") == expected
    assert read("serial.h5", "migrations/accepted").sum() > 0 and len(read("serial.h5", "result/optima/x")) >= 4


def test_the_robot_arm_example_finds_the_four_poses_of_the_closed_form():
    shutil.copytree(ROOT / "examples/robot-arm", "arm", ignore=shutil.ignore_patterns("*.h5*"))
    assert "distinct optima, at (base, shoulder, elbow)" in run("run", "arm/job.toml")
    poses = []
    for reach in np.sqrt(0.3**2 + 0.45**2 - 0.15**2) * np.array([1, -1]):
        for elbow in np.arccos((reach**2 + 0.2**2 - 0.45**2 - 0.4**2) / (2 * 0.45 * 0.4)) * np.array([1, -1]):
            shoulder = np.arctan2(0.2, reach) - np.arctan2(0.4 * np.sin(elbow), 0.45 + 0.4 * np.cos(elbow))
            poses.append(np.degrees([np.arctan2(0.45, 0.3) - np.arctan2(0.15, reach), shoulder, elbow]))
    assert neighbours.distances(poses, skerry.load("arm/job.h5").optima.x[:4]).min(axis=1).max() < 0.1
    Path("arm/poses.png").unlink()
    run(program=["arm/draw.py"])
    assert Path("arm/poses.png").read_bytes().startswith(b"\x89PNG")
