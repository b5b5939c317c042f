"""Scores of niching runs. Qu (2011) counts in the population, and not by the rule of CEC 2013."""

from skerry import checks
from skerry.analysis.peaks import landscape_named, misses, peaks_found
from skerry.analysis.reproduction.runs import Run
from skerry.analysis.reproduction.scores import Score
from skerry.problems.population import Array


def _misses(run: Run, peaks: str) -> Array:
    assert run.problem.optimum is not None
    every = checks.choice("peaks", peaks, ("global", "all")) == "all"
    listed = landscape_named(run.problem._label).peaks if every else run.problem.optimum.x
    return misses(run.problem.function, listed, run.population.x)


def _held(run: Run, peaks: str, accuracy: float, near: float, squared: bool) -> Array:
    """For each listed peak, whether the member nearest to it is close enough both in place and in value."""
    shortfall, apart = _misses(run, peaks)
    return (shortfall <= accuracy) & (apart ** (2 if squared else 1) <= near)


def peaks_held(run: Run, peaks: str, accuracy: float, near: float, squared: bool = True) -> int:
    return int(_held(run, peaks, accuracy, near, squared).sum())


def holds_every_peak(run: Run, peaks: str, accuracy: float, near: float, squared: bool = True) -> bool:
    return bool(_held(run, peaks, accuracy, near, squared).all())


def leading_optima(run: Run, accuracy: float) -> int:
    """The global peaks among as many first rows of `result.optima` as there are such peaks."""
    assert run.result.optima is not None and run.problem.optimum is not None
    return peaks_found(run.problem._label, run.result.optima.x[: len(run.problem.optimum.x)], accuracy)


SCORES = {
    "peaks-held": Score(peaks_held, better="higher"),
    "holds-every-peak": Score(holds_every_peak, better="higher"),
    "peak-accuracy": Score(lambda run, peaks: _misses(run, peaks)[0].sum()),
    "distance-accuracy": Score(lambda run, peaks: _misses(run, peaks)[1].sum()),
    "leading-optima": Score(leading_optima, better="higher"),
}
