"""The trials of `small_budgets.py`, by kind. Each is scored from 0 to 1, on values without roughness or noise."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import applied_tasks
import bbob
import cec2006
import numpy as np
from peers import Task

BBOB_BUDGET, DESIGN_BUDGET, FIT_BUDGET = 50, 30, 25  # for each variable
FRONT_BUDGET, NOISY_BUDGET = 200, 500
ROUGH_ERRORS, GAPS = np.logspace(2, -2, 21), np.logspace(0, -3, 16)
# Those that served for tuning, and the others. CEC 2006's have inequalities alone, and at most 15 variables.
CEC = {True: (1, 6, 7, 10, 16, 24), False: (4, 8, 9, 12, 18, 19)}
FRONTS = {
    True: {"zdt1": 8, "zdt3": 6, "dtlz2": 7, "wfg4": 6, "tnk": 0, "osy": 0, "welded_beam": 0},
    False: {"zdt2": 10, "zdt6": 5, "dtlz5": 6, "dtlz7": 8, "bnh": 0, "srn": 0, "truss2d": 0, "carside": 0},
}


class Trial(NamedTuple):
    task: Task
    budget: int
    seed: int
    score: Callable  # of the meter after a run


def jitter(x):
    """From -1 to 1 and fixed by the point, as an adaptive solver's error is."""
    return np.array([np.random.default_rng(zlib.crc32(point.tobytes())).uniform(-1, 1, len(point)) for point in x])


def printed(values, digits):
    return np.reshape([float(f"{value:.{digits}g}") for value in values.flat], values.shape)


def _scores(meter):
    return np.concatenate(meter.scores)[: meter.budget]


def _winner(meter):
    """The point that looked best, as a row."""
    return np.concatenate(meter.points)[[_scores(meter).argmin()]]


def _within(targets, meter):
    return (_scores(meter).min() <= targets).mean()


def smooth(seed, dimension, _):
    for function in range(1, 25):
        task, best = bbob.task(function, seed, dimension)
        yield Trial(task, BBOB_BUDGET * dimension, 100 * seed + function, partial(_within, best + bbob.ERRORS))


def rough(seed, dimension, _):
    """The least value is 1. Values are off by up to 1e-3 of themselves, and have 5 digits."""
    for function in range(1, 25):
        task, best = bbob.task(function, seed, dimension)

        def simulate(x, task=task, best=best):
            return printed((1 + task.function(x) - best) * (1 + 1e-3 * jitter(x)[:, 0]), 5)

        def score(meter, task=task, best=best):
            return (task.function(_winner(meter))[0] - best <= ROUGH_ERRORS).mean()

        yield Trial(replace(task, function=simulate, target=-np.inf), BBOB_BUDGET * dimension, seed, score)


def noisy(seed, dimension, _):
    """The least value is 1, and the noise's deviation is a tenth of the value. The solver's own answer is scored."""
    for function in range(1, 25):
        (task, best), rng = bbob.task(function, seed, dimension), np.random.default_rng([seed, function])

        def truth(x, task=task, best=best):
            return 1 + task.function(np.atleast_2d(x)) - best

        def simulate(x, truth=truth, rng=rng):
            return truth(x) * (1 + 0.1 * rng.standard_normal(len(x)))

        def score(meter, truth=truth):
            true = truth(_winner(meter) if meter.answer is None else meter.answer)[0]
            if (error := getattr(meter.result, "fun_error", None)) is not None:
                meter.covered = abs(meter.result.fun - true) <= 2 * error
            return (true - 1 <= ROUGH_ERRORS).mean()

        yield Trial(replace(task, function=simulate, target=-np.inf, noisy=True), NOISY_BUDGET, seed, score)


def designs(seed, _, tuning):
    """Each variable is off by up to 1e-5 of its range, and outputs have 6 digits. These are scored as printed."""
    tasks = [task for task in applied_tasks.designs() if not task.integers][not tuning :: 2]
    yield from (_rough_design(task, seed) for task in [*map(cec2006.task, CEC[tuning]), *tasks])


def mixed(seed, _, tuning):
    """The same with integers or equalities."""
    tasks = [task for task in applied_tasks.designs() if task.integers and task.inequalities][not tuning :: 2]
    yield from (_rough_design(task, seed) for task in [*tasks, *map(cec2006.task, (5, 11) if tuning else (13, 15))])


def _rough_design(task, seed):
    low, high = np.transpose(task.bounds)
    error = (1e-7 if task.equalities else 1e-5) * (high - low) * ~task.integrality  # or no equality could be met
    error = np.minimum(error, 1e-8) if task.equalities else error

    def simulate(x):
        return printed(task.values(np.clip(x + error * jitter(x), low, high)), 6)

    score = partial(_within, task.target + GAPS * abs(task.target))
    return Trial(replace(task, function=simulate, target=-np.inf), DESIGN_BUDGET * len(low), seed, score)


def fits(seed, _, tuning):
    """NIST's fits from a guess that is off by up to 3 times, in a box of ten times that guess either way.

    The curve is off by up to 1e-5 of itself, and has 6 digits. That swamps the residuals of the Lanczos fits, which
    are left out. Even seeds search logarithms.
    """
    for fit in [fit for fit in _nist() if "Lanczos" not in fit.name][not tuning :: 2]:
        n, signs = len(fit.certified), np.sign(fit.certified)
        guess = np.abs(fit.certified) * 3 ** np.random.default_rng([seed, len(fit.y)]).uniform(-1, 1, n)

        def simulate(x, fit=fit, signs=signs):
            errors = [np.random.default_rng(zlib.crc32(point.tobytes())).uniform(-1, 1, len(fit.y)) for point in x]
            curves = fit.curves(signs * x) * (1 + 1e-5 * np.array(errors))
            digit = 10 ** (np.floor(np.log10(np.abs(curves) + 1e-300)) - 5)
            return np.rint(curves / digit) * digit - fit.y

        def score(meter, fit=fit, signs=signs):
            with np.errstate(all="ignore"):
                return (((fit.curves(signs * _winner(meter)) - fit.y) ** 2).sum() <= fit.best * (1 + GAPS)).mean()

        shape = {"residuals": len(fit.y), "logarithmic": not seed % 2, "start": guess}
        task = Task(fit.name, simulate, np.outer(guess, [0.1, 10]).tolist(), -np.inf, **shape)
        yield Trial(task, FIT_BUDGET * n, seed, score)


_nist = cache(applied_tasks.nist)


def fronts(seed, _, tuning):
    """pymoo's problems with 6 digits. The score is the share of the hypervolume of a long run of NSGA-II."""
    from skerry.indicators import hypervolume

    for name, variables in FRONTS[tuning].items():
        problem, front = _reference(name, variables)

        def simulate(x, problem=problem):
            return printed(np.hstack(problem.evaluate(x, return_values_of=["F", "G"])), 6)

        def score(meter, problem=problem, front=front):
            f, g = problem.evaluate(np.concatenate(meter.points)[: meter.budget], return_values_of=["F", "G"])
            best, span, corner = front.min(axis=0), 1.1 * np.ptp(front, axis=0), np.ones(problem.n_obj)
            found = f[(g <= 0).all(axis=1) & np.isfinite(f).all(axis=1)]
            return hypervolume((found - best) / span, corner) / hypervolume((front - best) / span, corner)

        bounds = list(zip(problem.xl, problem.xu, strict=True))
        task = Task(name, simulate, bounds, -np.inf, problem.n_ieq_constr, objectives=problem.n_obj)
        yield Trial(task, FRONT_BUDGET, seed, score)


@cache
def _reference(name, variables):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    shape = {"n_var": variables} if variables else {}
    problem = get_problem(name, **shape, **{"dtl": {"n_obj": 3}, "wfg": {"n_obj": 2, "k": 4}}.get(name[:3], {}))
    path = applied_tasks.DATA / f"front-{name}-{variables}.npy"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        np.save(path, minimize(problem, NSGA2(pop_size=200), ("n_evals", 40_000), seed=1).F)
    return problem, np.load(path)
