"""The look that the plots share. Every other module gets matplotlib after this one, which says how to install it."""

import contextlib
import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.variables import Choice, Integer, Log, extent
from skerry.runs.answer import objective_names
from skerry.runs.wording import value_text
from skerry.text import visible

try:
    import matplotlib
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
except ImportError:
    raise InputError(
        'plots need matplotlib. In a clone of Skerry, run: pip install ".[plots]". Or anywhere: pip install matplotlib'
    ) from None

__all__ = ["Axes", "Figure", "matplotlib"]

WIDTH = 10.5  # inches
INK, MUTED, FAINT, BLUE, ORANGE, RED = "#1c2733", "#5b6773", "#c5ccd3", "#1f6fb2", "#f08c00", "#d1242f"
_ISLANDS = ("#1f6fb2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c6d31", "#7b5cc4", "#8fb339")  # red means failed
_MOST_OPTIONS = 12  # that are named along an axis
_LETTERS_ACROSS = 150  # of tick labels, that fit side by side in a figure
_LARGEST = 1e150  # axes overflow long before floats do
_SETTINGS: Any = {
    "font.size": 9,
    "text.usetex": False,
    "text.parse_math": True,
    "text.color": INK,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.labelcolor": INK,
    "axes.edgecolor": FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#edf0f3",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
}


@contextlib.contextmanager
def styled(figure: Figure | None = None) -> Iterator[Figure]:
    with matplotlib.rc_context(_SETTINGS):
        figure = Figure() if figure is None else figure
        figure.set_layout_engine("constrained")
        yield figure


def panels(figure: Figure, count: int, across: int, height: float, extra: float = 0.6) -> list[Axes]:
    """Rows of `across` panels, each `height` inches high."""
    rows = math.ceil(count / across)
    figure.set_size_inches(WIDTH, rows * height + extra)
    grid = figure.add_gridspec(rows, across)
    return [figure.add_subplot(grid[divmod(number, across)]) for number in range(count)]


def label(text: str, most: int = 28) -> str:
    """Someone's text, kept short, and never read as mathematics."""
    text = visible(text)
    return (text if len(text) <= most else f"{text[: most - 9]}\u2026{text[-8:]}").replace("$", r"\$")


def objective_label(form: Formulation, number: int = 0, most: int = 28) -> str:
    return label(objective_names(form)[number], most)


def island_colour(number: int) -> str:
    return _ISLANDS[number % len(_ISLANDS)]


def tame(values: Array) -> Array:
    return np.clip(values, -_LARGEST, _LARGEST)


def footnote(figure: Figure, *sentences: str) -> None:
    """What a plot leaves out stands on the plot, so that it stays with it."""
    if text := " ".join(filter(None, sentences)):
        figure.supxlabel(textwrap.fill(text, 165), x=0.005, ha="left", fontsize=8, color=MUTED)


def legend(figure: Figure, axes: Axes) -> None:
    if (entries := axes.get_legend_handles_labels())[0]:
        figure.legend(*entries, loc="outside upper right", ncols=5, columnspacing=1.4, handletextpad=0.5)


def mark(axes: Axes, x: Array, y: Array, name: str) -> None:
    """The answer looks the same in every plot."""
    axes.scatter(x, tame(y), s=150, marker="*", c=ORANGE, edgecolors=INK, linewidths=0.7, zorder=5, label=name)


def dots(axes: Axes, x: Array, y: Array, **looks: Any) -> Any:
    """Many become a picture inside a vector file, whose size then does not depend on their number."""
    looks = {"s": 7 if len(x) > 300 else 18, "linewidths": 0} | looks
    return axes.scatter(tame(x), tame(y), rasterized=len(x) > 200, **looks) if len(x) else None


def count_axis(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))


def variable_axis(axes: Axes, form: Formulation, column: int, side: str = "x") -> None:
    """From bound to bound, on the scale that was searched."""
    kind, axis = form.variables.kinds[column], getattr(axes, f"{side}axis")
    ends = np.array(extent(kind))
    if isinstance(kind, Choice):
        places = range(0, len(kind.options), math.ceil(len(kind.options) / _MOST_OPTIONS))
        names = [label(value_text(kind.options[place]), 18) for place in places]
        room = _LETTERS_ACROSS * axes.get_position().width
        crowded = side == "x" and len(names) * max(map(len, names)) > room
        slant = {"rotation": 40 if len(names) <= 6 else 90, "ha": "right", "va": "center", "rotation_mode": "anchor"}
        axis.set_ticks(places, names, **(slant if crowded else {}))
        limits = ends + np.array([-0.5, 0.5])
    elif isinstance(kind, Log) and kind.high >= 10 * kind.low:
        axes.set(**{f"{side}scale": "log"})
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        powers = np.arange(np.floor(np.log10(kind.low)), np.floor(np.log10(kind.high)) + 1)
        ticks = 10.0 ** powers[:: len(powers) // 5 + 1]
        axis.set_ticks(np.outer(ticks, [1, 3]).ravel() if kind.high < 100 * kind.low else ticks)
        axis.set_ticks([], minor=True)
        limits = np.exp(np.maximum(_padded(np.log(ends)), -740))
    else:
        axis.set_major_locator(MaxNLocator(4, integer=isinstance(kind, Integer), steps=[1, 2, 5, 10]))
        limits = _padded(tame(ends))
    axes.set(**{f"{side}label": label(form.variables.names[column]), f"{side}lim": limits})


def _padded(ends: Array) -> Array:
    return ends + np.array([-1, 1]) * max(0.04 * (ends[1] - ends[0]), 1e-9 * np.abs(ends).max() or 1e-9)


def value_axis(axes: Axes, values: Array, keep: Array, sign: float, may_be_log: bool = True) -> int:
    """Logarithmic for values that span decades. Otherwise a few very bad ones must not flatten all the others.

    `keep` always shows. Returns how many of `values` are cut off.
    """
    values = tame(values[np.isfinite(values)])
    if not len(values):
        return 0
    positive = values[values > 0]
    if may_be_log and sign > 0 and values.min() >= 0 and len(positive) and positive.max() / 30 > positive.min():
        if values.min() > positive.max() * 1e-200 and not (keep <= 0).any():
            axes.set_yscale("log")
            axes.yaxis.set_minor_formatter(NullFormatter())
        else:
            least = max(10.0 ** np.floor(np.log10(positive.min())), positive.max() * 1e-100, 1e-290)
            scale = max(1.0, np.log10(positive.max() / least) / 12)
            axes.set_yscale("symlog", linthresh=least, linscale=scale)
            axes.set_ylim(-0.4 * least, positive.max() * 2**scale)
            axes.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
        return 0
    minimised, kept = sign * values, sign * tame(keep)
    least, usual = min(minimised.min(), kept.min(initial=np.inf)), np.quantile(minimised, 0.95, method="higher")
    most = max(usual + 3 * (usual - least), kept.max(initial=-np.inf))
    if not least < most < minimised.max():
        return 0
    axes.set_ylim(*np.sort(sign * _padded(np.array([least, most]))))
    return int((minimised > most).sum())
