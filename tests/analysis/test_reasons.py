"""A failure's reason reaches status, the export and the report, however the program printed it."""

import subprocess
import sys
from pathlib import Path

import pytest
from sample_runs import exported

import skerry
from skerry.cli.main import main
from skerry.farm.exceptions import describe
from skerry.problems.headlines import headline
from skerry.problems.programs.program import Program

BANNER = "FlowSolve 4.2\nCopyright (c) Flow Ltd\nerror tolerance 1e-6\nWARNING: cannot open display\n"
WHY = "matrix is singular"
FATAL = f"FATAL: {WHY}\n"
FRAMES = "".join(f"#{number}  0x7f3a{number:04x} in error_handler at solve.f90:12\n" for number in range(80))
LOG = "".join(f"iteration {number}, error = 1.5e-3\n" for number in range(200))
TRACEBACK = f'Traceback (most recent call last):\n  File "s.py", line 2, in f\n    raise Error(x)\nLinAlg: {WHY}\n'
PRINTED = {
    "after a banner": ("", BANNER + FATAL),
    "on stdout": (BANNER + LOG + FATAL, ""),
    "on stdout, with a banner on stderr": (f" *ERROR in e_c3d: {WHY}\n" + LOG, BANNER),
    "before a trailer": ("", f"error: {WHY}\nSimulation aborted with 1 error.\nERROR STOP 9\nElapsed time: 3 s\n"),
    "before a backtrace": (LOG, f"{FATAL}\nError termination. Backtrace:\n{FRAMES}"),
    "after an error that it got over": ("", f"ERROR: no cache, building one\n{LOG}ERROR: {WHY}\n{FRAMES}"),
    "before the errors that follow from it": ("", f"ERROR: {WHY}\n{LOG}ERROR: no result to write\n"),
    "unmarked": (LOG, BANNER + "pivot 7 is zero\nTotal time: 3 s\nExiting.\n"),
    "unmarked, before a backtrace": ("", f"pivot 7 is zero\nBacktrace:\n{FRAMES}"),
    "unmarked, on stdout": ("pivot 7 is zero\n", BANNER),
    "under a heading": ("", f"--> FOAM FATAL ERROR: (openfoam-2312)\n{WHY}\n\n    From solve()\n\nFOAM exiting\n"),
    "from C++": ("", f"terminate called after throwing an instance of 'std::runtime_error'\n  what():  {WHY}\n"),
    "from Rust": ("", f"thread 'main' panicked at src/main.rs:2:5:\n{WHY}\nnote: run with `RUST_BACKTRACE=1`\n"),
    "from Python": (LOG, BANNER + TRACEBACK),
    "under a launcher": (
        "",
        f"{WHY}\nMPI_ABORT was invoked on rank 0\nsrun: error: n1: task 0: Exited with exit code 9",
    ),
    "in colour": ("", f"{BANNER}\x1b[1;31mFATAL\x1b[0m: matrix \x1b[1mis\x1b[0m singular\n"),
    "after a progress bar": ("", "".join(f"\r{share}%" for share in range(100)) + f"\r{FATAL}\r\n"),
    "UTF-16": ("", (BANNER + FATAL).encode("utf-16")),
    "UTF-16 without a mark": ("", (BANNER + LOG + FATAL).encode("utf-16-le")),
    "UTF-32": ("", FATAL.encode("utf-32")),
    "Windows-1252": ("", "Fehler: Matrix ist singulär\n".encode("cp1252")),
}


def printing(form):
    """A script that prints it and fails, and the words that must come through."""
    for name, data in zip(("out", "err"), PRINTED[form], strict=True):
        Path(name).write_bytes(data.encode() if isinstance(data, str) else data)
    words = "pivot 7 is zero" if "unmarked" in form else "singulär" if "1252" in form else WHY
    return ["sh", "-c", 'cat "$0/out"; cat "$0/err" >&2; exit 9', str(Path.cwd())], words


def line_of(action):
    with pytest.raises(Exception, match=r".") as caught:
        action()
    return headline(describe(caught.value)[1])


@pytest.mark.parametrize("form", PRINTED)
def test_a_programs_reason_is_in_the_headline(form):
    arguments, words = printing(form)
    command = skerry.Command(arguments)
    problem = skerry.Problem(command, [(0, 1)])
    line = line_of(
        lambda: Program(command, problem._form, Path("folders").absolute())(problem._form.variables.lower, 0)
    )
    assert line.startswith("the program exited with code 9: ")
    assert words in line
    assert line.isprintable()
    assert words in line_of(lambda: subprocess.run(arguments, capture_output=True, check=True))


def test_however_a_wrapper_passes_it_on():
    arguments, _ = printing("before a backtrace")

    def chained():
        try:
            subprocess.check_output(arguments, stderr=subprocess.STDOUT, text=True)
        except subprocess.CalledProcessError as error:
            raise RuntimeError("no flow") from error

    def pasted(text):
        raise RuntimeError(text)

    assert line_of(chained) == f"RuntimeError: no flow: FATAL: {WHY}"
    assert WHY in line_of(lambda: pasted(BANNER + LOG + FATAL + FRAMES))
    assert WHY in line_of(lambda: pasted((BANNER + LOG[:500] + FATAL).encode()))
    assert "pivot" in line_of(lambda: pasted("the solver said:\npivot 7 is zero"))
    slow = ["sh", "-c", "echo waiting for a  licence; exec sleep 9"]
    assert line_of(lambda: subprocess.run(slow, capture_output=True, timeout=0.5)).endswith(": waiting for a licence")
    script = [sys.executable, "-c", f"import subprocess; subprocess.check_call({arguments})"]
    assert line_of(lambda: subprocess.run(script, capture_output=True, check=True)).endswith(f"FATAL: {WHY}")


def test_status_the_export_and_the_report_show_it_and_tell_reasons_apart(capsys):
    Path("flow.sh").write_text(
        f'echo "{BANNER}" >&2\ncase $1 in\n1|2) echo "FATAL: {WHY} in row $1" >&2; exit 9;;\n'
        '3) echo "ERROR: mesh is tangled"; exit 9;;\n4) echo "waiting for a licence"; sleep 99;;\n'
        '5) echo "the flow diverged" >&2; echo nan;;\n*) echo 1;;\nesac'
    )
    skerry.minimize(skerry.Command("sh flow.sh {id}"), [(0, 1)], budget=7, timeout=2, output="run.h5")
    assert main(["status", "run.h5"]) == main(["report", "run.h5", "-o", "run.html"]) == 0
    status = capsys.readouterr().out
    assert f"2  the program exited with code 9: FATAL: {WHY} in row 1" in status
    messages = "\n".join(row["message"] for row in exported("run.h5", "--all"))
    summaries = "".join(part.partition("</summary>")[0] for part in Path("run.html").read_text().split("<summary>")[1:])
    for words in (WHY, "mesh is tangled", "waiting for a licence", "the flow diverged"):
        assert all(words in text for text in (status, messages, summaries)), words
