"""Multiple exponential recombination, in `de` and `sade`."""

import numpy as np
import pytest
from support import Recorder, sphere

import skerry
from skerry.algorithms import create
from skerry.algorithms.single.de import STRATEGIES
from skerry.algorithms.variation import multiple_exponential_mask
from skerry.islands.planning import make_plan


def masks(count, dimension, rate, **options):
    return multiple_exponential_mask(count, dimension, rate, 10, np.random.default_rng(1), **options)


def walked_mask(dimension, rate, rng):
    """The published loop, draw by draw."""
    chances = {True: 10 * rate / (10 * rate + 1), False: 10 * (1 - rate) / (10 * (1 - rate) + 1)}
    mask, mutant = [], True
    while len(mask) < dimension:
        if rng.random() <= chances[mutant]:
            mask.append(mutant)
        else:
            mutant = not mutant
    return np.roll(mask, rng.integers(dimension))


def test_the_mutant_share_and_the_chance_of_a_split_are_the_published_ones():
    mask = masks(100_000, 50, 0.5, allow_empty=True)
    assert mask.mean() == pytest.approx(0.525, abs=0.005)
    assert (mask[:, 0] != mask[:, 1]).mean() == pytest.approx(0.150, abs=0.007)
    assert (mask[:, 0] != mask[:, 25]).mean() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("rate", [0.1, 0.8])
def test_every_mask_is_as_likely_as_in_the_published_loop(rate):
    rng, count = np.random.default_rng(2), 10_000
    walked = np.array([walked_mask(4, rate, rng) for _ in range(count)])
    ours, theirs = (
        np.bincount(table @ [1, 2, 4, 8], minlength=16) for table in (masks(count, 4, rate, allow_empty=True), walked)
    )
    assert (np.abs(ours - theirs) <= 4 * np.sqrt(ours + theirs)).all()


def test_each_row_has_its_own_rate():
    mask = masks(3000, 20, np.tile([0.0, 1.0], 1500))
    assert (mask[::2].sum(axis=1) == 1).all()
    assert mask[1::2].all()


@pytest.mark.parametrize("name", ["de", "sade"])
def test_a_trial_copies_its_target_only_if_allowed(name):
    for allowed in (False, True):
        function = Recorder(sphere)
        algorithm = create(name, crossover="mer", allow_copies=allowed)
        skerry.minimize(function, [(-1, 1)] * 2, algorithm=algorithm, budget=200, seed=1)
        targets, trials = np.split(np.array(function.seen), 2)
        assert (targets == trials).all(axis=1).any() == allowed


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_takes_runs_of_neighbours_and_converges(strategy):
    function = Recorder(sphere)
    algorithm = create("de", strategy=strategy, crossover="mer", population=40)
    result = skerry.minimize(function, [(-1, 1)] * 12, algorithm=algorithm, budget=4000, seed=1)
    kept = np.equal(function.seen[:40], function.seen[40:80])
    assert (kept[:, 1:] != kept[:, :-1]).mean() < 0.25  # binomial crossover gives 0.5
    assert result.fun < np.min([sphere(x) for x in function.seen[:40]]) / 10


def test_mer_beats_binomial_crossover_fourfold_where_neighbours_are_linked():
    problem = skerry.problems.create("cec2005-f2", dimension=50)
    mer, binomial = (
        skerry.solve(problem, algorithm=create("de", crossover=crossover), budget=500_000, seed=1).fun + 450
        for crossover in ("mer", "binomial")
    )
    assert 5.38e3 - 3 * 983 < mer < 5.38e3 + 3 * 983  # the published mean and deviation
    assert binomial > 4 * mer


def test_sade_learns_low_rates_where_variables_are_separate_and_high_ones_where_they_are_linked():
    def learned_rate(name, seed):
        problem = skerry.problems.create(name, dimension=20)
        plan = make_plan(problem._form, budget=10**6, seed=seed, algorithm=create("sade", learning_period=10))
        algorithm, search, rng, state = plan.algorithms[0], plan.search(0), plan.generator(0), None
        for _ in range(150):
            step = algorithm.start(search, rng) if state is None else algorithm.step(state, search, rng)
            points = next(step)
            with pytest.raises(StopIteration) as end:
                step.send(plan.form.population(points, problem.function(points)[:, None]))
            state = end.value.value
        assert state.chances.sum() == pytest.approx(1)
        assert np.ptp(state.chances) > 0.02
        return np.median(state.mean_rates[:3])  # of the strategies that cross

    separate, linked = ([learned_rate(name, seed) for seed in range(9)] for name in ("rastrigin", "schwefel-1-2"))
    assert np.median(separate) < 0.2
    assert np.median(linked) > 0.5  # in about a third of the runs it stays low


@pytest.mark.parametrize(
    ("name", "setting"),
    [("de", {"crossover": "exp"}), ("de", {"segment_length": 0}), ("sade", {"learning_period": 0})],
)
def test_bad_settings_are_refused(name, setting):
    with pytest.raises(skerry.InputError, match=next(iter(setting))):
        create(name, **setting)
