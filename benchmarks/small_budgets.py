"""A few hundred evaluations of tasks like a simulator's: the share of targets reached, from 0 to 1.

    python benchmarks/small_budgets.py [--kinds smooth fits ...] [--dimensions 5] [--solvers auto lq-cma ...] [--each]

`auto` has its default settings, and `frugal` has `parallel=1`. The peers see each value before they choose the next
point; `pip install -e '.[peers]'` brings them. bbob's instances 1 to 3 and the tasks of `--tuning` served for tuning.
"""

import argparse
import time
from collections import defaultdict

import numpy as np
import small_tasks
from peers import SOLVERS, metered

BBOB_PEERS = ["lq-cma", "cobyqa", "py-bobyqa", "dycors", "nomad"]
PEERS = {
    "smooth": BBOB_PEERS,
    "rough": BBOB_PEERS,
    "noisy": ["py-bobyqa", "cma", "lq-cma", "dycors"],
    "designs": ["cobyqa", "nomad", "cma"],
    "mixed": ["cobyqa", "nomad", "cma"],
    "fits": ["dfo-ls", "cobyqa", "lq-cma"],
    "fronts": ["nomad", "nsga2"],
}
BY_DIMENSION = ("smooth", "rough", "noisy")


def measure(solver, kind, dimension, options):
    """A line for the table, and each task's mean score."""
    scores, covered, start = defaultdict(list), [], time.process_time()
    for seed in options.seeds or ((1, 2, 3) if options.tuning else (11, 12, 13)):
        for trial in getattr(small_tasks, kind)(seed, dimension, options.tuning):
            meter = metered(SOLVERS[solver], trial.task, trial.budget, trial.seed)
            scores[trial.task.name].append(trial.score(meter))
            covered += [meter.covered] if hasattr(meter, "covered") else []
    means = {name: np.mean(own) for name, own in scores.items()}
    line = f"{kind:8}{dimension or '':>3} {solver:10}{np.mean([*means.values()]):.3f}"
    line += f"  {time.process_time() - start:4.0f} s of CPU"
    return line + (f"  within two fun_error: {np.mean(covered):.2f}" if covered else ""), means


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kinds", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--dimensions", type=int, nargs="+", default=[5])
    parser.add_argument("--seeds", type=int, nargs="+", help="and bbob's instances")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, help="by default Skerry and each kind's peers")
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--each", action="store_true", help="each task's score too")
    options = parser.parse_args()
    for kind in options.kinds:
        for dimension in options.dimensions if kind in BY_DIMENSION else [0]:
            for solver in options.solvers or ["auto", "frugal", *PEERS[kind]]:
                line, means = measure(solver, kind, dimension, options)
                print(line, *(f"{name} {mean:.2f}" for name, mean in means.items() if options.each), flush=True)


if __name__ == "__main__":
    main()
