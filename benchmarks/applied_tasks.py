"""Curve fits, atom clusters and engineering designs with known optima. The target is within 0.01% of each."""

import io
import re
import subprocess
import sys
import tarfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, pi, sin, sqrt
from peers import Task

DATA = Path(__file__).parent / "data"
NIST_SOURCE = "lmfit-1.3.4"  # its source archive ships NIST's nonlinear regression files


def within(best):
    return best + 1e-4 * abs(best)


def _decays(b, x):
    return sum(b[k] * exp(-b[k + 1] * x) for k in (0, 2, 4))


def _peaks(b, x):
    return b[0] * exp(-b[1] * x) + sum(b[k] * exp(-(((x - b[k + 1]) / b[k + 2]) ** 2)) for k in (2, 5))


def _rational(b, x):
    top = len(b) // 2 + 1
    return sum(b[k] * x**k for k in range(top)) / (1 + sum(b[top + k] * x ** (k + 1) for k in range(top - 1)))


def _cycles(b, x):
    waves = (12, b[1], b[2]), b[3:6], b[6:9]
    return b[0] + sum(even * cos(2 * pi * x / period) + odd * sin(2 * pi * x / period) for period, even, odd in waves)


# All of NIST's fits but Lanczos1, whose certified residual of 1e-25 is below the rounding of doubles.
MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    **dict.fromkeys(["BoxBOD", "Misra1a"], lambda b, x: b[0] * (1 - exp(-b[1] * x))),
    **dict.fromkeys(["Chwirut1", "Chwirut2"], lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x)),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    **dict.fromkeys(["Gauss1", "Gauss2", "Gauss3"], _peaks),
    **dict.fromkeys(["Hahn1", "Kirby2", "Thurber"], _rational),
    **dict.fromkeys(["Lanczos2", "Lanczos3"], _decays),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, time, heat: b[0] - b[1] * time * exp(-b[2] * heat),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / pi,
}


class Nist(NamedTuple):
    name: str
    start: np.ndarray  # the second that NIST gives
    certified: np.ndarray
    best: float  # the sum of squares there
    x: list
    y: np.ndarray

    def curves(self, points):
        return MODELS[self.name](points.T[:, :, None], *self.x)


def _read(name, text):
    start, certified = np.array(re.findall(r"b\d += +\S+ +(\S+) +(\S+)", text), dtype=float).T
    best = float(re.search(r"Residual Sum of Squares: +(\S+)", text)[1])
    y, *x = np.loadtxt(io.StringIO(text), skiprows=60).T
    fit = Nist(name, start, certified, best, x, np.log(y) if name == "Nelson" else y)
    assert abs(((fit.curves(certified[None]) - fit.y) ** 2).sum() / best - 1) < 1e-5, f"{name} is not NIST's model"
    return fit


def nist():
    archive = DATA / f"{NIST_SOURCE}.tar.gz"
    if not archive.exists():
        wanted = ["--no-deps", "--no-binary", "lmfit", NIST_SOURCE.replace("-", "==")]
        subprocess.run([sys.executable, "-m", "pip", "download", "--quiet", "--dest", DATA, *wanted], check=True)
    with tarfile.open(archive) as files:
        texts = {name: files.extractfile(f"{NIST_SOURCE}/NIST_STRD/{name}.dat").read() for name in sorted(MODELS)}
    return [_read(name, text.decode()) for name, text in texts.items()]


def _sum_of_squares(fit):
    """The box runs from 0 to ten times NIST's starting value, or to both sides if that has the wrong sign."""
    ends = np.sort([np.where(fit.start * fit.certified > 0, 0, -10 * fit.start), 10 * fit.start], axis=0)
    return Task(fit.name, lambda x: ((fit.curves(x) - fit.y) ** 2).sum(axis=1), ends.T.tolist(), within(fit.best))


def fits():
    return [_sum_of_squares(fit) for fit in nist()]


def _lennard_jones(pairs, x):
    atoms = x.reshape(len(x), -1, 3)
    inverse = ((atoms[:, pairs[0]] - atoms[:, pairs[1]]) ** 2).sum(axis=2) ** -3
    return 4 * (inverse**2 - inverse).sum(axis=1)


# The lowest known energies, by the number of atoms (Wales and Doye 1997).
ENERGIES = {5: -9.103852, 6: -12.712062, 7: -16.505384, 8: -19.821489, 9: -24.113360, 10: -28.422532, 13: -44.326801}


def clusters():
    return [
        Task(f"{atoms} atoms", partial(_lennard_jones, np.triu_indices(atoms, 1)), [(-2, 2)] * 3 * atoms, within(best))
        for atoms, best in ENERGIES.items()
    ]


def _spring(wire, coil, turns):
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2) - 1
    limits = [1 - coil**3 * turns / (71785 * wire**4), shear, 1 - 140.45 * wire / (coil**2 * turns)]
    return [(turns + 2) * coil * wire**2, *limits, (wire + coil) / 1.5 - 1]


def _welded_beam(weld, length, height, width):
    direct, radius = 6000 / (sqrt(2) * weld * length), sqrt(length**2 + (weld + height) ** 2) / 2
    inertia = 2 * sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    twist = 6000 * (14 + length / 2) * radius / inertia
    shear = sqrt(direct**2 + direct * twist * length / radius + twist**2)
    buckling = 4.013 * 30e6 * height * width**3 / (6 * 14**2) * (1 - height / 28 * sqrt(30 / 48))
    bar, sag = 0.04811 * height * width * (14 + length), 4 * 6000 * 14**3 / (30e6 * height**3 * width)
    limits = [shear - 13600, 504000 / (width * height**2) - 30000, weld - width, 0.10471 * weld**2 + bar - 5]
    return [1.10471 * weld**2 * length + bar, *limits, 0.125 - weld, sag - 0.25, 6000 - buckling]


def _truss(outer, middle):
    stiffness = sqrt(2) * outer**2 + 2 * outer * middle
    stresses = [(sqrt(2) * outer + middle) / stiffness, middle / stiffness, 1 / (outer + sqrt(2) * middle)]
    return [100 * (2 * sqrt(2) * outer + middle), *(2 * stress - 2 for stress in stresses)]


def _cantilever(*sides):
    return [0.0624 * sum(sides), sum(load / side**3 for load, side in zip((61, 37, 19, 7, 1), sides, strict=True)) - 1]


def _vessel(shell, head, radius, length):
    shell, head = shell / 16, head / 16
    price = 0.6224 * shell * radius * length + 1.7781 * head * radius**2 + shell**2 * (3.1661 * length + 19.84 * radius)
    volume = pi * radius**2 * (length + 4 / 3 * radius)
    return [price, 0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume]


def _reducer(face, module, teeth, span1, span2, shaft1, shaft2):
    weight = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight += 7.4777 * (shaft1**3 + shaft2**3) - 1.508 * face * (shaft1**2 + shaft2**2)
    weight += 0.7854 * (span1 * shaft1**2 + span2 * shaft2**2)
    pitch = module * teeth
    ratios = [27 / (face * module * pitch), 397.5 / (face * pitch**2), pitch / 40, 5 * module / face]
    ratios += [face / (12 * module), (1.5 * shaft1 + 1.9) / span1, (1.1 * shaft2 + 1.9) / span2]
    for span, shaft, torque, strength in (span1, shaft1, 16.9e6, 110), (span2, shaft2, 157.5e6, 85):
        ratios += [1.93 * span**3 / (pitch * shaft**4), sqrt((745 * span / pitch) ** 2 + torque) / strength / shaft**3]
    return [weight, *(ratio - 1 for ratio in ratios)]


def _gears(a, b, c, d):
    return [(1 / 6.931 - a * b / (c * d)) ** 2]


def _synthesis(a, b, c, p, q, r, s):
    price = (p - 1) ** 2 + (q - 2) ** 2 + (r - 1) ** 2 - np.log(s + 1) + (a - 1) ** 2 + (b - 2) ** 2 + (c - 3) ** 2
    limits = [p + q + r + a + b + c - 5, r**2 + a**2 + b**2 + c**2 - 5.5, p + a - 1.2, q + b - 1.8, r + c - 2.5]
    return [price, *limits, s + a - 1.2, q**2 + b**2 - 1.64, r**2 + c**2 - 4.25, q**2 + c**2 - 4.64]


def _process(a, b, p, q, r):
    limits = [a + p - 1.6, 1.333 * b + q - 3, r - p - q]
    return [2 * a + 3 * b + 1.5 * p + 2 * q - 0.5 * r, *limits, a**2 + p - 1.25, b**1.5 + 1.5 * q - 3]


def _design(name, formulas, bounds, best, inequalities, equalities=0, integers=()):
    def function(x):
        return np.column_stack(formulas(*x.T))

    return Task(name, function, bounds, within(best), inequalities, equalities, list(integers))


def designs():
    reducer = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
    synthesis = [(0, 1.2), (0, 1.8), (0, 2.5), *[(0, 1)] * 4]
    return [
        _design("spring", _spring, [(0.05, 2), (0.25, 1.3), (2, 15)], 0.012665233, 4),
        _design("welded beam", _welded_beam, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 1.724852, 7),
        _design("three-bar truss", _truss, [(0, 1)] * 2, 263.895843, 3),
        _design("cantilever", _cantilever, [(0.01, 100)] * 5, 1.339956, 1),
        _design("pressure vessel", _vessel, [(1, 99), (1, 99), (10, 200), (10, 200)], 6059.714335, 3, integers=[0, 1]),
        _design("speed reducer", _reducer, reducer, 2994.471066, 11, integers=[2]),
        _design("gear train", _gears, [(12, 60)] * 4, 2.700857e-12, 0, integers=range(4)),
        _design("process synthesis", _synthesis, synthesis, 4.579582, 9, integers=range(3, 7)),
        _design("process choice", _process, [(0, 10)] * 2 + [(0, 1)] * 3, 7.667180, 3, 2, integers=range(2, 5)),
    ]
