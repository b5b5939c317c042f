"""Environmental and economic dispatch: the outputs of generating units that minimise fuel cost and emission.

The built-in cases are those of Qu (2011, chapter 6), with the standard six units of the IEEE 30-bus system.
Power is per unit on 100 MVA, cost in $/h and emission in t/h.
"""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.problems.suites.power import network
from skerry.problems.suites.power.model import Demand, Dispatch
from skerry.problems.suites.power.units import Losses, Units, read_units

_DEMAND = 2.834
_LIMITS = [[0.05] * 6, [0.5, 0.6, 1.0, 1.2, 1.0, 0.6]]
_COST = [[10, 10, 20, 10, 20, 10], [200, 150, 180, 100, 180, 150], [100, 120, 40, 60, 40, 100]]
_EMISSION = [
    [4.091e-2, 2.543e-2, 4.258e-2, 5.326e-2, 4.258e-2, 6.131e-2],
    [-5.554e-2, -6.047e-2, -5.094e-2, -3.550e-2, -5.094e-2, -5.555e-2],
    [6.490e-2, 5.638e-2, 4.586e-2, 3.380e-2, 4.586e-2, 5.151e-2],
    [2e-4, 5e-4, 1e-6, 2e-3, 1e-6, 1e-5],
    [2.857, 3.333, 8.0, 2.0, 8.0, 6.667],
]
_LOSS_QUADRATIC = [
    [0.1382, -0.0299, 0.0044, -0.0022, -0.0010, -0.0008],
    [-0.0299, 0.0487, -0.0025, 0.0004, 0.0016, 0.0041],
    [0.0044, -0.0025, 0.0182, -0.0070, -0.0066, -0.0066],
    [-0.0022, 0.0004, -0.0070, 0.0137, 0.0050, 0.0033],
    [-0.0010, 0.0016, -0.0066, 0.0050, 0.0109, 0.0005],
    [-0.0008, 0.0041, -0.0066, 0.0033, 0.0005, 0.0244],
]
_LOSS_LINEAR = [-0.0107, 0.0060, -0.0017, 0.0009, 0.0002, 0.0030]
_LOSS_CONSTANT = 9.8573e-4
_FRONT_EXTENT = np.array([40, 0.03])  # roughly, so that even weights spread along it
_STEP = 1e-5  # of the differences that give slopes


def _standard_units(copies: int = 1) -> Units:
    names = tuple(f"P{number}" for number in range(1, 6 * copies + 1))
    return Units(names, *(np.tile(np.array(table, dtype=float), copies) for table in (_LIMITS, _COST, _EMISSION)))


def _without_losses(copies: int = 1) -> Dispatch:
    return Dispatch(_standard_units(copies), Demand(_DEMAND * copies))


def _with_loss_formula() -> Dispatch:
    losses = Losses(np.array(_LOSS_QUADRATIC), np.array(_LOSS_LINEAR))
    return Dispatch(_standard_units(), Demand(_DEMAND + _LOSS_CONSTANT, losses))


def _with_power_flow() -> Dispatch:
    units = _standard_units()
    return Dispatch(units, network.ieee30(units.limits.mean(axis=0)))


@cache
def _front(model: Callable[[], Dispatch]) -> Array:
    """Weighted sums, solved by SLSQP. Without losses the problem is convex, so they give the exact front."""
    from scipy.optimize import minimize

    dispatch = model()
    box = dispatch.units.limits.T[1:]
    steps = _STEP * np.eye(len(box))

    @cache
    def near(*point: float) -> tuple[Array, Array]:
        """The values and their slopes, from one batch."""
        values = dispatch(np.vstack([point, point + steps, point - steps]))
        return values[0], np.subtract(*np.split(values[1:], 2)).T / (2 * _STEP)

    def weighted(x: Array, weights: Array) -> tuple[Array, ...]:
        return tuple(weights @ part[:2] for part in near(*x))

    limits = {"type": "ineq", "fun": lambda x: -near(*x)[0][2:], "jac": lambda x: -near(*x)[1][2:]}
    x, front = box.mean(axis=1), []
    for share in np.linspace(0, 1, 201):
        weights = np.array([1 - share, share]) / _FRONT_EXTENT
        x = minimize(weighted, x, (weights,), "SLSQP", jac=True, bounds=box, constraints=limits, tol=1e-11).x
        front.append(near(*x)[0][:2])
    return np.array(front)


def _lossless(copies: int) -> Callable[[], Problem]:
    """By convexity, all copies of a unit have the same output on the front."""
    return lambda: _without_losses(copies).problem()._with_front(lambda: copies * _front(_without_losses))


def _lossy(model: Callable[[], Dispatch]) -> Callable[[], Problem]:
    return lambda: model().problem()._with_front(lambda: _front(model).copy())


def own_units(units: Path | str | None = None, demand: float | None = None, slack: str | None = None) -> Problem:
    """Your own units, from a CSV file. The `slack` meets the rest of the demand; by default it is the widest unit."""
    if not isinstance(units, Path | str) or demand is None:
        raise InputError('dispatch needs a CSV file and a demand, such as units = "units.csv" and demand = 283.4')
    demand = checks.real_number("demand", demand, positive=True)
    fleet, losses = read_units(Path(os.path.expanduser(units)))
    least, most = fleet.limits.sum(axis=1) - (losses.total(fleet.limits) if losses else 0)
    if not least < demand < most:
        raise InputError(
            f"demand is {demand:g}, but must lie between {least:g} and {most:g}, the least and the most that these "
            "units deliver. Give it in the same unit of power as p_max"
        )
    ranges = np.ptp(fleet.limits, axis=0)
    if slack is not None and str(slack) not in fleet.names:
        raise InputError(f"unknown slack unit {slack!r}. {checks.suggestion(str(slack), fleet.names)}")
    number = int(ranges.argmax()) if slack is None else fleet.names.index(str(slack))
    if not ranges[number]:
        raise InputError(f"the slack unit {slack!r} has a fixed output, so it cannot balance the others; name another")
    problem = Dispatch(fleet, Demand(demand, losses), number).problem()
    # A resume must notice an edited number, and must not mind that the file has moved.
    tables = [fleet.limits, fleet.cost_terms, fleet.emission_terms, *(vars(losses).values() if losses else ())]
    digest = hashlib.sha256(np.vstack(tables).astype("<f8").tobytes()).hexdigest()[:12]
    problem._identity = f"dispatch(demand={demand!r}, units with checksum {digest})"
    return problem


PROBLEMS = {
    "dispatch": own_units,
    "dispatch-1": _lossless(1),
    "dispatch-2a": _lossless(10),
    "dispatch-2b": _lossless(20),
    "dispatch-3": _lossy(_with_power_flow),
    "dispatch-b-loss": _lossy(_with_loss_formula),
}
