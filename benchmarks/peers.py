"""Runs Skerry and its peers on one task in the same way. The task counts evaluations, so no library scores itself."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import skerry

TOLERANCE = 1e-4  # of equalities


@dataclass
class Task:
    """`function` takes one point a row, and gives the objective, the inequalities and the equalities as columns."""

    name: str
    function: Callable
    bounds: list
    target: float
    inequalities: int = 0
    equalities: int = 0
    integers: list = field(default_factory=list)  # their columns

    @property
    def integrality(self):
        return np.isin(np.arange(len(self.bounds)), self.integers)

    def limits(self, values):
        """Columns that are at most 0 at a feasible point."""
        split = 1 + self.inequalities
        return np.hstack([values[:, 1:split], np.abs(values[:, split:]) - TOLERANCE])

    def values(self, x):
        with np.errstate(all="ignore"):
            return np.reshape(self.function(x), (len(x), -1))

    def problem(self, function=None):
        shape = {"inequalities": self.inequalities, "equalities": self.equalities, "integrality": self.integrality}
        return skerry.Problem(function or self.values, self.bounds, tolerance=TOLERANCE, vectorized=True, **shape)


class Over(BaseException):
    """The budget is spent or the target reached. No library catches this."""


class Meter:
    def __init__(self, task, budget):
        self.task, self.budget, self.spent, self.scores = task, budget, 0, []

    def note(self, x):
        values = self.task.values(x)
        good = (self.task.limits(values) <= 0).all(axis=1) & np.isfinite(values[:, 0])
        self.scores.append(np.where(good, values[:, 0], np.inf))
        self.spent += len(x)
        return values

    def __call__(self, x):
        """For the peers, which get rounded integers, and a large number in place of NaN."""
        if self.spent >= self.budget or (self.scores and self.scores[-1].min() <= self.task.target):
            raise Over
        x = np.atleast_2d(x)
        values = self.note(np.where(self.task.integrality, np.rint(x), x) if self.task.integers else x)
        return np.where(np.isfinite(values), values, 1e100)


def skerry_with(**settings):
    def run(meter, seed):
        task = meter.task
        skerry.solve(task.problem(meter.note), budget=meter.budget, target=task.target, seed=seed, **settings)

    return run


def scipy_de(meter, seed):
    """The defaults, but a generation at a time and with no tolerance, restarted until the budget is spent."""
    from scipy.optimize import NonlinearConstraint, differential_evolution

    task, rng = meter.task, np.random.default_rng(seed)
    settings = {"vectorized": True, "updating": "deferred", "tol": 0, "polish": False, "maxiter": 10**9}
    constrained, paid = task.inequalities or task.equalities, set()

    def limits(x):
        # SciPy asks for a point's constraints, at times again, and then for its objective: all one evaluation.
        points = x.T.reshape(-1, len(task.bounds))
        if new := [point for point in points if point.tobytes() not in paid]:
            meter(np.array(new))
        paid.update(point.tobytes() for point in points)
        return task.limits(task.values(points)).T

    def objective(x):
        return (task.values if constrained else meter)(x.T)[:, 0] if x.size else np.empty(0)

    if constrained:
        # A population that has stopped making new points would never spend the budget.
        counts = [0, 0]
        settings["callback"] = lambda intermediate_result: counts.append(len(paid)) or counts[-1] == counts[-3]
        settings["constraints"] = NonlinearConstraint(limits, -np.inf, 0)
    while True:
        differential_evolution(objective, task.bounds, integrality=task.integrality, rng=rng, **settings)


def pycma(meter, seed):
    """IPOP restarts from random points in the box scaled to a cube. Constraints go to its augmented Lagrangian."""
    import cma

    task, rng, size = meter.task, np.random.default_rng(seed), None
    low, high = np.array(task.bounds, dtype=float).T
    whole = task.integrality
    # Integers keep their own unit, which the library rounds to.
    origin, unit = np.where(whole, 0, low), np.where(whole, 1, high - low)
    first, last = (low - origin) / unit - 0.49 * whole, (high - origin) / unit + 0.49 * whole
    options = {"bounds": [first, last], "verbose": -9, "tolfun": 1e-13, "tolx": 1e-12}
    if task.integers:
        options |= {"integer_variables": task.integers, "CMA_stds": last - first}
    known = {}
    while True:
        start = first + (last - first) * rng.uniform(0.1, 0.9, len(low))
        more = {"seed": int(rng.integers(1, 2**31))} | ({"popsize": 2 * size} if size else {})
        strategy = cma.CMAEvolutionStrategy(start, 0.2, options | more)
        size, merit = strategy.popsize, None
        if task.inequalities or task.equalities:
            merit = cma.ConstrainedFitnessAL(lambda x: known[id(x)][0], lambda x: known[id(x)][1], logging=0)
        while not strategy.stop():
            points = strategy.ask()
            values = meter(origin + unit * np.array(points))
            if merit:
                known.clear()
                known.update(zip(map(id, points), zip(values[:, 0], task.limits(values), strict=True), strict=True))
                strategy.tell(points, [merit(x) for x in points])
                merit.update(strategy)
            else:
                strategy.tell(points, values[:, 0].tolist())


def cobyqa(meter, seed):
    """In the unit cube: from its middle, and then from random points until the budget is spent."""
    from scipy.optimize import NonlinearConstraint, minimize

    task, rng, known = meter.task, np.random.default_rng(seed), {}
    low, high = np.array(task.bounds, dtype=float).T

    def values(place):
        if (key := place.tobytes()) not in known:
            known[key] = meter(low + (high - low) * place.clip(0, 1))
        return known[key]

    limits = [NonlinearConstraint(lambda place: task.limits(values(place))[0], -np.inf, 0)]
    settings = {"bounds": [(0, 1)] * len(low), "constraints": limits if task.inequalities or task.equalities else ()}
    options = {"initial_tr_radius": 0.2, "final_tr_radius": 1e-8}
    start = rng.uniform(0.4, 0.6, len(low))
    while True:
        minimize(lambda place: values(place)[0, 0], start, method="COBYQA", options=options, **settings)
        start = rng.random(len(low))


def lq_cma(meter, seed):
    """The `cma` package's CMA-ES with a quadratic surrogate. It takes no constraints, so gets the plain one there."""
    import cma

    task, rng = meter.task, np.random.default_rng(seed)
    if task.inequalities or task.equalities:
        return pycma(meter, seed)
    low, high = np.array(task.bounds, dtype=float).T
    options = {"bounds": [0, 1], "verbose": -9, "seed": int(rng.integers(1, 2**31))}
    return cma.fmin_lq_surr2(
        lambda place: meter(low + (high - low) * place)[0, 0],
        lambda: rng.uniform(0.1, 0.9, len(low)),
        0.2,
        options,
        restarts=9,
    )


def pygmo_sade(meter, seed):
    import pygmo

    class Wrapped:
        def fitness(self, x):
            return meter.note(x[None])[0]

        def get_bounds(self):
            return tuple(np.array(meter.task.bounds, dtype=float).T)

    population = pygmo.population(Wrapped(), 20, seed=seed)
    algorithm = pygmo.algorithm(pygmo.sade(gen=20, ftol=0, xtol=0, memory=True, seed=seed))
    while meter.spent < meter.budget and population.champion_f[0] > meter.task.target:
        population = algorithm.evolve(population)


SOLVERS = {
    "auto": skerry_with(),
    "cma-es": skerry_with(algorithm="cma-es"),
    "sqp": skerry_with(algorithm="sqp"),
    "cma": pycma,
    "lq-cma": lq_cma,
    "cobyqa": cobyqa,
    "scipy-de": scipy_de,
    "pygmo-sade": pygmo_sade,
}


def progress(solver, task, budget, seed):
    """The best feasible value after each evaluation, until the target or the end of the budget."""
    meter = Meter(task, budget)
    with contextlib.suppress(Over), warnings.catch_warnings(action="ignore"):
        solver(meter, seed)
    return np.minimum.accumulate(np.concatenate(meter.scores)[:budget])


def cost(solver, task, budget, seed):
    """The evaluations to the target; infinite if the budget did not reach it."""
    reached = np.flatnonzero(progress(solver, task, budget, seed) <= task.target)
    return reached[0] + 1 if len(reached) else np.inf


def add_solvers(parser, *default):
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=default)
