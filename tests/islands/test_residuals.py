"""Every population that a fit's algorithm is sent has its residuals."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from support import Recorder, bits

import skerry
from skerry.algorithms import Population, Solves, registry
from skerry.algorithms.defaults.one_objective.portfolio import Portfolio
from skerry.islands import memo
from skerry.islands.island import Island
from skerry.islands.stepping import SteppingIsland
from skerry.islands.streaming import StreamingIsland
from skerry.runs.reuse.gathering import reused_rows

TIMES = np.linspace(0, 2, 7)
BOX = {"height": (0, 4), "rate": (0, 3)}
METHODS = [name for name, kind in registry.registered().items() if Solves.ONE_OBJECTIVE in kind.solves]


def misses(x):
    return np.full(7, np.nan) if x[0] > 3.5 else x[0] * np.exp(-x[1] * TIMES) - 2 * np.exp(-TIMES)


def check(points, island):
    whole = island._form.variables.discrete.any()
    assert points.residuals.shape == (len(points), 7)
    assert np.isinf(points.residuals[points.failed]).all()
    good = points[~points.failed]
    assert good.residuals.tolist() == [misses(x).tolist() for x in (good.x.round() if whole else good.x)]
    assert good.f[:, 0].tolist() == (good.residuals**2).sum(axis=1).tolist()


@pytest.fixture
def sent(monkeypatch):
    """Checks the answers, the migrants and the async schedule's trials, and counts their points."""
    counts = {"answers": 0, "migrants": 0}
    steps, accepted, take_in = SteppingIsland._algorithm_step, StreamingIsland._accepted, Island._take_in

    def step(island):
        inner, answer = steps(island), None
        while True:
            answer = yield inner.send(answer)
            check(answer, island)
            counts["answers"] += len(answer)

    def accept(island, state, members, trials):
        check(trials, island)
        check(state.population, island)
        counts["answers"] += len(trials)
        return accepted(island, state, members, trials)

    def tell(method, state, lane, results, search, rng, tell=Portfolio.tell):
        check(results, SimpleNamespace(_form=search.form))
        counts["answers"] += len(results)
        return tell(method, state, lane, results, search, rng)

    def migrate(island):
        for points in filter(len, island.migrator._inbox.values()):
            check(points, island)
            counts["migrants"] += len(points)
        return take_in(island)

    monkeypatch.setattr(SteppingIsland, "_algorithm_step", step)
    monkeypatch.setattr(StreamingIsland, "_accepted", accept)
    monkeypatch.setattr(Portfolio, "tell", tell)
    monkeypatch.setattr(Island, "_take_in", migrate)
    return counts


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_answers_and_migrants_of_every_method(method, sent):
    problem = skerry.Problem(misses, BOX, residuals=7, require="rate < 2.5")
    part = registry.create(method).prepared(problem._form) if method != "auto" else None
    islands = 2 * len(part.ensemble()) if part else 2
    budget = islands * max(150, 4 * part.generation if part else 0)
    migration = skerry.Migration(every=1, replace="nearest")
    result = skerry.solve(problem, algorithm=method, islands=islands, migration=migration, budget=budget, seed=1)
    assert result.fun == (misses(result.x) ** 2).sum()
    assert sent["answers"] > 0
    assert sent["migrants"] > 0 or method == "auto-niching"  # it sends only optima that it has finished


@pytest.mark.parametrize("schedule", ["sync", "async"])
def test_rows_from_the_memo_and_from_other_runs(schedule, sent):
    grid = {"height": skerry.Integer(0, 4), "rate": skerry.Integer(0, 30)}
    problem = skerry.Problem(misses, grid, residuals=7, require="rate != 2")
    skerry.solve(problem, algorithm="de", population=8, budget=30, seed=1, output="old.h5")
    skerry.solve(problem, algorithm="de", population=8, budget=10, seed=2, reuse="old.h5", schedule=schedule)
    assert sent["answers"] > 40


def test_a_resumed_state_and_memo_have_them(sent):
    def run(output, interrupt_at=()):
        problem = skerry.Problem(Recorder(misses, interrupt_at), BOX, residuals=7)
        return skerry.solve(problem, budget=200, islands=2, seed=1, output=output)

    whole = run("whole.h5")
    with pytest.raises(KeyboardInterrupt):
        run("run.h5", [130])
    assert run("run.h5").fun == whole.fun
    assert bits("run.h5") == bits("whole.h5")


def test_reused_rows_give_margins_and_residuals_even_outside_the_bounds():
    def model(x):
        return {"level": x[0] * TIMES}

    goals = {"residuals": "level - seen", "constraints": ["level <= 4"]}
    old = skerry.Problem(model, [(0, 4)], data={"seen": TIMES}, **goals)
    skerry.solve(old, budget=2, initial=[[1], [3]], algorithm="de", output="old.h5")
    new = skerry.Problem(model, [(0, 2)], data={"seen": 2 * TIMES}, **goals)
    with pytest.warns(UserWarning, match="cannot win"):
        points = reused_rows(new, "old.h5", None).points(new._form, np.array([1, 0]))
    assert points.residuals == pytest.approx(np.array([TIMES, -TIMES]))
    assert points.margins == pytest.approx(np.array([3 * TIMES, TIMES]) / 4 - 1)


def test_a_population_carries_them_and_fills_short_rows():
    def points(*rows):
        f = (np.array(rows) ** 2).sum(axis=1, keepdims=True)
        plain = Population(f, f, f[:, :0], np.where(np.isinf(f[:, 0]), np.inf, 0))
        return dataclasses.replace(plain, residuals=np.array(rows))

    both = Population.join([points([1.0, 2.0]), points([3.0], [np.inf])])
    assert both.residuals.tolist() == [[1, 2], [3, 0], [np.inf, np.inf]]
    assert both.replaced([2], points([5.0, 6.0]))[1:].at(both.x[:2]).residuals.tolist() == [[3, 0], [5, 6]]


def test_the_memo_of_long_residuals_stays_small(monkeypatch):
    sizes, trim = [], memo.Memo.trim
    monkeypatch.setattr(memo, "MOST_RESIDUALS", 7 * 60)
    monkeypatch.setattr(memo.Memo, "trim", lambda self: (trim(self), sizes.append(len(self))))
    skerry.solve(skerry.Problem(misses, BOX, residuals=7), budget=300, seed=1)
    assert 30 <= max(sizes) <= 60
