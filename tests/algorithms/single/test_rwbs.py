"""Repeated weighted boosting search, its discrete forms and its constraint methods."""

import numpy as np
import pytest
from bare import Bare

import skerry
from skerry import Integer, Problem, problems
from skerry.algorithms import boosting, create
from skerry.problems.suites.classic import ackley, sphere

PUBLISHED = {"pairs": 1, "offset_free": False}
TRIANGLE = [[0, 0], [2, 0], [0, 4]]


def square(function, side=10, **options):
    return Problem(function, [(-side, side)] * 2, vectorized=True, **options)


def plane(x):
    """Costs 1, 2 and 5 at the corners of the triangle."""
    return 1 + x[:, 0] / 2 + x[:, 1]


def half_plane(x):
    """The optimum is 0.5, at (0.5, 0.5)."""
    return np.column_stack([sphere(x), 1 - x.sum(axis=1)])


def test_one_step_worked_by_hand():
    weights = boosting.reweighed(np.full(3, 1 / 3), np.array([1.0, 2, 5]), offset_free=False)
    assert weights == pytest.approx([0.381081, 0.349453, 0.269465], abs=1e-6)
    run = Bare(square(plane), "rwbs", population=3, initial=TRIANGLE, **PUBLISHED).step()
    assert run.batches[0].x == pytest.approx(np.array([[0.698906, 1.077861], [-0.698906, -1.077861]]), abs=1e-6)


def test_the_winner_of_a_pair_replaces_the_worst_member_even_if_it_is_worse():
    def pits(x):
        return np.where((x == np.rint(x)).all(axis=1), plane(x), 50 + x[:, 0])

    run = Bare(square(pits), "rwbs", population=3, initial=TRIANGLE, **PUBLISHED).step()
    assert run.batches[1].x[0, 1] < 0  # the mirror has taken the place of (0, 4), and pulls the next mean down


@pytest.mark.parametrize(
    ("settings", "sizes"),
    [
        (PUBLISHED | {"stop_distance": 0}, [2] * 15 + [10]),
        ({"stop_distance": 0}, [8] * 15 + [10]),
        ({"stop_distance": 2}, [8, 10]),
        ({"pairs": 16, "steps": 2}, [32, 32, 43]),
    ],
)
def test_a_generation_is_its_steps_and_then_fresh_members_beside_the_best(settings, sizes):
    run = Bare(square(ackley), "rwbs", **settings)
    best = min(batch.f.min() for batch in run.batches + run.step().batches[:-1])
    assert [len(batch) for batch in run.batches] == sizes
    assert run.state.population.f[0] == best


def test_many_pairs_stay_as_far_apart_as_few():
    def spread(pairs, seed):
        means = Bare(problems.create("sphere"), "rwbs", pairs=pairs, steps=1, seed=seed).step().batches[0].x[:pairs]
        return np.sqrt(np.mean((means[1:] - means[0]) ** 2))

    assert spread(64, 1) == pytest.approx(np.mean([spread(4, seed) for seed in range(10)]), rel=0.3)


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("rwbs", square(ackley)),
        ("nnrwbs", Problem(lambda x: ackley(x / 100), [Integer(-1000, 1000)] * 2, vectorized=True)),
    ],
)
def test_the_mean_curve_on_ackley_crosses_where_the_paper_says(name, problem):
    """The paper has 253. With frozen weights it takes 1,300 evaluations, and without the mirror 800."""
    values = [Bare(problem, name, seed=seed, **PUBLISHED).values(430) for seed in range(100)]
    curve = np.minimum.accumulate(values, axis=1).mean(axis=0)
    assert curve[199] > 0.05 >= curve[-1]


def test_the_defaults_solve_ackley_plus_1000_off_centre():
    errors = []
    for seed in range(15):
        moved = problems.create("ackley", dimension=2, shift=seed).function
        problem = square(lambda x, moved=moved: moved(x) + 1000, 32)
        errors.append(skerry.solve(problem, algorithm="rwbs", budget=800, seed=seed).fun - 1000)
    assert np.median(errors) < 0.05


@pytest.mark.parametrize("name", ["rwbs", "nnrwbs", "ehrwbs"])
@pytest.mark.parametrize("offset", [1000, -30])
def test_a_constant_added_to_the_objective_changes_only_the_published_form(name, offset):
    def values(offset, **settings):
        return Bare(square(lambda x: ackley(x) + offset), name, **settings).values(300) - offset

    assert values(offset) == pytest.approx(values(0), abs=1e-7)
    assert values(offset, offset_free=False) != pytest.approx(values(0, offset_free=False), abs=0.1)


@pytest.mark.parametrize("offset_free", [True, False])
@pytest.mark.parametrize(
    "costs", [[0, 0, 0], [-1, 0, 1], [-1, 0, 1 + 1e-9], [1, 2, np.inf], [np.inf] * 3, [-1.7e308, 0, 1.7e308]], ids=str
)
def test_weights_stay_weights_on_any_costs(costs, offset_free):
    weights = np.full(3, 1 / 3)
    for _ in range(50):
        weights = boosting.reweighed(weights, np.array(costs, dtype=float), offset_free=offset_free)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert not offset_free or weights[0] >= weights[1] >= weights[2]


@pytest.mark.parametrize(("name", "snapped"), [("rwbs", False), ("nnrwbs", True), ("ehrwbs", True)])
def test_the_discrete_forms_hold_members_on_the_grid_and_leave_real_variables_alone(name, snapped):
    run = Bare(Problem(lambda x: sphere(x - 0.3), [Integer(-9, 9), (-9, 9)], vectorized=True), name).step()
    x = np.vstack([batch.x for batch in run.batches])
    assert (x == np.rint(x)).all(axis=0).tolist() == [snapped, False]


def test_the_hull_adds_only_corners_that_are_not_members():
    run = Bare(square(plane), "ehrwbs", population=3, initial=TRIANGLE).step()
    assert run.batches[0].x.tolist() == [[2, 4]]


@pytest.mark.parametrize(("dimension", "limit", "corners"), [(3, 3, 8), (4, 3, 2), (4, 4, 16)])
def test_the_hull_has_all_corners_only_in_few_dimensions(dimension, limit, corners):
    run = Bare(problems.create("sphere", dimension=dimension), "ehrwbs", population=60, all_corners_up_to=limit)
    x, asked = run.state.population.x, run.step().batches[0].x
    assert len(np.unique(asked, axis=0)) == len(asked) == corners
    assert ((asked == x.min(axis=0)) | (asked == x.max(axis=0))).all()


@pytest.mark.parametrize(
    ("method", "error"), {"feasibility": 0.1, "death": 0.1, "penalty": 0.1, "repair": 0.002}.items()
)
def test_each_constraint_method_finds_an_optimum_on_the_boundary(method, error):
    algorithm = create("rwbs", constraints=method)
    problem = square(half_plane, 5, inequalities=1)
    results = [skerry.solve(problem, algorithm=algorithm, budget=1000, seed=seed) for seed in range(11)]
    assert all(result.feasible for result in results)
    assert 0.5 <= np.median([result.fun for result in results]) < 0.5 + error


def test_repair_moves_an_infeasible_point_onto_the_boundary():
    problem = square(half_plane, 5, inequalities=1)
    run = Bare(problem, "rwbs", population=3, initial=[[1, 0.5], [4, 4], [2, 5]], constraints="repair").step()
    pair, repaired = run.batches[:2]
    assert (pair.violation > 0).tolist() == [False, True]
    assert -1e-5 < repaired.g.item() <= 0


def test_a_best_member_on_the_boundary_is_the_repair_of_its_mirror_and_costs_nothing():
    problem = square(half_plane, 5, inequalities=1)
    run = Bare(problem, "rwbs", population=3, initial=[[1, 0], [4, 4], [2, 5]], constraints="repair", steps=3).step()
    assert [len(batch) for batch in run.batches[:3]] == [2, 2, 2]
    assert run.batches[2].x == pytest.approx(np.array([[1, 0], [1, 0]]))  # its copies have replaced both others


@pytest.mark.parametrize(("method", "redraws"), [("death", True), ("repair", True), ("feasibility", False)])
def test_infeasible_random_members_are_redrawn(method, redraws):
    run = Bare(square(half_plane, 5, inequalities=1), "rwbs", population=200, steps=1, constraints=method).step()
    assert np.mean(run.state.population.violation > 0) == pytest.approx(0.595**4 if redraws else 0.595, abs=0.1)


def test_the_penalty_decides_between_objective_and_violation():
    def kept(penalty):
        run = Bare(square(half_plane, 5, inequalities=1), "rwbs", constraints="penalty", penalty=penalty)
        return [run.step() for _ in range(5)][-1].state.population.x[0]

    assert kept(0.2) == pytest.approx([0.1, 0.1], abs=0.02)
    assert kept(10).sum() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("method", ["death", "repair"])
def test_equalities_are_refused_where_random_points_must_be_feasible(method):
    with pytest.raises(skerry.InputError, match="penalty"):
        skerry.solve(square(half_plane, equalities=1), algorithm=create("rwbs", constraints=method), budget=100)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"pairs": 5, "population": 5}, "Lower pairs"),
        ({"population": 1}, "at least 2"),
        ({"steps": 0}, "steps"),
        ({"stop_distance": -1}, "stop_distance"),
        ({"constraints": "repare"}, "Did you mean 'repair'"),
        ({"penalty": 0}, "above 0"),
        ({"all_corners_up_to": 30}, "at most 12"),
    ],
)
def test_bad_settings_are_refused(settings, complaint):
    with pytest.raises(skerry.InputError, match=complaint):
        create("ehrwbs", **settings)
