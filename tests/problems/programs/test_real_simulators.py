"""The examples on ngspice and CalculiX, against calculations by hand."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from launching import run
from support import ROOT

import skerry
from skerry.api.solve import SETTINGS
from skerry.cli.jobfile import read_job


def needs(program, package):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}: apt install {package}")


def solved(example, budget):
    shutil.copytree(ROOT / "examples" / example, ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("job.h5*"))
    assert "warning" not in run("run", "job.toml", "--budget", budget, "--workers", 2)
    assert "NOT MET" not in run("eval", "job.toml", "--best")
    result = skerry.load("job.h5")
    assert result.feasible
    assert Path(f"job.h5.evaluations/{result.id}").is_dir()
    return result


@needs("ngspice", "ngspice")
def test_the_amplifier():
    result = solved("amplifier", 200)
    assert 80 <= result.outputs["gain"] == result.outputs["hot.gain"] < result.outputs["cold.gain"]
    # A design whose transistors are all in saturation, as the formulas assume.
    bias, pair, mirror, length, ratio, cc, _ = point = [20e-6, 20e-6, 10e-6, 1e-6, 4, 2e-12, 2e3]
    outputs = skerry.solve(read_job(Path("job.toml"), SETTINGS).problem, initial=point, budget=1).outputs
    # Three branches draw from the supply. The mirrors' finite output resistance adds a few per cent.
    assert outputs["power"] == outputs["cold.power"] == pytest.approx(3.6 * bias * (2 + ratio), rel=0.03)
    assert outputs["slew"] == pytest.approx(bias / cc, rel=0.02)
    assert result.fun < outputs["power"]
    # By the square law, each stage's gain is its transconductance over its two output conductances.
    lambdas = (0.04e-6 + 0.05e-6) / length
    first = math.sqrt(110e-6 * pair / length * bias) / (lambdas * bias / 2)
    second = math.sqrt(2 * 50e-6 * 2 * ratio * mirror / length * ratio * bias) / (lambdas * ratio * bias)
    # Lambda also adds to each current, with about half the supply across a transistor.
    modulation = (1 + lambdas / 2 * 3.3 / 2) ** 3
    assert outputs["room.gain"] == pytest.approx(20 * math.log10(first * second * modulation), abs=0.5)


def truss_by_hand(areas):
    """The mass, the stresses and the largest deflection, by the direct stiffness method."""
    joints = np.array([(6, 3), (6, 0), (3, 3), (3, 0), (0, 3), (0, 0)])
    bars = np.array([(5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1)]) - 1
    spans = joints[bars[:, 1]] - joints[bars[:, 0]]
    lengths, strains = np.hypot(*spans.T), np.zeros((10, 6, 2))
    for bar, (start, end) in enumerate(bars):
        strains[bar, end] = spans[bar] / lengths[bar] ** 2
        strains[bar, start] = -strains[bar, end]
    strains = strains[:, :4].reshape(10, 8)  # the wall holds the last two joints
    stiffness = strains.T @ ((210e9 * areas * lengths)[:, None] * strains)
    moves = np.linalg.solve(stiffness, [0, 0, 0, -1e5, 0, 0, 0, -1e5])
    return 7850 * areas @ lengths, 210e9 * strains @ moves, np.abs(moves[1::2]).max()


@needs("ccx", "calculix-ccx")
def test_the_truss():
    result = solved("truss", 200)
    mass, stresses, deflection = truss_by_hand(result.x)
    assert result.fun == pytest.approx(mass, rel=1e-6)
    assert result.outputs["sxx"] + result.outputs["syy"] == pytest.approx(stresses, abs=1e3)
    assert result.outputs["deflection"] == pytest.approx(deflection, rel=1e-5)
    # Ten equal bars would need 358 kg for this deflection.
    assert result.fun < 0.9 * 358
