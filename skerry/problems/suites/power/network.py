"""AC power flow. Powers are per unit, generator buses hold their voltage, and reactive power has no limits."""

import re
from pathlib import Path

import numpy as np

from skerry.errors import InputError
from skerry.problems.population import Array
from skerry.problems.suites import official

_TOLERANCE = 1e-12  # of the power mismatch at any bus
_MOST_STEPS = 200
_BASE = 100.0  # MVA


def ieee30(usual_outputs: Array) -> "Network":
    """The IEEE 30-bus system, with the line limits of Alsac and Stott (1974). Both come from MATPOWER's cases."""
    buses, generators, branches = (
        _matrix("case_ieee30.m", name, rows) for name, rows in (("bus", 30), ("gen", 6), ("branch", 41))
    )
    branches[:, 5] = _matrix("case30.m", "branch", 41)[:, 5]
    return Network(buses, generators, branches, usual_outputs)


def _matrix(file: str, name: str, rows: int) -> Array:
    path = official.find(file) or Path(official.package("dispatch-3", "matpower", file).path_matpower, "data", file)
    try:
        body = re.findall(rf"mpc\.{name}\s*=\s*\[(.*?)\]", re.sub("%.*", "", path.read_text("latin-1")), re.DOTALL)[0]
        matrix = np.array([line.split() for line in body.split(";") if line.strip()], dtype=float)
        if len(matrix) == rows and matrix.shape[1] >= 10 and np.isfinite(matrix).all():
            return matrix
    except (OSError, ValueError, IndexError):
        pass
    raise InputError(f"{path} does not hold the {rows} rows of mpc.{name}; restore MATPOWER's file")


def _times(matrix: Array, rows: Array) -> Array:
    """One product for each row, so that its bits do not depend on the size of the batch."""
    return (matrix @ np.ascontiguousarray(rows)[..., None])[..., 0]


class Network:
    """Takes tables in MATPOWER's layout, with the buses numbered from 1. The first generator is the slack."""

    def __init__(self, buses: Array, generators: Array, branches: Array, usual_outputs: Array) -> None:
        count, self.lines = len(buses), len(branches)
        self._generators = generators[:, 0].astype(int) - 1
        self._loads = (buses[:, 2] + 1j * buses[:, 3]) / _BASE
        self._limits = branches[:, 5] / _BASE
        self._angles = np.setdiff1d(np.arange(count), self._generators[:1])  # the unknowns
        self._magnitudes = np.setdiff1d(np.arange(count), self._generators)

        self._ends = branches[:, :2].T.ravel().astype(int) - 1  # all near ends, then all far ends
        near, far = np.split(np.eye(count)[self._ends], 2)
        series = 1 / (branches[:, 2:3] + 1j * branches[:, 3:4])
        own, tap = series + 0.5j * branches[:, 4:5], np.where(branches[:, 8:9] == 0, 1.0, branches[:, 8:9])
        self._into_ends = np.vstack([own / tap**2 * near - series / tap * far, own * far - series / tap * near])
        self._admittance = np.diag(buses[:, 4] + 1j * buses[:, 5]) / _BASE
        np.add.at(self._admittance, self._ends, self._into_ends)

        # Newton's method solves a usual dispatch. Every other starts there and keeps its Jacobian, which takes
        # more steps but far cheaper ones.
        self._start = np.stack([np.zeros(count), np.ones(count)])
        self._start[1, self._generators] = generators[:, 5]
        for _ in range(5):
            self._inverse = np.linalg.inv(self._jacobian(_voltages(self._start)))
            mismatch = self._mismatch(self._start[None], self._injections(usual_outputs[None]))
            self._start = self._stepped(self._start[None], mismatch)[0]

    def balance(self, outputs: Array, slack: int) -> tuple[Array, Array]:
        """NaN where the flow has no solution."""
        assert slack == 0
        voltages, bus = self._solve(outputs.reshape(-1, outputs.shape[-1])), self._generators[0]
        supplied = (self._powers(voltages)[:, bus] + self._loads[bus]).real
        flows = np.abs(voltages[:, self._ends]) * np.abs(_times(self._into_ends, voltages))
        overloads = np.maximum(flows[:, : self.lines], flows[:, self.lines :]) - self._limits
        return supplied.reshape(outputs.shape[:-1]), overloads.reshape(*outputs.shape[:-1], self.lines)

    def _solve(self, outputs: Array) -> Array:
        injections, polar = self._injections(outputs), np.repeat(self._start[None], len(outputs), axis=0)
        rows = np.arange(len(outputs))  # each leaves when it has converged, whatever the others do
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(_MOST_STEPS):
                mismatch = self._mismatch(polar[rows], injections[rows])
                unsolved = ~(np.abs(mismatch).max(axis=1) < _TOLERANCE)
                if not (rows := rows[unsolved]).size:
                    break
                polar[rows] = self._stepped(polar[rows], mismatch[unsolved])
            polar[rows] = np.nan
            return _voltages(polar)

    def _injections(self, outputs: Array) -> Array:
        injections = np.tile(-self._loads, (len(outputs), 1))
        injections[:, self._generators] += outputs
        return injections

    def _powers(self, voltages: Array) -> Array:
        # With `*`, numpy swaps the factors of large arrays to reuse memory, and complex products then round otherwise.
        return np.multiply(voltages, _times(self._admittance, voltages).conj())

    def _mismatch(self, polar: Array, injections: Array) -> Array:
        surplus = self._powers(_voltages(polar)) - injections
        return np.hstack([surplus.real[:, self._angles], surplus.imag[:, self._magnitudes]])

    def _stepped(self, polar: Array, mismatch: Array) -> Array:
        step, polar = _times(self._inverse, mismatch), polar.copy()
        polar[:, 0, self._angles] -= step[:, : len(self._angles)]
        polar[:, 1, self._magnitudes] -= step[:, len(self._angles) :]
        return polar

    def _jacobian(self, voltages: Array) -> Array:
        terms, powers = voltages[:, None] * (self._admittance * voltages).conj(), np.diag(self._powers(voltages))
        by_angle, by_magnitude = 1j * (powers - terms), (powers + terms) / np.abs(voltages)
        slopes = np.hstack([by_angle[:, self._angles], by_magnitude[:, self._magnitudes]])
        return np.vstack([slopes.real[self._angles], slopes.imag[self._magnitudes]])


def _voltages(polar: Array) -> Array:
    return polar[..., 1, :] * np.exp(1j * polar[..., 0, :])
