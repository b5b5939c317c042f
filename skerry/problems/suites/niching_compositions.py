"""Landscapes blended from several functions, each with a global peak of height 0 at its own centre."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from skerry.problems.population import Array
from skerry.problems.suites import cec2005, classic, official
from skerry.problems.suites.noise import uniform_noise

Part: TypeAlias = Callable[[Array], Array]


def _in_halves(z: Array) -> Array:
    """Ties go away from zero, unlike in `np.round`."""
    return np.where(np.abs(z) < 0.5, z, np.sign(z) * np.floor(2 * np.abs(z) + 0.5) / 2)


def _half_normal(z: Array) -> Array:
    from scipy.special import ndtri

    return -ndtri((1 - uniform_noise(z)) / 2)


# A small letter is the stepped or noisy form of its capital.
_PARTS: dict[str, Part] = {
    "A": classic.ackley,
    "E": cec2005.griewank_of_rosenbrock,
    "G": classic.griewank,
    "K": cec2005.expanded_schaffer,
    "L": cec2005.elliptic,
    "R": classic.rastrigin,
    "S": classic.sphere,
    "W": classic.weierstrass,
    "k": lambda z: cec2005.expanded_schaffer(_in_halves(z)),
    "r": lambda z: classic.rastrigin(_in_halves(z)),
    "s": lambda z: classic.sphere(z) * (1 + 0.1 * _half_normal(z)),
}


class Composition:
    """`letters` names the parts. Each has a width, a stretch, a row of `centres` and a square of `matrices`.

    The official tables have room for ten parts.
    """

    def __init__(
        self, letters: str, widths: Sequence[float], stretches: Sequence[float], centres: Array, matrices: Array | None
    ) -> None:
        self.centres, self.noisy = centres[: len(letters)], "s" in letters
        self._letters, self._widths, self._stretches = letters, np.array(widths), stretches
        self._matrices = None if matrices is None else [part.T.copy() for part in np.split(matrices, 10)]
        corner = np.full(centres.shape[1], 5.0)
        calm = letters.replace("s", "S")
        self._sizes = [_PARTS[letter](self._turned(corner, number)) for number, letter in enumerate(calm)]

    def _turned(self, offsets: Array, number: int) -> Array:
        z = offsets / self._stretches[number]
        # A matrix product's last bits would depend on how many points share the call.
        return z if self._matrices is None else np.vecdot(z[..., None, :], self._matrices[number])

    def __call__(self, x: Array) -> Array:
        offsets = x[..., None, :] - self.centres
        weights = np.exp(-(offsets**2).sum(axis=-1) / (2 * x.shape[-1] * self._widths**2))
        top = weights.max(axis=-1, keepdims=True)
        weights = np.where(weights == top, weights, weights * (1 - top**10)) + (top == 0)
        values = [
            _PARTS[letter](self._turned(offsets[..., number, :], number)) / self._sizes[number]
            for number, letter in enumerate(self._letters)
        ]
        return -2000 * (weights * np.stack(values, axis=-1)).sum(axis=-1) / weights.sum(axis=-1)


_CEC_2013 = {
    1: ("GGWWSS", [1] * 6, [1, 1, 8, 8, 1 / 5, 1 / 5]),
    2: ("RRWWGGSS", [1] * 8, [1, 1, 10, 10, 1 / 10, 1 / 10, 1 / 7, 1 / 7]),
    3: ("EEWWGG", [1, 1, 2, 2, 2, 2], [1 / 4, 1 / 10, 2, 1, 2, 5]),
    4: ("RREEWWGG", [1, 1, 1, 1, 1, 2, 2, 2], [4, 1, 4, 1, 1 / 10, 1 / 5, 1 / 10, 1 / 40]),
}


def cec2013(number: int, dimension: int) -> Composition:
    def table(file: str, rows: int) -> Array:
        def shipped(ioh: Any) -> Array:
            return np.loadtxt(Path(ioh.__file__).parent / "static" / "cec_transformations" / "2013" / file)

        return official.table("The CEC 2013 niching suite", file, (rows, dimension), "ioh", shipped)

    letters, widths, stretches = _CEC_2013[number]
    matrices = table(f"CF{number}_M_D{dimension}.dat", 10 * dimension) if number > 2 else None
    return Composition(letters, widths, stretches, table("optima.dat", 10), matrices)


_GENTLE = [1, 1, 10, 10, 5 / 60, 5 / 60, 5 / 32, 5 / 32]
_SHARP_FIRST = [0.25, 0.05, 5, 1, 5, 1, 50, 10, 0.125, 0.025]
_SHARP_SECOND = [5, 10, 0.25, 0.05, 5, 1]
_QU_2011 = {
    1: ("RRWWGGSS", _GENTLE),
    2: ("GGWWSS", _GENTLE),
    3: ("RRGGSS", _GENTLE),
    4: ("RRWWGG", _GENTLE),
    5: ("RRWWSS", _GENTLE),
    6: ("EEWWGG", _SHARP_FIRST),
    7: ("KKEEWW", [5, 10, 5, 1, 0.25, 0.05]),
    8: ("KKEEGG", _SHARP_FIRST),
    9: ("KKWWGG", _SHARP_SECOND),
    10: ("EEWWRR", _SHARP_SECOND),  # the order of the authors' program; the thesis prints RREEWW
    11: ("RREEWWGG", [5, 1, 5, 1, 50, 10, 0.125, 0.025]),
    12: ("KKEEWWGG", _SHARP_FIRST),
    13: ("KKRREEWWGG", _SHARP_FIRST),
    14: ("KKRREEWWGG", _SHARP_FIRST),
    15: ("WKEARGkrLs", [10, 0.25, 1, 5 / 32, 1, 0.05, 0.1, 1, 0.05, 0.05]),
}


def qu2011(number: int) -> Composition:
    """They have ten variables, and borrow the centres and matrices of CEC 2005's f15, f21, f22 and f24."""
    letters, stretches = _QU_2011[number]
    hybrid, source = (1, "F15") if number <= 5 else (4, "F24") if number == 15 else (3, "F21")

    def table(file: str, function: str, field: str, rows: int) -> Array:
        def shipped(cec: Any) -> Array:
            return np.vstack(getattr(getattr(cec, function), field))

        return official.table(
            f"bf{number}", f"hybrid_func{hybrid}_{file}.txt", (rows, 10), "optproblems.cec2005", shipped
        )

    count = len(letters)
    centres = table("data", source, "offsets", 10)
    if number <= 5:
        return Composition(letters, [1] * count, stretches, centres, None)
    file, source = ("HM_D10", "F22") if number == 14 else ("M_D10", source)
    widths = [2] * count if number == 15 else [1] * 5 + [2] * (count - 5)
    return Composition(letters, widths, stretches, centres, table(file, source, "matrices10D", 100))
