"""Decides which runs some rows need, and judges the rows by the runs that are there."""

import math
from dataclasses import dataclass

from skerry import checks
from skerry.analysis.reproduction.rules import Recipe
from skerry.analysis.reproduction.runs import Call, Setup
from skerry.analysis.reproduction.store import Store
from skerry.analysis.reproduction.sweep import SeededRun
from skerry.analysis.reproduction.tables import PublishedRow
from skerry.analysis.reproduction.verdicts import Finding, Verdict, judge
from skerry.errors import InputError
from skerry.islands.plan import Plan
from skerry.problems import catalogue

QUICK_SECONDS = 240.0  # of one core
QUICK_RUNS = 5  # rows are dropped before runs fall below this


@dataclass
class _Case:
    """The rows that share their runs."""

    setup: Setup
    runs: int = 0
    seconds: float = 0.0  # a rough guess for one run
    maximize: bool = False
    obstacle: str = ""


class Study:
    def __init__(
        self, rows: list[PublishedRow], store: Store, *, runs: int | None, first_seed: int, quick: bool
    ) -> None:
        self.rows, self._store, self._runs, self._first_seed = rows, store, runs, first_seed
        self._cases: dict[str, _Case] = {}
        for row in rows:
            if isinstance(recipe := row.recipe, Recipe):
                if (key := recipe.setup.key) not in self._cases:
                    self._cases[key] = _case(row, recipe, first_seed)
                self._cases[key].runs = max(self._cases[key].runs, runs or recipe.runs)
        if quick:
            _shorten([case for case in self._cases.values() if not case.obstacle])

    @property
    def runs(self) -> int:
        return sum(case.runs for case in self._cases.values() if not case.obstacle)

    def seconds(self, setup: Setup) -> float:
        """A rough guess for one run, from its settings. Infinite if it cannot be made here."""
        case = self._cases[setup.key]
        return math.inf if case.obstacle else case.seconds

    def jobs(self, relatives: list[PublishedRow]) -> list[SeededRun]:
        """The missing runs, seed by seed, so that a pause leaves every row with some.

        A run also takes the scores that `relatives` need of it, since sister tables often share their runs.
        """
        needed, useful = self._scores(self.rows), self._scores(self.rows + relatives)
        jobs = [
            SeededRun(case.setup, seed, list(useful[key].values()))
            for key, case in self._cases.items()
            for seed in range(self._first_seed, self._first_seed + case.runs)
            if not case.obstacle and not needed[key].keys() <= self._store.read(case.setup, seed).keys()
        ]
        return sorted(jobs, key=lambda job: job.seed)

    def finding(self, row: PublishedRow) -> Finding:
        if not isinstance(recipe := row.recipe, Recipe):
            return Finding(Verdict.NOT_RERUNNABLE, reason=recipe)
        case, key = self._cases[recipe.setup.key], recipe.score.key
        if case.obstacle:
            return Finding(Verdict.NOT_RUN, reason=case.obstacle)
        seeds = range(self._first_seed, self._first_seed + min(case.runs, self._runs or recipe.runs))
        scores = [found[key] for seed in seeds if key in (found := self._store.read(case.setup, seed))]
        return judge(row.claim, recipe, scores, maximize=case.maximize) if scores else Finding(Verdict.NOT_RUN)

    @staticmethod
    def _scores(rows: list[PublishedRow]) -> dict[str, dict[str, Call]]:
        scores: dict[str, dict[str, Call]] = {}
        for row in rows:
            if isinstance(recipe := row.recipe, Recipe):
                scores.setdefault(recipe.setup.key, {})[recipe.score.key] = recipe.score
        return scores


def _case(row: PublishedRow, recipe: Recipe, seed: int) -> _Case:
    setup = recipe.setup
    try:
        checks.choice("problem", setup.problem, catalogue.makers())
        try:
            problem = setup.make_problem(seed)
        except InputError as error:  # such as official data that is not installed; the other rows can still run
            return _Case(setup, obstacle=str(error))
        plan = setup.make_plan(problem, seed)
    except InputError as error:
        raise InputError(f"{row.table}, {row.cells['algorithm']} on {row.cells['problem']}: {error}") from None
    return _Case(setup, seconds=recipe.seconds or _seconds(setup, plan), maximize=plan.form.maximize)


def _seconds(setup: Setup, plan: Plan) -> float:
    """From the settings alone, so that quick mode picks the same rows on every machine."""
    algorithm = plan.algorithms[0]
    evaluations = min(plan.budget, setup.generations * algorithm.generation if setup.generations else plan.budget)
    each = 1e-5 * plan.form.objectives**2 + 2e-7 * len(plan.form.variables)
    return evaluations * (each + 1e-4 / algorithm.parallelism)


def _shorten(cases: list[_Case]) -> None:
    """Lower the runs, and then drop the dearest cases, until the rest fits. No run is ever cut short."""
    if not cases:
        return
    most = max(case.runs for case in cases)
    while most > QUICK_RUNS and sum(min(case.runs, most) * case.seconds for case in cases) > QUICK_SECONDS:
        most -= 1
    cases = sorted(cases, key=lambda case: case.seconds)
    most, spent = min(most, max(1, int(QUICK_SECONDS / cases[0].seconds))), 0.0
    for case in cases:
        case.runs = min(case.runs, most)
        spent += case.runs * case.seconds
        if spent > QUICK_SECONDS and case is not cases[0]:
            case.obstacle = "left out by --quick"
