"""Compares our runs with a published figure."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from skerry.analysis.reproduction.rules import Recipe
from skerry.analysis.reproduction.scores import registered
from skerry.analysis.reproduction.statistics import STATISTICS, Terms
from skerry.analysis.reproduction.tables import PublishedValue
from skerry.problems.population import Array

LEVEL = 0.01  # the chance that a row of a faithful rerun is called different
RESAMPLES = 1000
LEAST_RESAMPLED = 10  # fewer runs say too little about their own tails


class Verdict(StrEnum):
    AGREES = "agrees"
    BETTER = "better"
    WORSE = "worse"
    DIFFERS = "differs"
    UNCLEAR = "unclear"
    HOLDS = "holds"
    MISSES = "misses"
    NOT_RUN = "not run"
    NOT_RERUNNABLE = "cannot rerun"


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    ours: float = math.nan
    spread: float = math.nan
    runs: int = 0
    reason: str = ""


def judge(claim: PublishedValue, recipe: Recipe, scores: list[Any], *, maximize: bool = False) -> Finding:
    """`scores` has one entry for each run."""
    statistic, better = STATISTICS[recipe.statistic], registered()[recipe.score.name].better
    sign = -1.0 if better == "higher" or (better == "as-objective" and maximize) else 1.0
    terms, table = Terms(sign, recipe.runs, recipe.accuracy or 0.0), _table(scores)
    blank = np.isnan(table).reshape(len(table), -1).any(axis=1)
    # A run without a figure is a failure to a rate. Other statistics leave it out, and say so.
    table = np.nan_to_num(table, nan=sign * np.inf) if statistic.rises_with_success else table[~blank]
    reason = f"{blank.sum()} of {len(scores)} runs gave no figure" if blank.any() else ""
    if not len(table):
        return Finding(Verdict.MISSES if claim.value is None else Verdict.WORSE, runs=len(scores), reason=reason)
    with np.errstate(invalid="ignore", over="ignore"):  # scores can be infinite
        sample = _Sample(table, recipe, terms)
        if claim.value is None:
            verdict = Verdict.HOLDS if claim.low <= sample.figure <= claim.high else Verdict.MISSES
        else:
            verdict = sample.compare(claim, claim.value)
            if verdict == Verdict.DIFFERS and better != "neither":
                gain = (claim.value - sample.figure) * (-1 if statistic.rises_with_success else sign)
                verdict = Verdict.BETTER if gain > 0 else Verdict.WORSE
        return Finding(verdict, sample.figure, sample.spread(), len(scores), reason)


def _table(scores: list[Any]) -> Array:
    if not any(isinstance(score, list) for score in scores):
        return np.array(scores)
    # A curve that ended early stays at its last value.
    width = max(np.size(score) for score in scores)
    return np.array([np.pad(np.atleast_1d(score), (0, width - np.size(score)), "edge") for score in scores])


class _Sample:
    def __init__(self, table: Array, recipe: Recipe, terms: Terms) -> None:
        self._table, self._recipe, self._terms = table, recipe, terms
        self._statistic, self._runs = STATISTICS[recipe.statistic], len(table)
        self._rng = np.random.default_rng(0)  # the same runs always get the same verdict
        self.figure = float(self._statistic.figure(table, terms))

    def spread(self) -> float:
        if self._runs < 2 or self._statistic.test == "fisher":
            return math.nan
        figures = self._table if self._table.ndim == 1 else self._resampled(self._runs, 200)
        # Errors near 1e-200 vanish when squared. Scaling by a power of two changes no digit.
        exponent = math.frexp(np.abs(figures).max())[1]
        return math.ldexp(np.std(np.ldexp(figures, -exponent), ddof=1), exponent)

    def compare(self, claim: PublishedValue, published: float) -> Verdict:
        ours, zero = self.figure, self._recipe.zero
        nearest = min(max(ours, claim.low), claim.high)
        if math.isclose(ours, nearest, rel_tol=1e-12) or max(abs(ours), abs(published)) <= zero:
            return Verdict.AGREES
        test = self._statistic.test
        if test == "fisher":
            chance = self._fisher(published)
        else:
            chance = self._t_test(nearest, claim) if test == "t" else self._resampling(ours - nearest)
        if chance < LEVEL or self._far_above(published):
            return Verdict.DIFFERS
        # A wide spread or a few runs pass any test, so agreement also needs figures that are alike.
        alike = nearest != 0 and 0.5 <= ours / nearest <= 2
        if test == "fisher":
            alike = abs(ours - published) <= 0.25 * self._whole()
        return Verdict.AGREES if alike and not math.isnan(chance) else Verdict.UNCLEAR

    def _far_above(self, published: float) -> bool:
        """Errors of 1e-9, 1e-7 and 1e-4 scatter too widely for a t-test to tell them from 1e-30."""
        if self._table.ndim > 1 or self._statistic.test == "fisher" or self._runs < 3:
            return False
        return published >= 0 and self._table.min() > max(10 * published, self._recipe.zero)

    def _whole(self) -> int:
        return self._recipe.runs if self._recipe.statistic == "count" else 1

    def _fisher(self, published: float) -> float:
        from scipy.stats import fisher_exact

        pairs = ((self.figure, self._runs), (published, self._recipe.runs))
        counts = [(min(max(round(figure / self._whole() * runs), 0), runs), runs) for figure, runs in pairs]
        return fisher_exact([[successes, runs - successes] for successes, runs in counts]).pvalue

    def _t_test(self, nearest: float, claim: PublishedValue) -> float:
        """NaN if neither side has a spread.

        Errors are skewed: a few runs that miss the long tail have both a low mean and a low deviation.
        Welch's test alone then calls up to one faithful row in five different.
        """
        from scipy.stats import t, ttest_ind_from_stats

        if math.isinf(difference := self.figure - nearest):
            return 0.0
        ours, theirs, runs = self.spread(), claim.std, self._recipe.runs
        if self._runs > 1 and theirs is not None and runs > 1:
            if not (unit := max(ours, theirs)):
                return 0.0
            samples = (difference / unit, ours / unit, self._runs, 0.0, theirs / unit, runs)
            return max(ttest_ind_from_stats(*samples, equal_var=pooled).pvalue for pooled in (False, True))
        deviation, freedom = (ours, self._runs - 1) if self._runs > 1 else (theirs or math.nan, runs - 1)
        if self._runs > 1 and (self._table % 1 == 0).all():
            # Counts with the published mean scatter at least this much, even if ours happen to be equal.
            fraction = (claim.value or 0.0) % 1
            deviation = max(deviation, math.sqrt(fraction * (1 - fraction)))
        elif self._runs > 1 and self._table.min() >= 0 and 0 < self.figure < nearest:
            # The deviation of a larger mean would be larger too, so compare their logarithms.
            difference = self.figure * (math.log(nearest) - math.log(self.figure))
        error = deviation * math.sqrt(1 / self._runs + 1 / runs)
        return 2 * t.sf(abs(difference) / error, freedom) if error else 0.0

    def _resampling(self, difference: float) -> float:
        """NaN if the runs are too few to say that the difference is real."""
        if math.isinf(difference):
            chance = float(np.isfinite(self._resampled(self._runs)).mean())
        else:
            differences = self._resampled(self._runs) - self._resampled(self._recipe.runs)
            chance = 1 - float((np.abs(differences) < abs(difference)).mean())
        return math.nan if chance < LEVEL and self._runs < LEAST_RESAMPLED else chance

    def _resampled(self, runs: int, count: int = RESAMPLES) -> Array:
        picks = self._rng.integers(self._runs, size=(count, runs))
        return np.array([self._statistic.figure(self._table[rows], self._terms) for rows in picks])
