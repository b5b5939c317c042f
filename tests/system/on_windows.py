"""Skerry on Windows' own Python. `test_wine.py` runs this file under Wine. On Windows itself:

python -m pytest --noconftest tests/system/on_windows.py
"""

import csv
import ctypes
import json
import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest
from launching import until
from support import ROOT, bits, messages, read, sphere

import skerry
from skerry.cli.main import main
from skerry.errors import SkerryWarning
from skerry.farm import processes
from skerry.io.claim import is_claimed
from skerry.problems.programs.folders import case_folders
from skerry.runs import owner
from skerry.system import commands, windows_commands, windows_evaluators

# From its 15th call in one process on, it waits while the file `hold` exists.
MODEL = """
import os, time
from pathlib import Path

def loss(x):
    with open(f"calls-{os.getpid()}.log", "a") as log:
        log.write(x.tobytes().hex() + "\\n")
    time.sleep(0.02)
    while os.path.exists("hold") and len(Path(log.name).read_text().split()) >= 15:
        Path(f"held-{os.getpid()}").touch()
        time.sleep(0.05)
    return float(((x - 0.3) ** 2).sum())
"""
JOB = """
budget = 100
seed = 5
algorithm = "de"
population = 8
checkpoint_seconds = 0
[problem]
function = "model.py:loss"
bounds = [[-2, 2], [-2, 2], [-2, 2]]
"""
# It sends its console a Ctrl-C once the file `press` exists. Whatever started the tests may have turned that key off.
RUN = """
import ctypes, os, threading, time
def press():
    while not os.path.exists("press"):
        time.sleep(0.05)
    ctypes.windll.kernel32.GenerateConsoleCtrlEvent(0, 0)
ctypes.windll.kernel32.SetConsoleCtrlHandler(None, 0)
threading.Thread(target=press, daemon=True).start()
import skerry.__main__
"""
SLEEPER = "import os, sys, time; open(f'{sys.argv[1]}/sleeper-{os.getpid()}', 'w').close(); time.sleep(1000)"
ECHO = "import json, sys; json.dump(sys.argv[1:], open('words.json', 'w')); print(1)"
QUICK = {"algorithm": "de", "population": 4, "seed": 1, "output": "run.h5"}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    (folder := tmp_path / "José's runs (new) & old").mkdir()
    monkeypatch.chdir(folder)
    return folder


def ids(prefix):
    return [int(re.search(r"\d+", path.name)[0]) for path in Path().glob(f"{prefix}-*")]


def calls():
    return [line for path in Path().glob("calls-*") for line in path.read_text().split()]


def once(command, point=0.5):
    return skerry.minimize(command, [(0, 1)], initial=[[point]], budget=1, **QUICK)


def test_the_readmes_script_on_two_workers():
    script = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
    Path("script.py").write_text(re.sub(r"workers=\d+", "workers=2", script))
    printed = subprocess.run([sys.executable, "script.py"], stdout=subprocess.PIPE, check=True).stdout
    assert float(printed.split()[-1]) == skerry.load("run.h5").fun < 1e-8
    assert set(read("run.h5", "evaluations/worker")) == {0, 1}
    assert sorted(os.listdir()) == ["run.h5", "script.py"]


def test_a_kill_and_a_ctrl_c_and_then_the_bits_of_an_unbroken_run(capsys):
    Path("model.py").write_text(MODEL)
    Path("job.toml").write_text(JOB)
    Path("hold").touch()
    for stop in ("kill", "Ctrl-C"):
        earlier = set(ids("held"))
        with Path("run.log").open("w") as log:  # and a console of its own, so that Ctrl-C reaches only the run
            words = [sys.executable, "-c", RUN, "run", "job.toml", "--workers", "2"]
            run = subprocess.Popen(words, stdout=log, stderr=log, creationflags=subprocess.CREATE_NO_WINDOW)
        until(lambda: set(ids("held")) - earlier or run.poll() is not None, pause=0.05)  # noqa: B023
        assert run.poll() is None, Path("run.log").read_text()
        if stop == "kill":
            assert main(["status", "job.h5", "--json"]) == 0
            assert json.loads(capsys.readouterr().out)["state"] == "running"
            assert main(["run", "job.toml"]) == 2
            assert "in use by a live run" in capsys.readouterr().err
            assert run.poll() is None  # asking whether it lives did not end it
            family = psutil.Process(run.pid).children(recursive=True)
            assert len(family) >= 3  # two evaluators and the heartbeat
            run.kill()
            run.wait()
            until(lambda: not any(process.is_running() for process in family), pause=0.05)  # noqa: B023
            assert not is_claimed(Path("job.h5").absolute())
            assert Path("job.h5.live").exists()
        else:
            Path("press").touch()
            assert run.wait(120) == 75, Path("run.log").read_text()
            assert "Traceback" not in Path("run.log").read_text()
            assert not Path("job.h5.live").exists()
        assert not any(map(psutil.pid_exists, ids("calls")))
        assert 0 < skerry.load("job.h5").nfev < 100
    Path("hold").unlink()
    assert main(["run", "job.toml"]) == 0
    assert 100 < len(calls()) <= 100 + 2 * 2  # each stop cost what the two workers were running
    assert main(["run", "job.toml", "--output", "whole.h5"]) == 0
    assert bits("job.h5") == bits("whole.h5")
    assert not read("job.h5", "evaluations/status").any()


def test_a_timeout_ends_a_batch_file_with_all_that_it_started(here, monkeypatch):
    Path("sleeper.py").write_text(SLEEPER)
    Path("my solver.bat").write_text(
        "@echo off\nif %1==0.25 goto done\necho meshing\n"
        f'start /b python -S %2 %3\n"{sys.executable}" -S %2 %3\n:done\necho %1\n'
    )
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent};{os.environ['PATH']}")
    # The time is up as soon as both sleepers are there, however slow the machine is.
    monkeypatch.setattr(processes, "WakingClock", lambda: lambda: time.monotonic() + 1000 * (len(ids("sleeper")) > 1))
    command = skerry.Command(r'".\my solver" {x0} sleeper.py {here}')
    result = skerry.minimize(command, [(0, 1)], initial=[[0.25], [0.5]], budget=2, timeout=999, **QUICK)
    assert (result.fun, result.failures) == (0.25, 1)
    assert messages() == {1: "timed out after 999 s. Its stdout ends:\nmeshing"}
    assert len(ids("sleeper")) == 2
    assert not any(map(psutil.pid_exists, ids("sleeper")))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (r"C:\sims\a.exe \\server\share\b", [r"C:\sims\a.exe", r"\\server\share\b"]),
        (r'"C:\Program Files\a.exe" -d="C:\my dir\" x', [r"C:\Program Files\a.exe", "-d=C:\\my dir\\", "x"]),
        (
            r"""C:\O'Brien\a -c 'print("a b")' "" "say ""no"" " """,
            [r"C:\O'Brien\a", "-c", 'print("a b")', "", 'say "no" '],
        ),
    ],
)
def test_a_command_is_split_with_its_backslashes(line, words):
    assert commands.split_words(line) == words
    assert commands.split_words(" ".join(map(commands.quoted, words))) == words


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ('solver "a b', "No closing quotation"),
        ("C:\temp\new.exe", "a backslash was read as an escape"),
        (r"C:\nowhere\solver.exe", "cannot find the program"),
        ("model.py", "put its interpreter before it"),
    ],
)
def test_a_bad_command_is_refused_before_any_run(command, complaint):
    Path("model.py").touch()
    with pytest.raises(skerry.InputError, match=complaint):
        once(skerry.Command(command))


@pytest.mark.parametrize("batch", [False, True])
def test_arguments_stay_text(batch, here):
    words = ["a b", "x&echo hacked>hacked", "a=1,b", "^!é(", r"C:\dir\file", "", "-1e+03"]
    # Unlike Windows' cmd, Wine's fills in variables again and again, so that nothing guards a % from it.
    words += [] if batch and hasattr(ctypes.windll.ntdll, "wine_get_version") else ["%PATH%", "100%"]
    words += [] if batch else ['say "no"', "C:\\my dir\\", "two\nlines"]
    Path("echo.py").write_text(ECHO)
    Path("pass on.cmd").write_text(f'@"{sys.executable}" -S %*\n')
    program = ["pass on.cmd"] if batch else [sys.executable, "-S"]
    assert commands.run([*program, "echo.py", *words], here, stdout=subprocess.DEVNULL) == 0
    assert json.loads(Path("words.json").read_text()) == words
    assert not Path("hacked").exists()


def test_a_job_file_with_a_backslash_in_double_quotes_is_told_the_cure(capsys):
    Path("job.toml").write_text('[problem]\ncommand = "C:\\sims\\solver.exe"')
    assert main(["run", "job.toml"]) == 2
    assert "in single quotes" in capsys.readouterr().err


def test_a_copied_case_with_steps_crlf_and_utf16():
    Path("case/sub").mkdir(parents=True)
    Path("case/sub/deck.in.template").write_bytes(b"width = {x0}\r\nunix\n")
    Path("case/sub/RESULT.TXT").write_text("mass = 99")
    Path("case/mesh.bat").write_text("@if exist sub\\result.txt exit /b 3\n@echo nodes = 12\n@attrib +r sub\\deck.in\n")
    Path("solve.py").write_text(
        "deck = open('sub/deck.in', 'rb').read()\nassert deck == b'width = 0.5\\r\\nunix\\n', deck\n"
        "open('sub/result.txt', 'w', encoding='utf-16').write('mass = 2.5\\n')"
    )
    outputs = {"nodes": "nodes", "mass": {"file": r"sub\result.txt"}}
    command = skerry.Command(steps=["mesh", [sys.executable, "-S", "solve.py"]], copy="case\\.", outputs=outputs)
    problem = skerry.Problem(command, {"w": (0, 1)}, minimize="mass + nodes")
    assert skerry.solve(problem, initial=[[0.5]], budget=1, **QUICK).fun == 14.5
    assert not Path("run.h5.evaluations").exists()
    assert case_folders(["aux", "Nul.1", "hot.", "hot", "console"]) == ["_aux", "_Nul.1", "hot_", "hot", "console"]


def test_a_batch_file_works_on_a_share_only_by_its_drive_letter(monkeypatch):
    folder = Path(r"\\server\share\runs\0")
    assert "Map \\\\server\\share to a drive letter" in commands.obstacle("solve.bat", folder)
    assert not commands.obstacle("solve.exe", folder)
    monkeypatch.setattr(windows_commands, "_share_of", lambda drive: r"\\server\share" * (drive == "S:"))
    assert not commands.obstacle("solve.bat", folder)
    assert str(windows_commands._by_drive_letter(folder)) == r"S:\runs\0"


def test_a_crash_costs_one_evaluation_also_from_a_thread_and_with_more_workers_than_one_wait_takes(monkeypatch):
    def crashing(x):
        if x[0] == 0.5:
            import ctypes

            ctypes.windll.kernel32.TerminateProcess(ctypes.c_void_p(-1), 0xC0000005)
        return x[0]

    monkeypatch.setattr(windows_evaluators, "MOST_HANDLES", 1)
    settings = {"initial": [[0.25], [0.5]], "budget": 8, "workers": 2} | QUICK
    thread = threading.Thread(target=skerry.minimize, args=(crashing, [(0, 1)]), kwargs=settings)
    thread.start()
    thread.join()
    assert messages() == {1: "the evaluator crashed with code 0xC0000005 (access violation)"}
    assert skerry.load("run.h5").nfev == 8


@pytest.mark.filterwarnings("ignore:.*mixes old and new values")  # of what the objective keeps
def test_readers_that_hold_every_file_open_cost_no_result(monkeypatch):
    monkeypatch.setattr(owner, "FOLD_PATIENCE", 0.05)
    monkeypatch.setattr("skerry.system.files.HELD_SECONDS", 0.05)
    held, seen = {}, []

    def loss(x):
        seen.append(x)
        for path in {Path("run.h5"), *Path().glob("run.h5.live/*[!t]")} - held.keys():  # all but drafts
            held[path] = path.open("rb")
        return sphere(x)

    settings = QUICK | {"budget": 40, "checkpoint_seconds": 0}
    with pytest.warns(SkerryWarning, match="Close the program that has it open.*Nothing is lost"):
        first = skerry.minimize(loss, [(0, 1)] * 2, **settings)
    assert {path.name.partition("-")[0] for path in held} >= {"run.h5", "claim", "journal", "checkpoint"}
    assert skerry.load("run.h5").fun == first.fun
    held.pop(Path("run.h5")).close()
    skerry.minimize(loss, [(0, 1)] * 2, **settings)  # past the claim and the journal, which are still held
    assert len(read("run.h5", "evaluations/x")) == 40
    for file in held.values():
        file.close()
    skerry.minimize(loss, [(0, 1)] * 2, **settings)
    assert len(seen) == 40
    assert os.listdir() == ["run.h5"]
    skerry.minimize(sphere, [(0, 1)] * 2, **settings | {"output": "whole.h5"})
    assert bits("run.h5") == bits("whole.h5")


def test_the_commands_on_the_job_that_init_writes(capsys, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent};{os.environ['PATH']}")
    assert main(["init", "my study", "--kind", "program"]) == 0
    assert r'skerry run "my study\job.toml"' in capsys.readouterr().out
    job, run = r"my study\job.toml", r"my study\job.h5"
    for words in (
        ["doctor", job],
        ["eval", job],
        ["run", job, "--budget", "4", "--workers", "1"],
        ["status", run],
        ["export", run, "--all", "-o", "all.csv"],
        ["report", run, "-o", "report.html"],
    ):
        assert main(words) == 0, words
    assert "<svg" in (page := Path("report.html").read_text("utf-8")) and page.rstrip().endswith("</html>")
    with open("all.csv", newline="", encoding="utf-8") as table:
        assert [row["status"] for row in csv.DictReader(table)] == ["ok"] * 4
        assert main(["export", run, "-o", "all.csv"]) == 1  # as if a spreadsheet had it open
    assert "Close the program that has it open" in capsys.readouterr().err
    assert not list(Path().glob("*.draft"))
