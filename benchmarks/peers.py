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
    objectives: int = 1
    residuals: int = 0  # of a fit, which `function` gives in place of the objective
    noisy: bool = False
    logarithmic: bool = False  # whether all solvers search the variables' logarithms
    start: np.ndarray | None = None  # the user's guess

    @property
    def integrality(self):
        return np.isin(np.arange(len(self.bounds)), self.integers)

    def limits(self, values):
        """Columns that are at most 0 at a feasible point."""
        split = self.objectives + self.inequalities
        return np.hstack([values[:, self.objectives : split], np.abs(values[:, split:]) - TOLERANCE])

    def point(self, place):
        """Of a place in the unit cube."""
        low, high = np.array(self.bounds, dtype=float).T
        place = np.clip(place, 0, 1)
        return np.clip(low * (high / low) ** place if self.logarithmic else low + (high - low) * place, low, high)

    def first_place(self, rng):
        """The guess, or else near the middle."""
        low, high = np.array(self.bounds, dtype=float).T
        if self.start is None:
            return rng.uniform(0.4, 0.6, len(low))
        return np.log(self.start / low) / np.log(high / low) if self.logarithmic else (self.start - low) / (high - low)

    def values(self, x):
        with np.errstate(all="ignore"):
            return np.reshape(self.function(x), (len(x), -1))

    def problem(self, function=None):
        shape = {"inequalities": self.inequalities, "equalities": self.equalities, "integrality": self.integrality}
        shape |= {"residuals": self.residuals} if self.residuals else {"objectives": self.objectives}
        bounds = [skerry.Log(*ends) for ends in self.bounds] if self.logarithmic else self.bounds
        function = function or self.values
        return skerry.Problem(function, bounds, tolerance=TOLERANCE, vectorized=True, noisy=self.noisy, **shape)


class Over(BaseException):
    """The budget is spent or the target reached. No library catches this."""


class Meter:
    """`result` is Skerry's. `answer` is a point that the solver names itself, which matters under noise."""

    def __init__(self, task, budget):
        self.task, self.budget, self.spent, self.scores, self.points = task, budget, 0, [], []
        self.result = self.answer = None

    def note(self, x):
        returned = self.task.values(x)
        values = self._summed(returned)
        good = (self.task.limits(values) <= 0).all(axis=1) & np.isfinite(values[:, 0])
        self.scores.append(np.where(good, values[:, 0], np.inf))
        self.points.append(np.array(x))
        self.spent += len(x)
        return returned

    def __call__(self, x, summed=True):
        """For the peers, which get rounded integers, and a large number in place of NaN."""
        if self.spent >= self.budget or (self.scores and self.scores[-1].min() <= self.task.target):
            raise Over
        x = np.atleast_2d(x)
        values = self.note(np.where(self.task.integrality, np.rint(x), x) if self.task.integers else x)
        values = self._summed(values) if summed else values
        return np.where(np.isfinite(values), values, 1e100).clip(-1e100, 1e100)

    def at(self, place):
        """One point's values, in the unit cube."""
        return self(self.task.point(np.array(place, dtype=float)))[0]

    def _summed(self, values):
        with np.errstate(all="ignore"):
            return (values**2).sum(axis=1, keepdims=True) if self.task.residuals else values


def skerry_with(**settings):
    def run(meter, seed):
        task = meter.task
        target = task.target if task.target > -np.inf else None
        given = {"budget": meter.budget, "target": target, "seed": seed, "initial": task.start}
        meter.result = skerry.solve(task.problem(meter.note), **given, **settings)
        meter.answer = meter.result.x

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
                meter.answer = origin + unit * strategy.result.xfavorite


def cobyqa(meter, seed):
    """In the unit cube: from the guess or the middle, and then from random points until the budget is spent."""
    from scipy.optimize import NonlinearConstraint, minimize

    task, rng, known, n = meter.task, np.random.default_rng(seed), {}, len(meter.task.bounds)

    def values(place):
        if (key := place.tobytes()) not in known:
            known[key] = meter(task.point(place))
        return known[key]

    limits = [NonlinearConstraint(lambda place: task.limits(values(place))[0], -np.inf, 0)]
    settings = {"bounds": [(0, 1)] * n, "constraints": limits if task.inequalities or task.equalities else ()}
    options = {"initial_tr_radius": 0.2, "final_tr_radius": 1e-8}
    start = task.first_place(rng)
    while True:
        minimize(lambda place: values(place)[0, 0], start, method="COBYQA", options=options, **settings)
        start = rng.random(n)


def lq_cma(meter, seed):
    """The `cma` package's CMA-ES with a quadratic surrogate. It takes no constraints, so gets the plain one there."""
    import cma

    task, rng = meter.task, np.random.default_rng(seed)
    if task.inequalities or task.equalities:
        return pycma(meter, seed)
    options = {"bounds": [0, 1], "verbose": -9, "seed": int(rng.integers(1, 2**31))}

    def start():
        return rng.uniform(0.1, 0.9, len(task.bounds)) if meter.spent else task.first_place(rng)

    return cma.fmin_lq_surr2(lambda place: meter.at(place)[0], start, 0.2, options, restarts=9)


def _powell_like(solve, function, meter, seed):
    """With the library's own settings for noise, and restarts from random points."""
    task, rng, n = meter.task, np.random.default_rng(seed), len(meter.task.bounds)
    np.random.seed(seed)
    settings = {"bounds": (np.zeros(n), np.ones(n)), "rhobeg": 0.1, "objfun_has_noise": task.noisy, "do_logging": False}
    start = task.first_place(rng)
    while meter.spent < meter.budget:
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            solve(function, start, maxfun=meter.budget - meter.spent, **settings)
        start = rng.random(n)


def py_bobyqa(meter, seed):
    import pybobyqa

    _powell_like(pybobyqa.solve, lambda place: meter.at(place)[0], meter, seed)


def dfo_ls(meter, seed):
    import dfols

    _powell_like(dfols.solve, lambda place: meter(meter.task.point(place), summed=False)[0], meter, seed)


def dycors_strategy(n, budget, workers=1):
    """With the surrogate and the first design of pySOT's examples, in the unit cube."""
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import RBFInterpolant

    box = OptimizationProblem()
    box.dim, box.lb, box.ub, box.int_var, box.cont_var = n, np.zeros(n), np.ones(n), np.array([]), np.arange(n)
    design, model = SymmetricLatinHypercube(n, 2 * (n + 1) + workers - 1), RBFInterpolant(n, box.lb, box.ub)
    return DYCORSStrategy(max_evals=budget, opt_prob=box, exp_design=design, surrogate=model)


def dycors(meter, seed):
    from poap.controller import SerialController

    np.random.seed(seed)
    controller = SerialController(lambda place: meter.at(place)[0])
    controller.strategy = dycors_strategy(len(meter.task.bounds), meter.budget)
    controller.run()


def nomad(meter, seed):
    """Its defaults, with the progressive barrier for constraints and DMulti-MADS for fronts."""
    import PyNomad

    task, rng, n = meter.task, np.random.default_rng(seed), len(meter.task.bounds)

    def evaluate(trial):
        try:
            values = meter.at([trial.get_coord(column) for column in range(n)])[None]
        except Over:
            return 0
        trial.setBBO(" ".join(map(str, [*values[0, : task.objectives], *task.limits(values)[0]])).encode())
        return 1

    kinds = "OBJ " * task.objectives + "PB " * (task.inequalities + 2 * task.equalities)
    settings = [f"BB_OUTPUT_TYPE {kinds}", "DISPLAY_DEGREE 0", f"SEED {seed}"]
    settings += ["DMULTIMADS_OPTIMIZATION yes", "DIRECTION_TYPE ORTHO 2N"] * (task.objectives > 1)
    start, before = task.first_place(rng), -1
    while before < meter.spent < meter.budget:
        before = meter.spent
        PyNomad.optimize(
            evaluate, start.tolist(), [0] * n, [1] * n, [*settings, f"MAX_BB_EVAL {meter.budget - before}"]
        )
        start = rng.random(n)


def gaussian_process(meter, seed):
    """scikit-optimize's defaults. A run of 100 evaluations takes about a minute."""
    from skopt import gp_minimize

    box = [(0.0, 1.0)] * len(meter.task.bounds)
    gp_minimize(lambda place: meter.at(place)[0], box, n_calls=meter.budget, random_state=seed)


def nsga2(meter, seed):
    """pymoo's, with a population of 20 to suit a small budget."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    task = meter.task

    class Wrapped(Problem):
        def _evaluate(self, x, out):
            values = meter(x)
            out["F"], out["G"] = values[:, : task.objectives], task.limits(values)

    low, high = np.array(task.bounds, dtype=float).T
    problem = Wrapped(n_var=len(low), n_obj=task.objectives, n_ieq_constr=task.inequalities, xl=low, xu=high)
    minimize(problem, NSGA2(pop_size=20), ("n_evals", meter.budget), seed=seed)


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
    "frugal": skerry_with(parallel=1),
    "cma-es": skerry_with(algorithm="cma-es"),
    "sqp": skerry_with(algorithm="sqp"),
    "cma": pycma,
    "lq-cma": lq_cma,
    "cobyqa": cobyqa,
    "py-bobyqa": py_bobyqa,
    "dfo-ls": dfo_ls,
    "dycors": dycors,
    "nomad": nomad,
    "gp": gaussian_process,
    "nsga2": nsga2,
    "scipy-de": scipy_de,
    "pygmo-sade": pygmo_sade,
}


def metered(solver, task, budget, seed):
    meter = Meter(task, budget)
    with contextlib.suppress(Over), warnings.catch_warnings(action="ignore"):
        solver(meter, seed)
    return meter


def progress(solver, task, budget, seed):
    """The best feasible value after each evaluation, until the target or the end of the budget."""
    return np.minimum.accumulate(np.concatenate(metered(solver, task, budget, seed).scores)[:budget])


def cost(solver, task, budget, seed):
    """The evaluations to the target; infinite if the budget did not reach it."""
    reached = np.flatnonzero(progress(solver, task, budget, seed) <= task.target)
    return reached[0] + 1 if len(reached) else np.inf


def add_solvers(parser, *default):
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=default)
