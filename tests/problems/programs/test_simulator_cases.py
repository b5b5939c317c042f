"""Steps, copied folders, formats and cases: all that a script used to do."""

import math
import os
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from launching import run
from support import messages, read

import skerry
from skerry import Choice, Command, InputError, Integer, OneOf, Problem
from skerry.errors import SkerryWarning
from skerry.problems.evaluation_error import EvaluationError
from skerry.problems.programs import patterns
from skerry.problems.programs.program import Program

pytestmark = pytest.mark.filterwarnings("error::skerry.errors.SkerryWarning")
FOLDER = Path("runs/0")


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
        Path(name).chmod(0o755 if text.startswith("#!") else 0o644)


def program(command=None, variables=None, problem=(), **keys):
    command = Command(command, **{"keep": "all"} | keys)
    form = Problem(command, variables or {"w": (1, 9)}, **dict(problem))._form
    return Program(command, form, Path("runs").absolute())


def once(*arguments, x=(2.5,), **keys):
    return program(*arguments, **keys)(np.array(x, dtype=float), 0)


def test_a_case_folder_with_a_mesher_and_a_solver_from_a_job_file():
    write(
        {
            "case/0/U.template": "inlet { value <<speed:.2f>>; scale ${speed}; }\n",
            "case/system/controlDict": "{speed}",
            "case/Allmesh": '#!/bin/sh\ncd "${0%/*}"; echo cells: 12; cut -d" " -f4 0/U > mesh',
            "keys.txt": "lift = 1.0D+01\n",
            "job.toml": """budget = 6
                [problem]
                steps = ["case/Allmesh", ["sh", "-c", "cat; echo drag $(cat case/mesh) > case/forces"]]
                copy = ["case", "keys.txt"]
                stdin = "keys.txt"
                delimiters = ["<<", ">>"]
                keep = "all"
                minimize = "drag + cells + lift"
                variables = { speed = [1, 2] }
                [problem.outputs]
                cells = "cells"
                lift = "lift"
                unused = "absent"
                drag = { file = "case/forces" }""",
        }
    )
    assert "warning" not in run("run", "job.toml")
    speeds = read("job.h5", "evaluations/x")[:, 0]
    assert speeds.tolist() == [round(speed, 2) for speed in speeds.tolist()]
    assert read("job.h5", "evaluations/f")[:, 0].tolist() == (speeds + 12 + 10).tolist()
    case = Path("job.h5.evaluations/0/case")
    assert (case / "0/U").read_text() == f"inlet {{ value {speeds[0]:.2f}; scale ${{speed}}; }}\n"
    assert (case / "system/controlDict").read_text() == "{speed}"
    assert os.listdir(case / "0") == ["U"]
    assert not Path("case/mesh").exists()


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ("echo tangled >&2; exit 3", r"(?s)^step 2 \(sh\) exited with code 3.*tangled"),
        ("echo a singular matrix", r"^step 2 \(sh\) printed what fail_if names: a singular matrix"),
        ("echo singular >&2", r"^step 2 \(sh\) printed what fail_if"),
    ],
)
def test_the_step_that_failed_is_named_and_is_the_last(second, words):
    with pytest.raises(EvaluationError, match=words):
        once(steps=["echo meshed", ["sh", "-c", second], "touch third"], fail_if="singular")
    assert (FOLDER / "stdout-1.txt").read_text() == "meshed\n"
    assert not (FOLDER / "third").exists()


def test_a_timeout_names_its_step_and_a_bad_retry_if_does_not_hold_up_the_host():
    slow = ["sh", "-c", "test {id} = 0 || exec echo 1; printf %0200db 0; sleep 1000"]
    command = Command(steps=["true", slow], retry_if="(0|00)+$")
    skerry.minimize(command, [(0, 1)], budget=2, timeout=2, output="run.h5")
    assert messages()[0].startswith("timed out after 2 s in step 2 (sh)")


@pytest.mark.parametrize("key", ["fail_if", "retry_if"])
def test_a_pattern_that_would_never_end_fails_the_evaluation(key, monkeypatch):
    monkeypatch.setattr(patterns, "MOST_SECONDS", 0.05)
    with pytest.raises(EvaluationError, match=f"{key} = .* takes too long"):
        once("printf %0200db 0", **{key: "(0|00)+$"})


def test_a_step_runs_what_an_earlier_one_built_and_reads_what_it_wrote():
    write({"source": "#!/bin/sh\ncat", "built": "#!/bin/sh\necho 99"})
    steps = ["cp {here}/source built", ["sh", "-c", "echo {w} > keys"], "./built"]
    assert once(steps=steps, stdin="keys") == [2.5]


def test_a_missing_output_fails_only_if_it_is_needed():
    keys = {"outputs": {"power": "power", "delay": "delay"}}
    found = once("echo power = 2 delay = failed", problem={"minimize": "power"}, **keys)
    assert found["power"] == 2
    assert math.isnan(found["delay"])
    with pytest.raises(EvaluationError, match=r"(?s)no value for delay: .*'delay' in standard output.*ends:\npower 2"):
        once("echo power 2", problem={"minimize": "power", "constraints": ["delay <= 1"]}, **keys)


@pytest.mark.parametrize("keys", [{"answer": "case/out"}, {"outputs": {"drag": {"file": "case/latest/out"}}}])
def test_a_result_that_was_in_the_copied_case_is_never_read(keys):
    write({"case/out": "1", "case/100/out": "drag 1"})
    os.symlink("100", "case/latest")
    with pytest.raises(EvaluationError, match=r"did not write out|case/latest/out was not written"):
        once("true", copy="case", **keys)


def test_links_and_modes_in_a_copied_case():
    write({"case/a": "original", "case/run.sh.tpl": "#!/bin/sh\necho {w} | tee near far", "mesh/points": "p"})
    for name, target in {"near": "a", "far": os.path.abspath("case/a"), "mesh": "../mesh", "later": "none"}.items():
        os.symlink(target, f"case/{name}")
    os.chmod("case/a", 0o444)
    assert once("./run.sh", copy="case/.") == [2.5]
    assert [os.readlink(FOLDER / name) for name in ("near", "far", "later")] == ["a", "a", "none"]
    assert (FOLDER / "mesh/points").read_text() == "p"
    assert (FOLDER / "a").stat().st_mode & 0o777 == 0o644
    assert Path("case/a").read_text() == "original"


@pytest.mark.parametrize(
    ("command", "keys", "complaint"),
    [
        ("true", {"steps": ["true"]}, "either command, or steps"),
        (None, {"steps": "true"}, "steps must be a list"),
        (None, {"steps": ["true", "a | b"]}, "step 2: .*no shell"),
        (None, {"steps": ["true", "no-such-solver"]}, "cannot find the program 'no-such-solver'"),
        ("true < deck", {}, "name the file in stdin"),
        ("true", {"stdin": "deck"}, "Name it in copy"),
        ("true", {"stdin": "../deck"}, "inside the evaluation's folder"),
        ("true", {"copy": "cse"}, "cannot copy .*cse: No such file"),
        ("true", {"copy": "case/*"}, "write folder/."),
        ("true", {"copy": "."}, "holds the run's own folders"),
        ("true", {"copy": "runs/7"}, "may delete"),
        ("true", {"copy": ["deck", "case/deck"]}, "two files at deck"),
        ("true", {"copy": "deck", "answer": "deck"}, "take it out of copy"),
        ("case/deck", {"copy": "case"}, "chmod"),
        ("true", {"copy": "case", "template": "case/common/in"}, "behind the link"),
        ("true", {"copy": "case", "answer": "case/common/out"}, "all evaluations would share it"),
        ("true", {"answer": "out", "outputs": {"a": "a"}}, "answer is for a flat list"),
        ("true", {"template": "deck", "outputs": {"a": {"file": "deck"}}}, "share the name deck"),
        ("true", {"delimiters": "<<>>"}, "two marks"),
        ("true", {"delimiters": ["<<", ">>"], "template": "deck"}, "unknown placeholder <<ww>>.*Did you mean 'w'"),
        ("true <<w>>", {"delimiters": ["<<", ">>"]}, "templates only"),
        ("true", {"fail_if": "a*"}, "matches empty text"),
        ("true {w:10}", {}, "a format that ends in"),
        ("true {w:,.2f}", {}, "a format that ends in"),
        ("true {w:d}", {}, "d is for whole numbers"),
        ("true {w:.1s}", {}, "would cut"),
        ("true {here:.2f}", {}, "its value is text"),
        ("true {w:.1f}", {"variables": {"w": OneOf([0.25, 1])}}, "writes its value 0.25 as 0.2"),
        ("true {w:.2f}", {"variables": {"w": (0, 1e-3)}}, "every value of it as 0.00"),
        ("true {t}", {"problem": {"cases": {"a": {"t": 1}, "b": {}}}}, "'b'"),
    ],
)
def test_bad_settings_are_refused_before_anything_runs(command, keys, complaint):
    write({"deck": "<<ww>>", "case/deck": "", "common/in": "{w}", "runs/7/file": ""})
    os.symlink("../common", "case/common")
    with pytest.raises(InputError, match=complaint):
        program(command, **keys)


def test_formats_and_what_only_looks_like_one():
    own = "${w:-d} {{w:.2f}} {other:.2f} {a: 1}"
    write({"deck": "{w:10.4f}|{n:4d}|{n:<4d}|{x0:+.4E}|{id:03d}|{kind:>6s}|" + own})
    variables = {"w": (1, 9), "n": Integer(1, 99), "kind": Choice(["oak", "ash"])}
    once("echo 1", variables, template="deck", x=(2.5, 7, 1))
    assert (FOLDER / "deck").read_text() == "    2.5000|   7|7   |+2.5000E+00|000|   ash|" + own
    formats = Command("echo {n:.0f}", template="deck")._formats(list(variables))
    assert formats == {"w": ["10.4f", "+.4E"], "n": [".0f"], "kind": []}


@pytest.mark.parametrize(
    ("deck", "words"),
    [("{width:5.4f}", "too narrow"), ("{width} {widht:.2e}", "Did you mean 'width'"), ("${width}", "delimiters")],
)
def test_a_doubtful_placeholder_is_told(deck, words):
    write({"deck": deck})
    with pytest.warns(SkerryWarning, match=words):
        program("true", {"width": (1, 9)}, template="deck")


@pytest.mark.parametrize(("deck", "count"), [("{a} {b}", 1), ("{a:.6e} {b:.6e}", 0)])
def test_a_number_too_long_for_fortran_is_told_once(deck, count):
    write({"deck": deck})
    bounds = dict.fromkeys("ab", (1e-5, 1e-4))
    with warnings.catch_warnings(record=True, action="always") as caught:
        skerry.minimize(Command("echo {a}", template="deck"), bounds, budget=12, workers=2, seed=1)
    assert [bool(re.search(r"20 characters.*\{a:.6e\}", str(one.message))) for one in caught] == [True] * count


def test_options_and_the_values_of_cases_stay_text():
    odd = "$(touch pwned); {w} 'a b'"
    write({"deck": "{kind}|{load}|{g}"})
    cases = {"../up": {"load": odd}, ".._UP": {"load": 2, "g": 1.6}}
    command = ["sh", "-c", 'printf "%s|" "$@" > words; echo 1', "sh", "{kind}", "{load}"]
    runner = program(command, {"kind": Choice([odd, "b"]), "g": 9.8}, {"cases": cases}, template="deck", keep="best")
    for case in range(2):
        runner(np.array([0, 9.8]), 0, case)
    first, second = (runner.folder(0, case) for case in range(2))
    assert sorted(os.listdir(FOLDER)) == sorted([first.name, second.name]) == ["_._UP-1", "_._up"]
    assert (first / "words").read_text() == f"{odd}|{odd}|"
    assert [(folder / "deck").read_text() for folder in (first, second)] == [f"{odd}|{odd}|9.8", f"{odd}|2|1.6"]
    assert (first / ".succeeded").exists()
    runner.discard(0, 0)
    assert second.exists()
    runner.discard(0, 1)
    assert not FOLDER.exists()


def test_a_failed_run_is_not_marked_as_succeeded():
    with pytest.raises(EvaluationError):
        once("echo no number", keep="best")
    assert sorted(os.listdir(FOLDER)) == ["input.txt", "stderr.txt", "stdout.txt"]


def test_a_change_to_a_copied_file_or_a_later_step_is_told():
    write({"case/mesh": "1", "case/U.tpl": "{w:.3f}", "case/out": "old", "solve.sh": "echo f 1 > case/out\n"})
    write({"common/table": ""})
    os.symlink("../common", "case/common")

    def solve(budget, take="last"):
        command = Command(steps=["true", "sh solve.sh"], copy="case", outputs={"f": {"file": "case/out", "take": take}})
        skerry.solve(Problem(command, {"w": (1, 9)}), budget=budget, algorithm="de", output="run.h5")

    solve(1)
    write({"case/out": "from a run by hand"})
    solve(2)
    names = ["case/mesh", "case/U.tpl", "solve.sh", "common/table"]
    write({name: Path(name).read_text() + "#" for name in names} | {"case/new": ""})
    with pytest.warns(SkerryWarning, match="changed after 2 ") as caught:
        solve(3, "max")
    assert all(name in str(caught[0].message) for name in [*names, "what copy holds", "the output f"])
