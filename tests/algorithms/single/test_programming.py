"""Evolutionary programming, and the recurring multistage algorithm with its variants."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bare import Bare
from launching import Launch, calls, until, write_job
from launching import run as launch
from scipy import stats
from support import bits, read

import skerry
from skerry import Problem, problems
from skerry.algorithms import create
from skerry.algorithms.single.mixing import mixed, partners_by_distance
from skerry.algorithms.single.rmea import exploration_cost
from skerry.problems.suites.classic import rastrigin

FAMILY = ["cep", "fep", "ifep", "rmea", "ada-rmea", "smea", "naive-rmea"]


def flat(bounds):
    return Problem(lambda x: np.zeros(len(x)), bounds, vectorized=True)


def last_best(problem, name, generations, **settings):
    run = Bare(problem, name, published=True, **settings)
    for _ in range(generations):
        run.step()
    return run.state.population.f.min()


@pytest.mark.parametrize(("name", "laws"), [("cep", ["norm"]), ("fep", ["cauchy"]), ("ifep", ["norm", "cauchy"])])
@pytest.mark.parametrize(("published", "size"), [(True, 3), (False, 0.015 * 2e6)])
def test_children_follow_their_law_with_the_parents_step_size(name, laws, published, size):
    run = Bare(flat([(-1e6, 1e6)] * 20), name, initial=np.zeros((100, 20)), published=published).step()
    [children] = run.batches
    for law, steps in zip(laws, children.x.reshape(-1, 2000) / size, strict=True):
        assert stats.kstest(steps, law).statistic < 0.04


def test_step_sizes_change_by_one_factor_a_child_and_one_a_variable():
    run = Bare(flat([(-1e6, 1e6)] * 4), "cep", population=5000, published=True).step()
    expected = 1 / (2 * 4) + np.eye(4) / (2 * 4**0.5)
    assert np.cov(np.log(run.state.steps.T / 3)) == pytest.approx(expected, abs=0.025)


def test_ifep_keeps_only_the_better_of_two_siblings():
    run = Bare(problems.create("sphere"), "ifep").step()
    values = run.batches[0].f.reshape(2, -1)
    assert np.isin(values.min(axis=0), run.state.population.f).any()
    assert not np.isin(values.max(axis=0), run.state.population.f).any()


def test_fep_gives_its_published_sphere_mean():
    sphere = problems.create("sphere", dimension=30)
    assert 3e-4 < np.mean([last_best(sphere, "fep", 1500, seed=seed) for seed in range(2)]) < 9e-4


def test_rmea_beats_cep_on_shekel():
    shekel = problems.create("shekel-5")
    assert np.mean([last_best(shekel, "rmea", 100, seed=seed, stages=[10] * 3) for seed in range(30)]) < -8.8


def test_rmea_with_its_defaults_solves_the_sphere_off_centre():
    assert skerry.solve(problems.create("sphere", shift=1), algorithm="rmea", budget=100_000, seed=1).fun < 1e-3


def moved_run(name, origin, unit, **settings):
    """The values of a run on one problem, told in coordinates with another origin and other units."""
    bounds = np.column_stack([origin - 5 * unit, origin + 5 * unit])
    problem = Problem(lambda x: rastrigin((x - origin) / unit - 1), bounds, vectorized=True)
    stages = {"stages": [2, 2, 2]} if "rmea" in name else {}
    return Bare(problem, name, budget=600, population=40, **stages, **settings).values(600)


@pytest.mark.parametrize("name", [*FAMILY, "pros", "tros", "qros", "rwbs", "ehrwbs"])
def test_by_default_neither_the_origin_nor_the_units_matter(name):
    moved = moved_run(name, np.array([100, -7, 0.01, 3e4]), np.array([1, 0.3, 1e-3, 500]))
    assert moved == pytest.approx(moved_run(name, np.zeros(4), np.ones(4)), rel=1e-6)


def test_the_published_rmea_depends_on_the_origin():
    moved, centred = (moved_run("rmea", np.full(4, origin), np.ones(4), published=True) for origin in (100.0, 0.0))
    assert moved[:120] == pytest.approx(centred[:120])  # the conventional stage
    assert moved[120:] != pytest.approx(centred[120:], rel=0.01)


@pytest.mark.parametrize("farthest", [True, False])
def test_partners_are_the_nearest_or_farthest_others(farthest):
    places = np.random.default_rng(1).random((1100, 2))
    found = partners_by_distance(places, 3, farthest=farthest)
    for row in (0, 999, 1000, 1099):
        order = np.linalg.norm(places - places[row], axis=1).argsort()
        assert set(found[row]) == set(order[-3:] if farthest else order[1:4])


def looped_child(x, partners, reach, rng, proportional):
    """The thesis's six operators, one variable at a time."""
    child, kind, complete = x.copy(), rng.integers(3), rng.random() < 0.5
    partner = partners[rng.integers(len(partners))]
    for j in range(len(x)) if complete else rng.integers(len(x), size=rng.integers(1, len(x))):
        partner = partners[rng.integers(len(partners))] if complete else partner
        if kind == 2:
            step = (reach if complete else np.abs(x[j] - partners[:, j]).mean()) * rng.standard_normal()
            child[j] += child[j] * step if proportional else step
        else:
            child[j] += (rng.random() if kind else 1) * (partner[j] - child[j])
    return child


@pytest.mark.parametrize(("proportional", "start"), [(False, 0.0), (True, 8.0)])
def test_the_operators_in_bulk_have_the_law_of_the_thesis_loops(proportional, start):
    rng, count = np.random.default_rng(1), 6000
    x = np.vstack([np.full(5, 1.0), np.full(5, -4.0), np.full((count, 5), start)])
    ours = mixed(x, np.tile([0, 1], (len(x), 1)), np.full(x.shape, 0.1), rng, proportional=proportional)[0][2:] - start
    theirs = np.array([looped_child(x[2], x[:2], 0.1, rng, proportional) for _ in range(count)]) - start
    for feature in (np.sum, np.max, np.ptp, np.linalg.norm, np.count_nonzero):
        assert stats.ks_2samp(feature(ours, axis=1), feature(theirs, axis=1)).statistic < 0.035


@pytest.mark.parametrize(("reading", "deviation"), [("prose", 0.05 * 10), ("pseudo-code", 0.05 * 10 * 10)])
def test_the_pseudo_code_multiplies_a_step_by_the_variable_once_more(reading, deviation):
    """Among equal members, only the complete mutation moves anything."""
    settings = {"stage": "exploitation", "population": 600, "published": True, "reading": reading}
    run = Bare(flat([(-1e3, 1e3)] * 10), "island-rmea", initial=np.full((600, 10), 10), **settings).step()
    steps = run.batches[0].x - 10
    assert steps[steps != 0].std() == pytest.approx(deviation / 3**0.5, rel=0.15)  # a uniform share of it


def stage_of(run):
    """Tells the next generation's stage from what it does: only one climbs, and only one adapts step sizes."""
    steps = run.state.steps
    return "r" if len(run.step().batches) > 1 else "t" if run.state.steps is steps else "c"


def test_the_stages_recur():
    run = Bare(problems.create("sphere"), "rmea", stages=[1, 3, 2])
    assert "".join(stage_of(run) for _ in range(13)) == "crrrttcrrrttc"


@pytest.mark.parametrize(("stage", "letter"), [("conventional", "c"), ("exploration", "r"), ("exploitation", "t")])
def test_an_island_keeps_to_its_stage(stage, letter):
    run = Bare(problems.create("sphere"), "island-rmea", stage=stage)
    assert {stage_of(run) for _ in range(35)} == {letter}


def test_the_stage_islands_trade_round_the_cycle_with_equal_bits_through_a_kill_on_any_workers():
    write_job(budget=600, top="checkpoint_seconds = 0.1")
    job = Path("job.toml")
    job.write_text(job.read_text().replace('"de"', '"island-rmea"').replace("[8, 12]", "5").split("[migration]")[0])
    launch("run", "job.toml", "--output", "serial.h5", environment={"DELAY": "0"})
    routes = set(zip(read("serial.h5", "migrations/source"), read("serial.h5", "migrations/island"), strict=True))
    assert routes == {(0, 1), (1, 2), (2, 0)}
    assert read("serial.h5", "migrations/accepted").sum() >= 3
    Path("calls.log").unlink()
    with Launch("run", "job.toml", "--workers", 3, environment={"DELAY": "0.01"}):
        until(lambda: len(calls()) >= 350)
    saved, made = skerry.load("job.h5").nfev, len(calls())
    launch("run", "job.toml", "--workers", 2, environment={"DELAY": "0"})
    assert len(calls()) - made == 600 - saved
    assert bits("job.h5") == bits("serial.h5")


def test_smea_gives_each_stage_a_third_of_the_generations_that_its_budget_buys():
    budget = round(100 * (1 + 4 * (2 + exploration_cost(10))))
    sequence = ["exploration", "exploitation", "conventional"]
    run = Bare(problems.create("sphere"), "smea", budget=budget, sequence=sequence)
    assert "".join(stage_of(run) for _ in range(14)) == "rrrrttttcccccc"


@pytest.mark.parametrize("published", [True, False])
def test_only_the_published_exploration_can_make_a_member_worse(published):
    run = Bare(problems.create("rastrigin", dimension=30), "rmea", stages=[1, 40, 1], published=published).step()
    cost, worse = [], 0
    for _ in range(40):
        before = run.state.population.f
        cost.append(sum(map(len, run.step().batches)) / 100)
        worse += (run.state.population.f > before).sum()
    assert bool(worse) == published
    # The default form does not pay for a try that moves nothing.
    assert (6.85 if published else 6) < np.mean(cost) < 7.3
    assert exploration_cost(30) == pytest.approx(7.07, abs=0.005)


@pytest.mark.parametrize(
    ("gain", "lengths", "expected"),
    [(100, (30, 30, 30), (33, 27, 27)), (1, (30, 30, 30), (30.08, 29.96, 29.96)), (100, (49, 10.5, 20), (50, 10, 18))],
)
def test_ada_rmea_lengthens_the_stage_that_gained_most(gain, lengths, expected):
    run = Bare(flat([(0, 1)] * 2), "ada-rmea", gain=gain)
    run.state = replace(run.state, age=int(np.rint(lengths).sum()) - 1, lengths=lengths, progress=(0.12, 0, 0))
    assert run.step().state.lengths == pytest.approx(expected)


def test_ada_rmea_measures_a_stage_by_its_relative_gain_a_generation_even_below_zero():
    run = Bare(problems.create("schwefel-2-26"), "ada-rmea", stages=[4, 5, 6])
    before, after = run.state.population.f.min(), [run.step() for _ in range(4)][-1].state.population.f.min()
    assert after < before < 0
    assert run.state.progress == pytest.approx(((after / before - 1) / 4, 0, 0))


@pytest.mark.parametrize(
    ("name", "settings", "complaint"),
    [
        ("cep", {"first_step": 3}, "at most 1"),
        ("cep", {"least_step": 0.1}, "below least_step"),
        ("fep", {"opponents": 0}, "opponents"),
        ("rmea", {"stages": 30}, "three stages"),
        ("rmea", {"stages": [30, 0, 30]}, "at least 1"),
        ("rmea", {"population": 1}, "at least 2"),
        ("rmea", {"reading": "pseudocode", "published": True}, "Did you mean 'pseudo-code'"),
        ("rmea", {"reading": "pseudo-code"}, "Set published to true"),
        ("naive-rmea", {"reading": "pseudo-code", "published": True}, "only one reading"),
        ("island-rmea", {"stage": "cep"}, "conventional"),
        ("ada-rmea", {"gain": -1}, "gain"),
        ("smea", {"sequence": ["exploration"] * 3}, "each stage once"),
    ],
)
def test_bad_settings_are_refused(name, settings, complaint):
    with pytest.raises(skerry.InputError, match=complaint):
        create(name, **settings)
