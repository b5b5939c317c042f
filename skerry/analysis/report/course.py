"""Plots of how a run went: convergence, the workers' timeline, and migration."""

import numpy as np

from skerry.analysis.report import style
from skerry.analysis.report.digest import Digest
from skerry.analysis.report.style import BLUE, FAINT, INK, MUTED, ORANGE, RED, Axes, Figure
from skerry.analysis.report.timeline import Timeline
from skerry.errors import InputError
from skerry.islands.migration.topology import Graph
from skerry.problems.population import Array

_MOST_BARS = 1500
_MOST_NAMED = 8
_LEAST_STEP = 1e-3  # of its value, by which a best value differs visibly from the next
_MOST_DRAWN = 32  # islands in a diagram of arrows
_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1), ("milliseconds", 1e-3))


def convergence(digest: Digest, figure: Figure) -> None:
    digest.require_history()
    if not (len(digest.answers) and digest.sample.offered):
        raise InputError("no evaluation has given a finite value")
    form, progress, islands = digest.form, digest.progress, digest.header.islands
    parts: list[tuple[str, Array, Array]] = []
    note = "An island's line counts its own evaluations, not the migrants that it took in." * (islands > 1)
    note += " Reused evaluations are not drawn." * bool(digest.header.settings.get("reuse"))
    if digest.result.fun_error is not None:
        note += " The curves follow the luckiest single values, while the answer is a mean of repeats."
    edges, best = progress.best()
    if form.scenario_variables:
        parts.append(("Mean distance from the designs tried to the answer", *progress.distance()))
        note = "The box's diagonal is 1. Values would mislead here, as an evaluation tests only one scenario."
    elif np.isfinite(best).any() and form.objectives > 1:
        edges, shares = progress.hypervolume()
        parts.append(("Hypervolume, in % of the final one", edges, 100 * shares))
        note += " The hypervolume is an estimate. Its reference point lies 10% beyond the final front's worst values."
    elif np.isfinite(best).any():
        best = style.tame(best)
        name = style.objective_label(form) if form.goals else "value"
        parts.append((f"Best {'feasible ' * bool(form.constraints)}{name} so far", edges, best * form.sign))
        gaps = best - best[-1, -1]
        # Where the best is near 0, the first panel's logarithmic scale shows the same.
        if (gaps > 0).any() and not (form.sign > 0 and 0 <= best[-1, -1] < 10 * gaps[gaps > 0].min()):
            parts.append(("Gap to the best value found", edges, np.where(gaps > 0, gaps, np.nan)))
    edges, violation = progress.violation()
    if form.constraints and (not parts or (violation[:, len(edges) // 100] != 0).any()):
        parts.append(("Least violation so far", edges, style.tame(violation)))
        note += " The violation sums the misses, each as a share of its bound: 0.1 is 10% off." * bool(form.goals)
    all_axes = style.panels(figure, len(parts), len(parts), 3.0, 0.9)
    for axes, (title, edges, curves) in zip(all_axes, parts, strict=True):
        _curves(digest, axes, edges, curves)
        axes.set_title(title)
        if title.startswith("Gap"):
            axes.set_yscale("log")
        elif not title.startswith("Hypervolume"):
            sign = form.sign if title.startswith("Best") else 1.0
            # The last digits of a long flat tail must not set the scale.
            steps = np.unique(curves[np.isfinite(curves)])
            steps = steps[np.diff(steps, prepend=-np.inf) > _LEAST_STEP * np.abs(steps)]
            if style.value_axis(axes, steps, curves[-1, -1:], sign):
                note += " The first values lie off the scale."
    style.legend(figure, all_axes[0])
    style.footnote(
        figure,
        note.strip(),
        f"{len(progress.shown)} of {islands:,} islands have a line." * (islands > len(progress.shown)),
    )


def _curves(digest: Digest, axes: Axes, edges: Array, curves: Array) -> None:
    shown, methods = digest.progress.shown.tolist(), [entry["algorithm"] for entry in digest.header.settings["islands"]]
    looks = {"drawstyle": "steps-pre" if digest.scenarios else "steps-post", "marker": "." if len(edges) < 30 else ""}
    named = set()
    for island, curve in zip(shown, curves, strict=False) if len(shown) > 1 else ():
        name, colour = f"{island}: {style.label(methods[island], 18)}", island
        if len(shown) > _MOST_NAMED:
            name, colour = style.label(methods[island]), [*dict.fromkeys(methods)].index(methods[island])
        name = f"island {name}" if len(shown) <= _MOST_NAMED else f"islands of {name}"
        own = {"color": style.island_colour(colour), "label": None if name in named else name}
        axes.plot(edges, curve, linewidth=1.1, **own, **looks)  # type: ignore[arg-type]
        named.add(name)
    whole = {"linewidth": 4, "alpha": 0.22, "color": INK, "label": "all islands", "zorder": 1.9}
    axes.plot(edges, curves[-1], **(whole if named else {"linewidth": 1.8, "color": BLUE}), **looks)  # type: ignore[arg-type]
    axes.set(xlabel="evaluations of the run", xlim=(0, 1.02 * edges[-1]))
    style.count_axis(axes.xaxis)


def timeline(digest: Digest, figure: Figure) -> None:
    digest.require_history()
    assert digest.timeline is not None
    line, times = digest.timeline, digest.timeline.times
    unit, seconds = next((entry for entry in _UNITS if line.length >= 3 * entry[1]), _UNITS[-1])
    (axes,) = style.panels(figure, 1, 1, min(0.9 + 0.22 * line.workers, 4.2), 0.8)
    length = (line.length or 1e-6) / seconds
    if len(times) <= _MOST_BARS:
        note = _bars(axes, times, seconds, digest.header.islands)
    else:
        note = _shades(axes, line, length)
        failed = times[times["failed"]]
        # One mark for each place on the plot, however many failures share it.
        spots = np.unique(
            np.column_stack([(failed["start"] / seconds / length * 400).round(), failed["worker"]]), axis=0
        )
        style.dots(axes, spots[:, 0] * length / 400, spots[:, 1], c=RED, edgecolors="white", linewidths=0.5, s=18)
    for moment in line.resumes / seconds:
        axes.axvline(moment, color=INK, linestyle="--", linewidth=1)
    axes.set(xlabel=f"{unit} of running", ylabel="worker", xlim=(0, length), ylim=(line.workers - 0.5, -0.5))
    axes.grid(False)
    style.count_axis(axes.yaxis)
    stops = "A dashed line marks a stop, whose time is left out." * bool(len(line.resumes))
    note += " A design's cases are joined, on the worker that began it." * bool(digest.form.cases)
    style.footnote(figure, note, "Red marks a failure." * bool(times["failed"].any()), stops)


def _bars(axes: Axes, times: Array, seconds: float, islands: int) -> str:
    for worker in np.unique(times["worker"]).tolist():
        own = times[times["worker"] == worker]
        colours = [RED if row["failed"] else style.island_colour(row["island"]) for row in own]
        spans = np.column_stack([own["start"], own["seconds"]]) / seconds
        # A white edge parts neighbours, but would hide a bar that is thinner than itself.
        edges = np.where(own["seconds"] > np.ptp(times["start"]) / 400, "white", colours)
        looks = {"facecolors": colours, "edgecolors": edges, "linewidths": 0.4, "rasterized": len(times) > 200}
        axes.broken_barh(spans.tolist(), (worker - 0.4, 0.8), **looks)  # type: ignore[arg-type]
    return f"One bar an evaluation{', in the colour of its island' * (1 < islands <= _MOST_NAMED)}."


def _shades(axes: Axes, line: Timeline, length: float) -> str:
    rows = min(line.workers, 128)
    extent = (0, length, line.workers - 0.5, -0.5)
    shares = 100 * line.occupancy(rows, 400)
    image = axes.imshow(shares, "Blues", vmin=0, vmax=100, extent=extent, aspect="auto", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label="% busy", pad=0.01, aspect=8 if rows < 6 else 20)
    groups = f" and {rows} groups of workers" * (rows < line.workers)
    return f"All {len(line.times):,} evaluations, averaged over 400 spans of time{groups}."


def migrations(digest: Digest, figure: Figure) -> None:
    settings, islands = digest.header.settings, digest.header.islands
    edges = Graph(settings["migration"]["topology"], islands, settings["seed"]).edges
    if not edges:
        raise InputError("the run has one island" if islands == 1 else "the islands exchange no migrants")
    parcels, routes, several = digest.parcels, digest.routes(), digest.form.objectives > 1
    # A front has no best member, so there a migrant helps by surviving.
    helped = np.array([routes[edge][2 if several else 3] if edge in routes else 0 for edge in edges])
    figure.set_size_inches(style.WIDTH, 4.0)
    graph, rounds = figure.subplots(1, 2, width_ratios=[2, 3])
    (_arrows if islands <= _MOST_DRAWN and len(edges) <= 300 else _matrix)(graph, islands, np.array(edges), helped)
    topology = settings["migration"]["topology"]
    graph.set_title(f"Topology: {style.label(topology) if isinstance(topology, str) else 'a list of edges'}")
    note = f"An orange route brought {'migrants that were accepted' if several else 'a new best to its island'}"
    if len(parcels["round"]):
        _rounds(rounds, parcels, several)
        style.legend(figure, rounds)
        style.footnote(figure, f"{note}, and a thicker one more often." * bool(helped.any()))
    else:
        reason = (
            "No migrants have arrived yet."
            if digest.listed or not digest.result.nfev
            else "Migrations were not recorded."
        )
        rounds.text(0.5, 0.5, reason, ha="center", color=MUTED)
        rounds.set_axis_off()


def _arrows(axes: Axes, islands: int, edges: Array, helped: Array) -> None:
    angles = np.pi / 2 - 2 * np.pi * np.arange(islands) / islands
    places, radius = np.column_stack([np.cos(angles), np.sin(angles)]), 12 if islands <= 12 else 7
    for edge in np.argsort(helped, kind="stable"):
        looks = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=-0.12", "shrinkA": radius + 1, "shrinkB": radius + 2}
        looks |= {"color": ORANGE if helped[edge] else FAINT}
        width = 0.8 + (3 if len(edges) < 40 else 1.2) * helped[edge] / max(helped.max(), 1)
        source, target = map(tuple, places[edges[edge]])
        axes.annotate("", target, source, arrowprops=looks | {"linewidth": width})
    colours = [style.island_colour(island if islands <= _MOST_NAMED else 0) for island in range(islands)]
    axes.scatter(places[:, 0], places[:, 1], s=(2 * radius) ** 2, c=colours, zorder=4)
    for island, (x, y) in enumerate(places):
        axes.text(x, y, str(island), ha="center", va="center_baseline", color="white", size=radius / 2 + 4, zorder=5)
    axes.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal")
    axes.set_axis_off()


def _matrix(axes: Axes, islands: int, edges: Array, helped: Array) -> None:
    size = max(150 / islands, 1.0) ** 2
    style.dots(axes, *edges[helped == 0].T, c=FAINT, s=size, marker="s")
    sizes = size * (0.6 + 1.4 * helped[helped > 0] / max(helped.max(), 1))
    style.dots(axes, *edges[helped > 0].T, c=ORANGE, s=sizes, marker="s")
    axes.set(xlabel="from island", ylabel="to island", aspect="equal")


def _rounds(axes: Axes, parcels: dict[str, Array], several: bool) -> None:
    last = int(parcels["round"].max())
    step = -(-last // 50)
    bins, accepted = (parcels["round"] - 1) // step, parcels["accepted"] > 0
    improved = (parcels["improved"] > 0) & (not several)
    kinds = [
        ("brought a new best", ORANGE, improved),
        ("had a migrant accepted", ORANGE if several else BLUE, accepted & ~improved),
        ("changed nothing", FAINT, ~accepted & ~improved),
    ]
    below = np.zeros(bins.max() + 1)
    middles = np.arange(len(below)) * step + (step + 1) / 2
    for name, colour, mask in kinds[several:]:
        counts = np.bincount(bins[mask], minlength=len(below))
        axes.bar(middles, counts, 0.85 * step, below, color=colour, label=f"{name} ({mask.sum():,})")
        below = below + counts
    axes.set(xlabel="round of migration", ylabel="parcels" if step == 1 else f"parcels in {step:,} rounds")
    axes.set_title("What became of each parcel of migrants")
    style.count_axis(axes.xaxis)
    style.count_axis(axes.yaxis)
