import os
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import skerry
from skerry.algorithms.registry import registered
from skerry.algorithms.studies import DESIGNS
from skerry.cli.main import main
from skerry.problems.catalogue import makers


def solved(kind, capsys):
    assert main(["init", "my study", "--kind", kind]) == 0
    assert main(shlex.split(capsys.readouterr().out.split("Next: skerry")[1])) == 0
    assert "Next: skerry report 'my study/job.h5' -o 'my study/job.html'" in capsys.readouterr().out
    return skerry.load("my study/job.h5")


def test_the_function_job_fits_its_readings(capsys):
    assert solved("function", capsys).x == pytest.approx([90, 21, 0.05], rel=0.03)


def test_the_program_job_finds_a_can_as_high_as_it_is_wide(capsys):
    radius = (330 / 2 / np.pi) ** (1 / 3)
    assert solved("program", capsys).fun == pytest.approx(6 * np.pi * radius**2, rel=0.01)


def test_the_objectives_job_finds_the_tall_thin_beams(capsys):
    result = solved("objectives", capsys)
    assert result.feasible
    assert (np.isclose(result.x[:, 0], 10, rtol=0.1) | np.isclose(result.x[:, 1], 120, rtol=0.05)).mean() > 0.9


def test_the_optima_job_finds_all_four_roots(capsys):
    assert sorted(solved("optima", capsys).optima.x[:4].round(2).tolist()) == [[-2, -1], [-1, -2], [1, 2], [2, 1]]


def test_the_minimax_job_finds_chebyshevs_line(capsys):
    result = solved("minimax", capsys)
    signal = np.linspace(0, 1, 1001)
    assert result.fun == pytest.approx(np.abs(np.polyval(result.x, signal) - signal**2).max(), rel=0.02)
    assert result.fun == pytest.approx(1 / 8, rel=0.2)


def test_init_overwrites_nothing(capsys):
    Path("model.py").write_text("mine")
    assert main(["init"]) == 2
    assert "model.py exists" in capsys.readouterr().err
    assert os.listdir() == ["model.py"]
    assert main(["init", "model.py/inside"]) == main(["init", "--kind", "minmax"]) == 2
    assert "Did you mean 'minimax'" in capsys.readouterr().err


def test_list_shows_every_name_with_what_it_solves_and_its_defaults(capsys):
    assert main(["list"]) == 0
    assert set(re.findall(r"^  (\S+)", capsys.readouterr().out, re.MULTILINE)) == {
        "auto",
        *registered(),
        *DESIGNS,
        *makers(),
    }
    assert main(["list", "DE"]) == main(["list", "osy"]) == 0
    text = capsys.readouterr().out
    for part in ("one objective, constraints, async", 'strategy="rand-1"', "6 variables, 2 objectives, 6 constraints"):
        assert part in text
    assert main(["list", "nsga"]) == 2
