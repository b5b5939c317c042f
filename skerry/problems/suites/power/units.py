"""Generating units: what their outputs cost, emit and lose on the way."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from skerry.errors import InputError
from skerry.problems.doubts import doubt
from skerry.problems.population import Array
from skerry.tables import Table, read_table
from skerry.text import printable

_LIMITS = ["p_min", "p_max"]
_COST = ["cost_const", "cost_linear", "cost_quadratic"]
_EMISSION = ["emission_const", "emission_linear", "emission_quadratic"]
_EXPONENTIAL = ["emission_factor", "emission_rate"]
_LARGEST_EXPONENT = 300  # a slack unit far out of its range must stay infeasible, and not overflow into a failure


@dataclass(frozen=True, eq=False)
class Units:
    """The last axis of every array runs over the units."""

    names: tuple[str, ...]
    limits: Array  # (2, units): least and most output
    cost_terms: Array  # (3, units): constant, linear, quadratic
    emission_terms: Array  # (5, units): the same three, then the factor and rate of an exponential

    def cost(self, outputs: Array) -> Array:
        constant, linear, quadratic = self.cost_terms
        return (constant + linear * outputs + quadratic * outputs**2).sum(axis=-1)

    def emission(self, outputs: Array) -> Array:
        constant, linear, quadratic, factor, rate = self.emission_terms
        exponential = factor * np.exp(np.minimum(rate * outputs, _LARGEST_EXPONENT))
        return (constant + linear * outputs + quadratic * outputs**2 + exponential).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Losses:
    """Kron's formula without its constant, which is a part of the demand."""

    quadratic: Array  # (units, units), symmetric
    linear: Array

    def total(self, outputs: Array) -> Array:
        return (((self.quadratic * outputs[..., None, :]).sum(axis=-1) + self.linear) * outputs).sum(axis=-1)


def read_units(path: Path) -> tuple[Units, Losses | None]:
    try:
        table = read_table(path, ["unit", *_LIMITS, *_COST, *_EMISSION])
        names = _names(table)
        matrix = [f"loss_{number}" for number in range(1, len(names) + 1)]
        columns = [*_LIMITS, *_COST, *_EMISSION]
        for group in (_EXPONENTIAL, matrix, ["loss_linear"]):
            columns += group if any(map(table.has, group)) else []
        numbers = table.numbers(columns)

        def stack(group: list[str]) -> Array:
            return np.array([numbers.get(column, np.zeros(len(names))) for column in group])

        units = Units(names, stack(_LIMITS), stack(_COST), stack(_EMISSION + _EXPONENTIAL))
        losses = Losses((stack(matrix) + stack(matrix).T) / 2, stack(["loss_linear"])[0])
        ignored = table.others(["unit", *columns])
        if table.has(f"loss_{len(names) + 1}"):
            raise InputError(f"it has {len(names)} units but a column loss_{len(names) + 1}; give one for each unit")
        _check(table, units, losses)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for remark in table.remarks:
        doubt(f"{path}: {remark}")
    if ignored:
        doubt(f"{path}: these columns are not used: {', '.join(map(repr, ignored))}")
    return units, losses if losses.quadratic.any() or losses.linear.any() else None


def _names(table: Table) -> tuple[str, ...]:
    names = table.text("unit")
    for number, (row, name) in enumerate(zip(table.rows, names, strict=True)):
        if re.fullmatch(r"(grand |sub)?totals?:?|sum:?", name.lower()):
            raise InputError(f"line {row.line}: {name!r} looks like a sum of the units; remove the line, or rename it")
        if printable(name) != name:
            raise InputError(f"line {row.line}: the name {name!r} holds a control character; type it again")
        if name in names[:number]:
            raise InputError(f"line {row.line}: the unit {name!r} is listed twice; remove or rename one")
    if len(names) < 2:
        raise InputError("it lists one unit, which leaves nothing to choose; list at least two")
    return tuple(names)


def _check(table: Table, units: Units, losses: Losses) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        steepest = losses.linear + 2 * (losses.quadratic * units.limits[:, None, :]).max(axis=0).sum(axis=1)
        exponents = (units.emission_terms[4] * units.limits).max(axis=0)
    for row, (least, most), slope, exponent in zip(table.rows, units.limits.T, steepest, exponents, strict=True):
        if least > most:
            raise InputError(f"line {row.line}: p_min, {least:g}, is above p_max, {most:g}; swap or mend them")
        if exponent >= _LARGEST_EXPONENT / 3:
            raise InputError(
                f"line {row.line}: emission_rate times the output reaches {exponent:g}, whose exponential is no "
                "real emission. Give the rate in the same unit of power as p_max"
            )
        if not slope < 1:
            raise InputError(
                f"line {row.line}: by the loss columns, more output from this unit can deliver less power. "
                "Give them in the same unit of power as p_max"
            )
