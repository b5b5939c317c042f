"""What models are fitted to: a bounded sample of evaluations, over the box and at every distance from the answer."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from skerry.algorithms.cube import Cube
from skerry.io.files import DamageError
from skerry.problems.formulation import Formulation
from skerry.problems.named import case_data, case_values
from skerry.problems.outputs import Layout, numeric_part, packed, spans, split
from skerry.problems.population import Array
from skerry.runs.answer import Answer, answer_of
from skerry.runs.reader import Block, RunReader

CELLS = 2000  # of a grid over the box, with one point each, so that a crowd counts as little as a lone point
IN_A_SHELL = 200  # points whose distances from the answer lie within a factor of 2; more than a local model takes
SHELLS = 20  # so the innermost has all within a millionth of the box
MOST_BYTES = 64e6  # of a full sample; where outputs are long, fewer points are kept
OUTSIDE = 0.1  # of a range: a reused row that is further beyond a bound says little about the box


def lots(numbers: Array) -> Array:
    """Whole numbers in an order that looks random, by SplitMix64's mixing."""
    mixed = numbers.astype(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)) * 2:
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor) + np.uint64(1)
    return mixed


class Observations:
    """Successful evaluations. The first is the answer, or a front's compromise."""

    def __init__(self, answer: Answer, x: Array, values: Array, outputs: list[bytes | None]) -> None:
        self.answer, self.form, self.x, self.values, self._outputs = answer, answer.form, x, values, outputs
        self.cube = _cube(self.form)
        self.places = self.cube.places(self.form.variables.encode(x, clipped=False))
        self.names = [self.form.variables.names[column] for column in self.cube.columns]

    def coordinates(self, places: Array) -> tuple[Array, Array]:
        """What a model sees, and the variable behind each of its columns. A `Choice` has a column for each option."""
        parts = []
        for place, column, step in zip(places.T, self.cube.columns, self.cube.grid_step, strict=True):
            if self.form.variables.unordered[column]:  # any two options are as far apart as the ends of a range
                parts.append((np.floor(place / step)[:, None] == np.arange(round(1 / step))) * math.sqrt(0.5))
            else:
                parts.append(place[:, None])
        return np.hstack(parts), np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])

    @cached_property
    def output_names(self) -> list[str]:
        return list(dict.fromkeys(name for _, tables in self._groups for name in tables))

    def worked_out(
        self, formula: Callable[[dict[str, Array]], Array], names: Sequence[str], case: int | None
    ) -> Iterator[tuple[Array, Array]]:
        """Groups of rows, each with the formula's table. Its width may differ from group to group, as a mesh does."""
        form = self.form
        prefix, fixed = "" if case is None else f"{form.cases[case][0]}.", case_values(form, case)
        for rows, tables in self._groups:
            values = case_data(form, case)
            for name in names:
                if prefix + name in tables:
                    values[name] = tables[prefix + name]
                elif name not in values:
                    given = self._variables[name][rows] if name in self._variables else np.nan
                    column = np.reshape(fixed.get(name, given), (-1, 1))
                    values[name] = column.astype(float if column.dtype.kind in "biuf" else object)
            try:
                table = formula(values).astype(float)
            except (ValueError, TypeError):  # these rows lack an element
                continue
            if table.shape[1]:
                yield rows, np.broadcast_to(table, (len(rows), table.shape[1]))

    @cached_property
    def _variables(self) -> dict[str, Array]:
        return self.form.variables.named(self.x)

    @cached_property
    def _groups(self) -> list[tuple[Array, dict[str, Array]]]:
        """The rows that have the same outputs, and a table of each output."""
        alike: dict[Layout, dict[int, Array]] = {}
        for row, data in enumerate(self._outputs):
            layout, numbers = ((), np.empty(0)) if data is None else split(data)
            alike.setdefault(layout, {})[row] = numbers
        tables = {layout: np.array(list(rows.values())) for layout, rows in alike.items()}
        return [
            (np.array(list(rows)), {name: tables[layout][:, span] for name, span in spans(layout).items()})
            for layout, rows in alike.items()
        ]


class Collector:
    """Owns the sample while the history is read. The order of the blocks has no say in it."""

    def __init__(self, run: RunReader, answer: Answer) -> None:
        form = self._form = run.form
        self._answer, self._cube = answer, _cube(form)
        self._centre = self._cube.places(form.variables.encode(answer.x[None]))
        self._own = packed(numeric_part(answer.outputs)) if form.goals else None
        width, count = 8 * (len(answer.x) + form.outputs) + len(self._own or b""), max(self._cube.dimension, 1)
        share = min(1.0, MOST_BYTES / width / (CELLS + SHELLS * IN_A_SHELL))
        self._most_cells, self._most_near = math.ceil(share * CELLS), math.ceil(share * IN_A_SHELL)
        self._across = max(4, math.ceil((10 * CELLS) ** (1 / count)))  # so fine that a design rarely shares cells
        self._kept: list[Array] = []
        reused = None
        with contextlib.suppress(DamageError):  # the run's own evaluations can still be shown
            reused = run.stored.reused()
        if reused is not None:
            rows = np.arange(len(reused))
            self._take(reused.x, reused.values, -1 - rows, [reused.outputs.get(row) for row in rows.tolist()])

    def add(self, block: Block) -> None:
        self._take(block.rows["x"], block.rows["values"], block.ids, block.outputs)

    def observations(self) -> Observations:
        answer, result = self._answer, self._answer.result
        row = () if result.compromise is None else result.compromise
        x, values = answer.x[None], np.append(np.asarray(result.fun)[row], result.constraints[row])[None]
        outputs = [self._own]
        if self._kept:
            ids, _, _, others, numbers, packs = self._kept
            rows = np.argsort(ids)
            rows = rows[(others[rows] != answer.x).any(axis=1)]
            x, values = np.vstack([x, others[rows]]), np.vstack([values, numbers[rows]])
            outputs += packs[rows].tolist()
        return Observations(answer, x, values, outputs)

    def _take(self, x: Array, values: Array, ids: Array, outputs: list[bytes | None]) -> None:
        places = self._cube.places(self._form.variables.encode(x, clipped=False))
        good = np.isfinite(values).all(axis=1) & (np.abs(places - 0.5) <= 0.5 + OUTSIDE).all(axis=1)
        packs = np.array(outputs, dtype=object) if outputs else np.full(len(x), None)
        places, offsets = places[good], places[good] - self._centre
        digits = np.floor((places + OUTSIDE) * self._across).astype(np.uint64)
        cells = lots(digits @ lots(np.arange(self._cube.dimension)))
        shells = np.clip(-np.frexp(np.linalg.norm(offsets, axis=1) + 2.0**-SHELLS)[1], -1, SHELLS)
        # Points with other discrete values tell nothing of the answer's slopes, and must not crowd out any that do.
        shells = 2 * shells + (offsets[:, self._cube.grid_step > 0] != 0).any(axis=1)
        parts = [ids[good], cells, shells, x[good], values[good], packs[good]]
        if self._kept:
            parts = [np.concatenate(pair) for pair in zip(self._kept, parts, strict=True)]
        order = np.argsort(lots(parts[0]))
        cells, shells = parts[1][order], parts[2][order]
        chosen = [np.unique(cells, return_index=True)[1][: self._most_cells]]
        chosen += [np.flatnonzero(shells == shell)[: self._most_near] for shell in np.unique(shells)]
        rows = order[np.unique(np.concatenate(chosen))]
        self._kept = [part[rows] for part in parts]


def observe(run: RunReader) -> Observations | None:
    """None if the run has no answer."""
    if not (answer := answer_of(run.form, run.result)):
        return None
    collector = Collector(run, answer)
    for block in run.blocks():
        collector.add(block)
    return collector.observations()


def _cube(form: Formulation) -> Cube:
    return Cube(form.variables, np.flatnonzero(form.variables.lower < form.variables.upper))
