"""The examples' real programs at 300 designs, and a rough fit at 150: the gap to the best known value.

    python benchmarks/programs.py [--tasks amplifier truss kinetics] [--solvers auto frugal cobyqa ...] [--seeds 11 ...]
    python benchmarks/programs.py --wait 8 64     # the time to come within 1%, on the virtual clock of `wait.py`

It needs ngspice and CalculiX. The peers get each element and case of a constraint as a limit of its own, as Skerry's
models do. Seeds up to 10 served for tuning.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import wait
from peers import SOLVERS, Task, metered
from scipy.integrate import solve_ivp

import skerry
from skerry.cli.jobfile import read_job
from skerry.problems.evaluation_error import EvaluationError
from skerry.problems.named import values_of
from skerry.problems.outputs import numeric_part
from skerry.problems.programs.program import Program

EXAMPLES = Path(__file__).parent.parent / "examples"
BEST = {"amplifier": 79.79e-6, "truss": 230.2}  # known from long runs
RATES, TIMES = np.array([0.9, 0.35, 0.12, 0.5, 0.05, 0.2]), np.geomspace(0.2, 30, 12)


def example(name, folder, _):
    """In a unit cube of the example's own scales. The program writes its folders under `folder`."""
    problem = read_job(EXAMPLES / name / "job.toml", ("budget", "seed", "timeout", "parallel")).problem
    form, variables = problem._form, problem._form.variables
    program, cases = Program(problem.function, form, folder, keep="none"), range(len(form.cases)) or [None]

    def simulate(place):
        x = variables.decode(variables.lower + (variables.upper - variables.lower) * place[None])[0]
        runs = [values_of(form, x, case, numeric_part(program(x, 0, case))) for case in cases]
        margins = [limit.margins(values)[0] for limit in form.goals.limits for values in runs]
        return np.hstack([max(form.goals.objectives[0](values).item() for values in runs), *margins])

    width = len(simulate(np.full(len(variables), 0.5)))

    def values(place):
        try:
            return simulate(place)
        except EvaluationError:
            return np.full(width, np.nan)

    return Task(name, lambda x: [*map(values, x)], [(0, 1)] * len(variables), -np.inf, width - 1), BEST[name], 300


def concentrations(rates, tolerance):
    """A + B <-> C -> D, with two side reactions and a loss."""

    def change(_, c):
        forth, back, on, dimer, side, loss = rates * [c[0] * c[1], c[2], c[2], c[0] ** 2, c[1], c[3]]
        return [back - forth - 2 * dimer, back - forth - side, forth - back - on, on + side - loss]

    solution = solve_ivp(change, (0, TIMES[-1]), [1, 1.5, 0, 0], t_eval=TIMES, rtol=tolerance, atol=tolerance / 100)
    return solution.y.ravel()


def kinetics(name, _, seed):
    """Integrated to 1e-4 and printed with 6 digits, from a guess that is off by up to 3 times."""
    from scipy.optimize import least_squares

    data = concentrations(RATES, 1e-10) + 0.01 * np.random.default_rng(0).standard_normal(4 * len(TIMES))
    best = 2 * least_squares(lambda rates: concentrations(rates, 1e-10) - data, RATES, diff_step=1e-5).cost
    guess = RATES * 3 ** np.random.default_rng(seed).uniform(-1, 1, len(RATES))

    def residuals(x):
        return [[float(f"{value:.6g}") for value in concentrations(rates, 1e-4)] - data for rates in x]

    shape = {"residuals": len(data), "logarithmic": True, "start": guess}
    return Task(name, residuals, np.outer(guess, [0.1, 10]).tolist(), -np.inf, **shape), best, 150


TASKS = {"amplifier": example, "truss": example, "kinetics": kinetics}


def gap(solver, task, best, budget, seed):
    return np.concatenate(metered(SOLVERS[solver], task, budget, seed).scores)[:budget].min() / best - 1


def wait_for(workers, task, best, _, seed):
    """In mean evaluations; infinite beyond 300."""

    def evaluate(x):
        row = task.values(x[None])[0]
        value = row @ row if task.residuals else row[0] if (row[1:] <= 0).all() else np.inf
        return row, (np.inf if np.isnan(value) else value) / best - 1.01

    bounds = [skerry.Log(*ends) for ends in task.bounds] if task.logarithmic else task.bounds
    shape = {"residuals": task.residuals} if task.residuals else {"inequalities": task.inequalities}
    solver = wait.SOLVERS["sync"](workers, seed, bounds=bounds, initial=task.start, **shape)
    end, score = wait.simulate(solver, workers, evaluate, 300, 0.5)[0][-1]
    return end if score <= 0 else np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--solvers", nargs="*", choices=SOLVERS, help="by default Skerry and the best peer")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13, 14, 15])
    parser.add_argument("--wait", type=int, nargs="+", metavar="WORKERS")
    options = parser.parse_args()
    for name in options.tasks:
        solvers = options.solvers or ["auto", "frugal", "dfo-ls" if name == "kinetics" else "cobyqa"]
        for solver in options.wait or solvers:
            measure, form = (partial(wait_for, solver), "7.1f") if options.wait else (partial(gap, solver), "7.2%")
            with tempfile.TemporaryDirectory() as folder:
                found = [measure(*TASKS[name](name, Path(folder), seed), seed) for seed in options.seeds]
            print(
                f"{name:10}{solver:>7}  median {np.median(found):{form}} of",
                *(f"{one:{form}}" for one in found),
                flush=True,
            )


if __name__ == "__main__":
    main()
