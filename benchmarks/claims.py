"""Tests the papers' claims that rest on plots, rankings or timings, and so have no row in `skerry reproduce`.

python benchmarks/claims.py [CLAIM ...] [--runs N] [--folder FOLDER]

Each claim has a default number of runs, which is the one behind the manual's figures and far below the papers'. Runs
are kept as `skerry reproduce` keeps them, and shared with it, so a stopped command carries on.
"""

import argparse
import csv
import heapq
import inspect
import math
import random
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import rankdata

from skerry.algorithms.multi.parts import non_domination_order
from skerry.algorithms.multi.snov import snov_order
from skerry.analysis.reproduction.runs import Call, Setup, perform
from skerry.analysis.reproduction.statistics import STATISTICS, Terms
from skerry.analysis.reproduction.store import Store
from skerry.analysis.reproduction.tables import find_tables

TABLES = find_tables()
RIVALS = Path(__file__).with_name("claims_rivals.csv")  # the means of Qu (2011), Tables 5-1-5 and 5-1-6
# Qu's own figures on these two come out only against the organisers' front files, and the rivals' seem to be against
# the official reference sets. This is what the front files score against those.
HEAD_STARTS = {"r": {"s-zdt1": 1.0533e-3, "s-zdt2": 1.1377e-4}, "h": {"s-zdt1": 2.4941e-3, "s-zdt2": 4.071e-5}}


@dataclass
class Trials:
    """The runs of one claim, with the seeds 1, 2, ..."""

    store: Store
    runs: int

    def scores(self, setup, *calls):
        """The first call's score in each run. The others are kept for later."""
        for seed in range(1, self.runs + 1):
            if calls[0].key not in self.store.read(setup, seed):
                self.store.write(setup, seed, perform(setup, seed, list(calls)))
        return np.array([self.store.read(setup, seed)[calls[0].key] for seed in range(1, self.runs + 1)])

    def like(self, row, **settings):
        """The scores of a published row's runs, with these settings of the algorithm changed."""
        setup = row.recipe.setup
        return self.scores(replace(setup, algorithm_settings=setup.algorithm_settings | settings), row.recipe.score)


def printed(table, **cells):
    """The first row of a published table that has these cells."""
    return next(row for row in TABLES[table].rows if cells.items() <= row.cells.items())


def line(*cells):
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def head(*cells):
    print()
    line(*cells)
    print("|---" * len(cells) + "|")


def rmea_readings(trials):
    """Alam: does the prose or the pseudo-code give the printed figures? The last generation's best in each run."""
    head("Problem", "Printed mean", "prose", "pseudo-code")
    for table, problem in [("4.5", "rastrigin"), ("4.3", "rastrigin"), ("4.3", "schwefel-2-26")]:
        row = printed(f"alam2007-rmea:{table}", algorithm="rmea", problem=problem)
        found = trials.like(row), trials.like(row, reading="pseudo-code")
        shown = (", ".join(f"{value:.4g}" for value in values) for values in found)
        line(f"{problem}, {row.cells['dimension']} variables", row.cells["value"], *shown)


def rmea_islands(trials):
    """Alam, section 5.2: stages side by side may do much better. Median errors, 10 variables, shifted optimum."""
    methods = {
        "rmea": {"algorithm": "rmea"},
        "rmea, 33 members": {"algorithm": "rmea", "population": 33},
        "island-rmea": {"algorithm": "island-rmea"},
        "rmea, 3 islands of 33": {"algorithm": "rmea", "islands": 3, "population": 33},
    }
    head("60,000 evaluations", *methods)
    # Not sphere or rastrigin, on which the population and migration of island-rmea were chosen.
    for problem in ("ackley", "griewank", "schwefel-1-2", "rosenbrock", "penalized-1"):
        setup = partial(Setup, problem=problem, problem_settings={"shift": "{seed}"}, budget=60_000)
        line(problem, *(np.median(trials.scores(setup(**method), Call("error", {}))) for method in methods.values()))


def _plain_acgde(trials, problem, **settings):
    """Mean IGD without adaptation, as in Qiu's sections 4.3.3 and 4.3.5."""
    row = printed(
        "qiu2016:4.1" if problem.startswith("uf") else "qiu2016:4.2", algorithm="acgde-nsga2", problem=problem
    )
    return trials.like(row, scale=0.5, crossover_rate=0.35, **settings).mean()


def ncg_direction(trials):
    """Qiu, figures 4.3 to 4.6: NCG mutation beats its reverse on all but WFG4 (level) and WFG6. Mean IGD."""
    head("Problem", "NCG", "Reversed")
    for problem in (f"wfg{number}" for number in range(1, 9)):
        plain = partial(_plain_acgde, trials, problem, ncg_share=1)
        line(problem, plain(), plain(ncg_reversed=True))


def ncg_share(trials):
    """Qiu, figure 4.7: a mix beats both pure mutations, except on WFG1, where more NCG is better. Mean IGD."""
    shares = (1, 0.7, 0.5, 0.3, 0)
    head("ncg_share", *shares)
    for problem in ("uf3", "uf4", "uf5", "wfg1", "wfg2", "wfg4"):
        line(problem, *(_plain_acgde(trials, problem, ncg_share=share) for share in shares))


def bottom_boosting(trials):
    """Qiu, figure 5.3: MMDE beats taking turns, at any number of boosts. The design's median squared error."""
    counts = (200, 500, 1000, 2000)
    head("Problem", "Evaluations", "MMDE", *(f"In turn, {count} boosts" for count in counts))
    for table, number in [("5.2", 2), ("5.3", 4), ("5.3", 5)]:
        row = printed(f"qiu2016:{table}", algorithm="mmde", problem=f"minimax-f{number}")
        # Whose turn it is depends on no value, so a batch changes little here, and it is much faster.
        in_turn = (trials.like(row, bottom_boosting=False, boosts=count, batch=25) for count in counts)
        line(row.cells["problem"], row.cells["budget"], *map(np.median, (trials.like(row), *in_turn)))


def _plain_mmde(seed, generations):
    """Qiu's algorithms 5.1 to 5.3 on F3, sharing no code with Skerry. Whether each generation's best design is 10."""
    rng = random.Random(seed)

    def member(x, s):
        x, s = (min(max(value, 1e-12), 10) for value in (x, s))
        return math.sin(x - s) / math.hypot(x, s), x, s

    members = [member(rng.uniform(0, 10), rng.uniform(0, 10)) for _ in range(100)]
    for _ in range(generations):
        heapq.heapify(members)
        for _ in range(190):
            base, plus, minus = (members[row][2] for row in rng.sample(range(1, 100), 3))
            if (trial := member(members[0][1], base + 0.7 * (plus - minus)))[0] > members[0][0]:
                heapq.heapreplace(members, trial)
        members.sort()
        yield members[0][1] == 10
        for rank in range(10):
            plus, minus = (members[row + (row >= rank)][1] for row in rng.sample(range(99), 2))
            members[-1 - rank] = member(members[rank][1] + 0.7 * (plus - minus), rng.uniform(0, 10))


def mmde_f3(trials):
    """Qiu, Table 5.2: all 100 runs are exact on F3 at 2,700 evaluations. Misses of a plain loop from the thesis."""
    exact = np.array([list(_plain_mmde(seed, 20)) for seed in range(1, trials.runs + 1)])
    head("Evaluations", "Runs that miss", "Chance that 100 runs are all exact")
    for generation in (7, 10, 13, 16, 20):
        found = exact[:, generation - 1]
        line(100 + 200 * generation, (~found).sum(), found.mean() ** 100)


def rwbs_surface(trials):
    """Page, figure 7: about 10 members are best, and steps matter little. Evaluations to a mean error of 0.05."""
    recipe, steps = printed("page2012-rwbs:1", algorithm="rwbs", problem="simple-multimodal").recipe, (3, 10, 30)
    head("Population", *(f"{count} steps" for count in steps))
    for size in (3, 6, 10, 20, 50):
        settings = (recipe.setup.algorithm_settings | {"steps": count} for count in steps)
        setups = (replace(recipe.setup, population=size, budget=700, algorithm_settings=each) for each in settings)
        terms = Terms(1, trials.runs, recipe.accuracy)
        line(size, *(STATISTICS["reach"].figure(trials.scores(setup, recipe.score), terms) for setup in setups))


def echm_ranks(trials):
    """Qu, Tables 5-2-5 and 5-2-7: the ensemble matches or beats each handler. Mean hypervolume gap (printed rank)."""
    singles, problems = ("mode-sf", "mode-ec", "mode-sp"), ("tnk", "srn", "constr", "osy")
    for table, population, children in [("5-2-5", 100, 50), ("5-2-7", 150, 150)]:
        head(f"{children} children", "echm-mode, 50", *singles)
        ours, theirs = [], []
        for problem in (*problems, *(f"ctp{number}" for number in range(1, 7))):
            setup = partial(Setup, problem=problem, budget=200_000)
            setups = [setup(algorithm="echm-mode", algorithm_settings={"scale": 0.3, "crossover_rate": 0.3})]
            setups += [
                setup(algorithm=name, population=population, algorithm_settings={"children": children})
                for name in singles
            ]
            gaps = [np.nan_to_num(trials.scores(each, Call("front-gap", {})), nan=np.inf).mean() for each in setups]
            rows = [printed("qu2011:5-2-5", algorithm="echm-mode", problem=problem)]
            rows += [printed(f"qu2011:{table}", algorithm=name, problem=problem) for name in singles]
            ours.append(rankdata(gaps))
            theirs.append(rankdata([row.claim.value for row in rows]))
            line(problem, *(f"{gap:.3g} ({rank:g})" for gap, rank in zip(gaps, theirs[-1], strict=True)))
        sums = zip(np.sum(ours, axis=0), np.sum(theirs, axis=0), strict=True)
        line("Sum of ranks", *(f"{our:g} ({their:g})" for our, their in sums))


def selection_time(trials):
    """Qu, Table 5-1-9: SNOV-DS selects far faster than sorting. Mean CPU milliseconds on sets of random points."""
    rng = np.random.default_rng(1)

    def milliseconds(select, sets):
        select(sets[0])  # which loads what it needs
        start = time.process_time()
        for f in sets:
            select(f)
        return 1000 * (time.process_time() - start) / len(sets)

    head("Objectives", "Points", "SNOV-DS", "Sorting", "Ratio", "Printed ratio")
    for objectives, points, ratio in [(2, 200, 20.5), (3, 300, 20.9), (5, 1600, 63.8)]:
        sets = rng.random((trials.runs, points, objectives))
        snov = milliseconds(partial(snov_order, bins=100, scanned=0.9, rng=rng), sets)
        sorting = milliseconds(non_domination_order, sets)
        line(objectives, points, snov, sorting, sorting / snov, ratio)


def snov_ranks(trials):
    """Qu, Tables 5-1-5 and 5-1-6: MODE with SNOV-DS ranks first. Its place beside the eight printed rivals."""
    with RIVALS.open() as file:
        (_, _, *names), *lines = csv.reader(file)
    for measure in ("r-indicator-mean", "h-indicator-mean"):
        head(measure, "Printed", "Its rank", "Ours", "Its rank")
        ranks = []
        for _, problem, *cells in (cells for cells in lines if cells[0] == measure):
            rows = [row for row in TABLES["qu2011:5-1-4"].rows if row.cells["problem"] == problem]
            rows = sorted(rows, key=lambda row: row.cells["measure"] != measure)
            recipes = [row.recipe for row in rows if row.cells["algorithm"] == "mode-snov-ds"]
            ours = trials.scores(recipes[0].setup, *(recipe.score for recipe in recipes)).mean()
            theirs, *rivals = map(float, cells)
            figures = np.array([theirs, ours]) + HEAD_STARTS[measure[0]].get(problem, 0)
            # Rounded as the rivals' figures are, so that ties stay ties.
            ranks.append([rankdata([float(f"{figure:.2e}"), *rivals]) for figure in figures])
            line(problem, figures[0], ranks[-1][0][0], figures[1], ranks[-1][1][0])
        head("Sum of ranks", *names)
        for label, sums in zip(("With the printed figures", "With ours"), np.sum(ranks, axis=0), strict=True):
            line(label, *(f"{total:g}" for total in sums))


RUNS = {
    selection_time: 50,
    rwbs_surface: 20,
    rmea_islands: 5,
    ncg_direction: 3,
    ncg_share: 2,
    bottom_boosting: 3,
    mmde_f3: 1000,
    rmea_readings: 2,
    echm_ranks: 1,
    snov_ranks: 1,
}


def main():
    claims = {claim.__name__.replace("_", "-"): claim for claim in RUNS}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("claims", nargs="*", metavar="CLAIM", help=f"by default all: {', '.join(claims)}")
    parser.add_argument("--runs", type=int, help="for each cell")
    parser.add_argument("--folder", type=Path, default=Path("skerry-reproduce"), help="where runs are kept")
    options = parser.parse_args()
    if unknown := set(options.claims) - claims.keys():
        parser.error(f"there is no claim {min(unknown)}; choose from {', '.join(claims)}")
    if options.runs is not None and options.runs < 1:
        parser.error("--runs must be at least 1")
    for name in options.claims or claims:
        runs = options.runs or RUNS[claims[name]]
        print(f"\n## {name}\n\n{inspect.getdoc(claims[name])} Runs for each cell: {runs}.")
        claims[name](Trials(Store(options.folder), runs))


if __name__ == "__main__":
    main()
