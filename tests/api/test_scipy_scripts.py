"""Scripts that were written for SciPy give its answers after two changes: the import, and a budget."""

import re
import secrets
import warnings
from pathlib import Path

import pytest

import skerry

SCRIPTS = Path(__file__).parent / "scipy_scripts"
# With the settings that each must be warned of.
UNUSED = {
    "calibration": ["strategy", "maxiter", "popsize"],
    "columns": ["tol", "updating"],
    "shaft": ["tol", "init", "updating"],
    "gradient": ["method", "jac", "options['maxiter']", "options['gtol']"],
    "portfolio": ["method", "tol"],
}


def outcome(text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        exec(text, names := {"__name__": "script"})
    return names["result"], [str(entry.message) for entry in caught if entry.category is skerry.SkerryWarning]


def moved_over(text, line=r"from skerry import \1"):
    text, imports = re.subn(r"from scipy.optimize import (differential_evolution|minimize)\n", line + "\n", text)
    text, calls = re.subn(r"(?s)(result = \w+\(.*?),?\s*\)\n\n", r"\1, budget=500)\n\n", text)
    assert (imports, calls) == (1, 1)
    return text


@pytest.mark.parametrize("name", UNUSED)
def test_a_script_gives_scipys_answer_and_one_warning(name, monkeypatch):
    text = (SCRIPTS / f"{name}.py.txt").read_text()
    monkeypatch.setattr(secrets, "token_hex", lambda size: "01")  # the seed that a run draws, where a script has none
    (theirs, _), (ours, (warning,)) = outcome(text), outcome(moved_over(text))
    assert (theirs.success, ours.success, ours.failures) == (True, True, 0)
    assert ours.x == pytest.approx(theirs.x, abs=5e-3)
    assert ours.fun == pytest.approx(theirs.fun, rel=1e-3)
    listed = [word for line in warning.splitlines()[1:] for word in line.split(":")[0].strip().split(", ")]
    assert sorted(listed) == sorted(UNUSED[name])


@pytest.mark.parametrize("name", ["calibration", "shaft"])
def test_minimize_still_stands_in_for_differential_evolution(name):
    text = (SCRIPTS / f"{name}.py.txt").read_text()
    results = [
        outcome(moved_over(text, line).replace("budget=500", "budget=40"))[0]
        for line in (r"from skerry import \1", r"from skerry import minimize as \1")
    ]
    assert results[0].x.tolist() == results[1].x.tolist()
