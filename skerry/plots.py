"""The plots of `skerry report`, such as `skerry.plots.convergence("run.h5").savefig("convergence.pdf")`.

Each takes the path of a run file and returns a matplotlib `Figure`. To see it in a window or a notebook, pass an
empty one of pyplot's as `figure`. A plot that does not apply to the run raises `InputError`.
"""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from skerry.analysis.report.digest import Digest
from skerry.errors import InputError
from skerry.runs.reader import read_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["convergence", "front", "migrations", "optima", "scenarios", "timeline", "variables"]
_Path = str | os.PathLike[str]


def convergence(run: _Path, *, figure: "Figure | None" = None) -> "Figure":
    """Each island's best value, hypervolume or, in a minimax run, distance from the answer, over the evaluations."""
    return _plot("convergence", run, figure)


def front(run: _Path, *, figure: "Figure | None" = None) -> "Figure":
    """The non-dominated points of a run with several objectives, and their compromise."""
    return _plot("front", run, figure)


def optima(run: _Path, names: Sequence[str] | None = None, *, figure: "Figure | None" = None) -> "Figure":
    """The distinct optima of a niching run, on a map of two variables: by default the first two."""
    return _plot("optima", run, figure, names)


def scenarios(run: _Path, *, figure: "Figure | None" = None) -> "Figure":
    """The answer of a minimax run in the scenarios that it has met."""
    return _plot("scenarios", run, figure)


def variables(run: _Path, names: Sequence[str] | None = None, *, figure: "Figure | None" = None) -> "Figure":
    """The objectives against up to 24 variables: by default the first ones."""
    return _plot("variables", run, figure, names)


def timeline(run: _Path, *, figure: "Figure | None" = None) -> "Figure":
    """When each worker was busy."""
    return _plot("timeline", run, figure)


def migrations(run: _Path, *, figure: "Figure | None" = None) -> "Figure":
    """The topology, and which migrants helped."""
    return _plot("migrations", run, figure)


def _plot(name: str, run: _Path, figure: "Figure | None", names: Sequence[str] | None = None) -> "Figure":
    # Late, so that `from skerry import *` works without matplotlib.
    from skerry.analysis.report import course, landscape, style

    if not isinstance(run, str | os.PathLike):
        raise InputError('plots are made from a run file: give solve output="run.h5", and pass that path')
    draw: Callable[[Digest, Figure], None] = getattr(course, name, None) or getattr(landscape, name)
    digest = read_run(run, lambda recorded: Digest(recorded, names, whole=False))
    with style.styled(figure) as drawn:
        try:
            draw(digest, drawn)
        except InputError as reason:
            raise InputError(f"no plot of {name} from {run}: {reason}") from None
    return drawn
