"""Rising maps of an output's values, under which a soaring or sharp output looks smooth (Box and Cox 1964)."""

from dataclasses import dataclass

import numpy as np

from skerry.problems.population import Array

POWERS = (0.0, 0.5, 2.0)  # the logarithm tames a soaring output, and the square rounds a cone's tip
MOST_EXPONENT = 50  # so that undoing a logarithm cannot overflow
SHIFTS = (0.01, 0.1, 1.0)  # how far below the least value the origin lies, in median rises
# Each is a sign, a power and a shift. The first changes nothing. With the sign -1 the long tail is the lower one.
_UPPER = [(1.0, 1.0, 1.0), *((1.0, power, shift) for power in POWERS for shift in SHIFTS)]
NONE, UPPER = np.array(_UPPER[:1]), np.array(_UPPER)
LOGARITHMS = UPPER[:4]
BOTH = np.array(_UPPER + [(-1.0, 0.0, shift) for shift in SHIFTS])


@dataclass(frozen=True)
class Warps:
    """One map for each entry of its arrays. Each takes the end of the values where it is steepest to 0."""

    sign: Array
    power: Array
    shift: Array
    low: Array
    unit: Array

    @staticmethod
    def candidates(values: Array, family: Array) -> "Warps":
        """For each column of `values` and each member of the family, in that order."""
        sign, power, shift = np.tile(family, (values.shape[1], 1)).T
        signed = np.sort(values.repeat(len(family), axis=1) * sign, axis=0)
        low, median, most = signed[0], signed[len(signed) // 2] - signed[0], signed[-1] - signed[0]
        unit = np.where(median > 1e-30 * most, median, np.where(most > 0, most, np.where(low != 0, np.abs(low), 1.0)))
        return Warps(sign, power, shift, low, unit)

    def __getitem__(self, entries: Array) -> "Warps":
        return Warps(*(part[entries] for part in (self.sign, self.power, self.shift, self.low, self.unit)))

    def __call__(self, values: Array) -> Array:
        """Beyond that end they go on straight, so that any limit has a place."""
        rise = (self.sign * values - self.low) / (self.unit * self.shift)
        logarithm, power = np.log1p(np.maximum(rise, 0)), self.power
        bent = np.where(power == 0, logarithm, np.expm1(power * logarithm) / np.where(power == 0, 1, power))
        return self.sign * (bent + np.minimum(rise, 0))

    def undone(self, warped: Array) -> Array:
        bent, power = self.sign * warped, np.where(self.power == 0, 1, self.power)
        logarithm = np.where(self.power == 0, np.maximum(bent, 0), np.log1p(power * np.maximum(bent, 0)) / power)
        rise = np.expm1(np.minimum(logarithm, MOST_EXPONENT)) + np.minimum(bent, 0)
        return self.sign * (rise * self.unit * self.shift + self.low)

    def log_slopes(self, values: Array) -> Array:
        size = self.unit * self.shift
        return (self.power - 1) * np.log1p(np.maximum(self.sign * values - self.low, 0) / size) - np.log(size)
