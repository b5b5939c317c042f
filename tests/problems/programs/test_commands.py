"""External programs as objectives."""

import math
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from launching import mpi, run
from support import ROOT, bits, messages, read

import skerry
from skerry import Command, InputError, Integer, Problem, RunError
from skerry.problems.evaluation_error import EvaluationError
from skerry.problems.programs.answers import read_answer

EXAMPLES = ROOT / "examples"
BOX = [(-1, 1)] * 2


def program(text, name="simulate", folder="."):
    path = Path(folder, name)
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def folder_of(row):
    return Path("run.h5.evaluations", str(read("run.h5", "evaluations/id")[row]))


def test_values_arrive_whole_and_each_row_leads_to_its_folder_after_a_resume():
    here = "my $(model) {x0}'s folder"
    program('printf "%s\\n" "$@" > arguments; echo rubbish; echo "$1"; echo', folder=here)
    Path(here, "job.toml").write_text(
        'budget = 12\nislands = 3\nworkers = 2\noutput = "../run.h5"\n[problem]\nkeep = "all"\n'
        "command = \"{here}/simulate {x0} --teeth={teeth} {id} {here} 'two words' {{x0}}\"\n"
        "[problem.variables]\nwidth = [0, 1e-7]\nteeth = { integer = [10, 40] }"
    )
    run("run", f"{here}/job.toml")
    run("run", f"{here}/job.toml", "--budget", 20)
    assert (read("run.h5", "evaluations/f")[:, 0] == read("run.h5", "evaluations/x")[:, 0]).all()
    assert len(os.listdir("run.h5.evaluations")) == 20
    for row, (width, teeth) in enumerate(read("run.h5", "evaluations/x").tolist()):
        given = (folder_of(row) / "arguments").read_text().splitlines()
        assert given == [
            repr(width),
            f"--teeth={int(teeth)}",
            folder_of(row).name,
            os.path.abspath(here),
            "two words",
            "{x0}",
        ]


def test_input_and_output_files():
    program('head -1 "$1" > "$2"; tail -1 "$1" >> "$2"; echo 5 5')
    problem = Problem(Command(["./simulate", "{input}", "{output}"]), BOX, objectives=2)
    skerry.solve(problem, budget=10, workers=3, output="run.h5")
    assert (read("run.h5", "evaluations/f") == read("run.h5", "evaluations/x")).all()
    assert not os.path.exists("run.h5.evaluations")


def test_a_deck_keeps_every_byte_but_its_placeholders():
    deck = b'\xb5m {\r\n  "n": {count}, "d": {"e": {x1}}, {other} ${HOME} {{count}}\r\n}'
    Path("case.in.template").write_bytes(deck)
    program("echo 1 > fort.7")
    command = Command("./simulate", template="case.in.template", answer="fort.7", keep="all")
    skerry.minimize(command, {"count": Integer(3, 3), "size": (0.1, 0.1)}, budget=1, output="run.h5")
    assert (
        folder_of(0) / "case.in"
    ).read_bytes() == b'\xb5m {\r\n  "n": 3, "d": {"e": 0.1}, {other} ${HOME} {count}\r\n}'


FAULTY = """case $1 in
    1) head -c 50000000 /dev/zero | tr '\\0' x >&2; echo "mesh is tangled" >&2; echo 1; exit 3;;
    2) echo "step 12 of 40"; echo "out of licences" >&2;;
    3) echo NaN;;
    4) echo "still iterating" >&2; sleep 1000;;
    5) kill -SEGV $$;;
    *) echo 1.0D-03;;
esac"""


@pytest.mark.parametrize(("keep", "kept"), [("failed", [1, 2, 3, 4, 5]), ("none", [])])
def test_failures_keep_the_end_of_stderr_and_their_folders(keep, kept):
    program(FAULTY)
    command = Command("./simulate {id}", keep=keep)
    assert skerry.minimize(command, BOX, budget=8, timeout=3, workers=2, output="run.h5").fun == 0.001
    assert read("run.h5", "evaluations/status").tolist() == [0, 1, 1, 2, 3, 4, 0, 0]
    found = messages()
    assert "code 3" in found[1]
    assert found[1].endswith("mesh is tangled")
    assert len(found[1]) < 2000
    assert "step 12 of 40" in found[2]
    assert "out of licences" in found[2]
    assert "still iterating" in found[4]
    assert sorted(int(path.name) for path in Path().glob("run.h5.evaluations/*")) == kept


def test_an_old_answer_in_the_folder_is_never_read():
    program("true")
    Path("run.h5.evaluations/0").mkdir(parents=True)
    Path("run.h5.evaluations/0/result").write_text("1")
    with pytest.raises(RunError, match=r"(?s)did not write result.*run.h5.evaluations"):
        skerry.minimize(Command("./simulate", answer="result"), BOX, budget=1, output="run.h5")


@pytest.mark.parametrize(
    ("data", "numbers"),
    [
        (b"1.0D-03", [1e-3]),
        (b" -.5d+2  0.25-101\r\n\r\n", [-50, 0.25e-101]),
        (b"cost,stress\n1.5,2E3\n", [1.5, 2000]),
        (b"1, 2;3\t4", [1, 2, 3, 4]),
        (b"1\n2\n", [1, 2]),
        ('"1.5","\u22122"\r\n\x1a'.encode(), [1.5, -2]),
        (b"\x1b[32m2.5\x1b[0m\n\x1b[0m", [2.5]),
        ("2.5\n".encode("utf-16-le"), [2.5]),
        (b"\xff\x00 50%\r100%\r7", [7]),
        (b"\xef\xbb\xbf0.1", [0.1]),
        ("2.5\r\n".encode("utf-16"), [2.5]),
        (b"x" * 2_000_000 + b"\n+Infinity", [math.inf]),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_answers_as_programs_write_them(data, numbers):
    Path("answer").write_bytes(data)
    assert read_answer(Path("answer"), len(numbers), whole_file=True) == numbers


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("", 1),
        ("1,5", 1),
        ('"1,5"', 2),
        ("1,5 2,5", 4),
        ("1,5;2,5", 4),
        ("f = 3", 1),
        ("*****", 1),
        ("1_0", 1),
        ("2026-12", 1),
        ("1" * 2_000_000, 1),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_what_is_no_answer_is_never_guessed_at(text, count):
    Path("answer").write_text(text)
    with pytest.raises(EvaluationError, match="no answer"):
        read_answer(Path("answer"), count, whole_file=True)


@pytest.mark.parametrize(
    ("command", "options", "complaint"),
    [
        ("./simulate {widht}", {}, "Did you mean 'width'"),
        ("./simulate {x2}", {}, "unknown placeholder {x2}"),
        ("./simulate {width:.3}", {}, "every digit"),
        ("./simulate {x0} > out", {}, "no shell"),
        ("./simulate 'open", {}, "closing quotation"),
        ("./simulat", {}, "cannot find the program"),
        ("simulate", {}, "{here}/simulate"),
        ("./deck", {}, "chmod"),
        ("", {}, "empty"),
        ("./simulate", {"template": "missing"}, "cannot read the template"),
        ("./simulate", {"template": "deck"}, "template deck has the unknown placeholder {heigth}"),
        ("./simulate", {"answer": "../out"}, "inside the evaluation's folder"),
        ("./simulate", {"keep": "some"}, "unknown keep"),
    ],
)
def test_a_bad_command_is_refused_before_it_runs(command, options, complaint):
    program(f"touch {Path.cwd()}/ran")
    Path("deck").write_text("{heigth}")
    with pytest.raises(InputError, match=complaint.replace("{", r"\{")):
        skerry.minimize(Command(command, **options), {"width": (0, 1), "height": (0, 1)}, budget=1, output="run.h5")
    assert sorted(os.listdir()) == ["deck", "simulate"]


def test_the_beam_example():
    shutil.copytree(EXAMPLES / "external-program", ".", dirs_exist_ok=True)
    assert "width" in run("run", "job.toml", "--budget", 40, "--workers", 2)
    result = skerry.load("job.h5")
    width, height, wall = result.x / 1000
    assert result.feasible
    assert result.fun == pytest.approx(7850 * 2 * (2 * wall * (width + height) - 4 * wall**2))


def check_fit(path):
    """The example's integral, in closed form."""
    a, b = read(path, "evaluations/x").T
    exact = a * a + a * b + b * b / 3 - 2 * a * (np.e - 1) - 2 * b + (np.e**2 - 1) / 2
    assert read(path, "evaluations/f")[:, 0] == pytest.approx(exact, abs=1e-5)


@mpi
def test_a_simulator_with_its_own_mpiexec_runs_inside_mpi():
    shutil.copytree(EXAMPLES / "mpi-simulator", ".", dirs_exist_ok=True)
    run("run", "job.toml", "--budget", 4, ranks=2)
    run("run", "job.toml", "--budget", 4, "--output", "serial.h5")
    check_fit("job.h5")
    assert bits("job.h5") == bits("serial.h5")
