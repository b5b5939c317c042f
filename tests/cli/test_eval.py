"""`skerry eval` runs one point and explains it."""

import re
from pathlib import Path

import pytest

import skerry
from skerry.cli.main import main

PROGRAM = """budget = 6
{top}
[problem]
command = ["sh", "-c", "echo banner; echo mass = {{w}}; echo sag: {{load}} > result; {end}"]
minimize = "mass"
constraints = ["sag <= 2"]
variables = {{ w = [1, 3] }}
outputs = {{ mass = "mass", sag = {{ file = "result" }}, extra = "extra" }}
cases = {{ light = {{ load = 1 }}, heavy = {{ load = 5 }} }}
"""
FUNCTION = """budget = 9
initial = [{ w = 1.5, n = 2, wood = "oak" }]
[problem]
function = "model.py:beam"
by_name = true
maximize = "span"
constraints = ["stress <= 4"]
variables = { w = [1, 3], n = { integer = [1, 4] }, wood = { choice = ["ash", "oak"] } }
"""


@pytest.fixture
def evaluate(capsys):
    Path("model.py").write_text("def beam(w, n, wood):\n    return {'span': w * n + (wood == 'oak'), 'stress': [1, n]}")

    def evaluate(job, *arguments, code=0):
        Path("job.toml").write_text(job)
        assert main(["eval", "job.toml", *arguments]) == code
        return re.sub(" +", " ", "".join(capsys.readouterr()))

    return evaluate


def test_a_program_s_outputs_come_with_their_lines_in_every_case(evaluate):
    text = evaluate(PROGRAM.format(top="", end=""))
    assert text.count("mass 2 stdout.txt, line 2: mass = 2.0\n") == 2
    assert "sag 1 result, line 1: sag: 1\n" in text
    assert "extra nan no number was found for the label 'extra' in standard output" in text
    assert "sag 5, wanted at most 2 NOT MET in case heavy" in text
    assert Path("job.h5.eval/1/0/heavy/result").read_text() == "sag: 5\n"
    assert not list(Path().glob("job.h5")) + list(Path().glob("job.h5.evaluations"))


def test_the_best_point_is_run_again_and_the_run_is_left_alone(evaluate):
    job = PROGRAM.format(top="", end="").replace("[problem]", '[problem]\nkeep = "all"')
    assert "run the job first" in evaluate(job, "--best", code=2)
    main(["run", "job.toml"])
    files = [path for path in [Path("job.h5"), *Path("job.h5.evaluations").rglob("*")] if path.is_file()]
    before = [(path.stat().st_mtime_ns, path.read_bytes()) for path in files]
    result = skerry.load("job.h5")
    assert f"mass = {result.variables['w']!r}\n" in evaluate(job, "--best")
    assert Path(f"job.h5.eval/1/{result.id}/light").is_dir()
    assert before == [(path.stat().st_mtime_ns, path.read_bytes()) for path in files]


@pytest.mark.parametrize(
    ("top", "end", "reason"),
    [("", "echo tangled >&2; exit 4", "exited with code 4"), ("timeout = 1", "echo tangled; sleep 1000", "timed out")],
)
def test_a_failure_gives_its_reason(evaluate, top, end, reason):
    text = evaluate(PROGRAM.format(top=top, end=f"test {{load}} = 1 && exit; {end}"), code=1)
    assert re.search(f"(?s)failed in case 'heavy': .*{reason}.*tangled", text)


def test_a_function_starts_from_the_first_initial_point(evaluate):
    assert "span 4, maximised" in evaluate(FUNCTION)
    text = evaluate(FUNCTION, "--set", "wood=ash", "--set", "n=5")
    assert "span 7.5, maximised" in text
    assert "stress 5, wanted at most 4 NOT MET at element 1" in text
    assert "n has a value that the job's bounds do not allow" in text


def test_a_flat_list(evaluate):
    text = evaluate('budget = 5\n[problem]\ncommand = "echo {x0} -1"\nbounds = [[0, 1]]\ninequalities = 1')
    assert "objective 0 0.5, minimised\n constraint 0 -1, wanted at most 0 met" in text


@pytest.mark.parametrize(
    ("change", "complaint"),
    [("w", "NAME=VALUE"), ("wod=ash", "'wood'"), ("wood=oka", "'oak'"), ("n=1.5", "whole"), ("w=1,5", "a number")],
)
def test_a_bad_change_is_refused(evaluate, change, complaint):
    assert complaint in evaluate(FUNCTION, "--set", change, code=2)
