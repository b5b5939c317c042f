"""An edited model, script, template or program gets one warning that names the file."""

import os
import shutil
import sys
import time
from pathlib import Path

import h5py
import pytest
from launching import mpi, run, write_job
from test_changed_args import changes, fit
from test_resume import contents

import skerry
from skerry.errors import SkerryWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SCRIPT = """
import argparse, os, pathlib, signal
import skerry
import parts.pipe
from constants import DENSITY
from unrelated import SEED

OPTIONS = argparse.Namespace(budget=10, load=1.5)
TABLE = {"workers": 1, "drag": 2.5}
HERE, GAIN, calls = pathlib.Path(__file__).parent, 3.5, []

class Valve:
    def loss(self): return 4.5

def helper(): return 5.5

def objective(x):
    calls.append(HERE)
    if os.environ.get("DIE") == str(len(calls)):
        os.kill(os.getpid(), signal.SIGKILL)
    return x[0] * GAIN * DENSITY * parts.pipe.BORE + OPTIONS.load + TABLE["drag"] + Valve().loss() + helper() + 6.5

skerry.minimize(objective, [(0, 1)], budget=OPTIONS.budget, workers=TABLE["workers"], seed=SEED, algorithm="de",
                output=HERE / "run.h5")
"""


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def script_job(folder="."):
    files = {"fit.py": SCRIPT, "constants.py": "DENSITY = 7.5", "unrelated.py": "SEED = 1"}
    files |= {"parts/__init__.py": "", "parts/pipe.py": "from .steel import BORE", "parts/steel.py": "BORE = 8.5"}
    write({f"{folder}/{name}": text for name, text in files.items()})


def test_the_calling_script_counts_by_the_objective_and_what_it_refers_to():
    script_job("old")
    assert not run(program=["old/fit.py"])
    shutil.move("old", "new")
    os.chdir("new")
    edit("fit.py", "budget=10", "budget=20")
    edit("fit.py", '"workers": 1', '"workers": 2')
    edit("fit.py", "def objective(x):", "# A remark.\n\ndef objective(x):\n    # Another.")
    edit("unrelated.py", "SEED = 1", "SEED = 1\nOTHER = 2")
    assert not run(program=["fit.py"])
    edit("fit.py", "budget=20", "budget=30")
    edit("fit.py", ".5", ".25")
    edit("constants.py", ".5", ".25")
    edit("parts/steel.py", ".5", ".25")
    text = run(program=["fit.py"])
    assert (text.count("SkerryWarning"), "fit.py" in text) == (1, True)
    values = ["the objective", "OPTIONS.load", "TABLE['drag']", "GAIN", "Valve", "helper", "DENSITY"]
    assert {(Path(change["file"]).name, change["name"], change["evaluations"]) for change in changes()} == {
        *(("fit.py", name, 20) for name in values),
        *((name, None, 20) for name in ("constants.py", "steel.py")),
    }


def test_a_change_is_remembered_after_a_kill_of_the_start_that_noticed_it():
    script_job()
    run(program=["fit.py"], environment={"DIE": "1"}, code=-9)
    run(program=["fit.py"])
    edit("fit.py", "budget=10", "budget=20")
    edit("parts/steel.py", ".5", ".25")
    assert "steel.py changed after 10 evaluations" in run(program=["fit.py"], environment={"DIE": "5"}, code=-9)
    assert len(changes()) == 1
    assert not run(program=["fit.py"])
    assert len(changes()) == 1


@pytest.mark.parametrize("ranks", [0, pytest.param(2, marks=mpi)])
def test_a_job_file_s_model_and_the_modules_that_it_imports(ranks):
    write_job(budget=30, model="def one(x):\n    from pump import HEAD\n    return HEAD * float(x @ x)\n")
    write({"pump.py": "HEAD = 1"})
    run("run", "job.toml", ranks=ranks)
    write({"pump.py": "HEAD = 22"})
    edit("model.py", "HEAD *", "HEAD * 2 *")
    text = run("run", "job.toml", "--budget", 60, ranks=ranks)
    assert text.count("changed after 30 evaluations") == text.count("model.py") == text.count("pump.py") == 1


def simulate(budget, folder="job"):
    here = Path(folder).absolute()
    words = ["flow", here / "run.sh", "{input}", "--table={here}/my table.csv", "{here}/calls.txt", "{here}/tool.py"]
    command = skerry.Command(words, template="mesh.tpl", here=here)
    return skerry.minimize(command, [(0, 1)], budget=budget, algorithm="de", seed=1, output=here / "run.h5")


@pytest.fixture
def program(monkeypatch):
    write({"bin/flow": '#!/bin/sh\nexec sh "$@"\n', "job/run.sh": 'echo x >> "$3"; head -1 "$1"\n'})
    write({"job/mesh.tpl": "{x0}\ninclude {here}/steel.inp\n", "job/steel.inp": "1", "job/my table.csv": "1"})
    write({"job/tool.py": "import tool_parts\n", "job/tool_parts.py": ""})
    os.chmod("bin/flow", 0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}:{os.environ['PATH']}")
    simulate(2)


def test_each_file_of_a_command(program):
    names = [
        "bin/flow",
        *(f"job/{name}" for name in ("run.sh", "mesh.tpl", "steel.inp", "my table.csv", "tool_parts.py")),
    ]
    for done, name in enumerate(names, 2):
        Path(name).write_text(Path(name).read_text() + "# edited\n")
        with pytest.warns(SkerryWarning, match=f"^{Path(name).absolute()} changed after {done} ") as caught:
            simulate(done + 1)
        assert len(caught) == 1
    assert len(changes("job/run.h5")) == len(names)


def test_a_new_date_a_move_and_the_program_s_own_log_are_no_change(program):
    for path in Path().rglob("*"):
        os.utime(path, (1, 1))
    simulate(3)
    shutil.move("job", "moved")
    assert simulate(4, "moved").nfev == 4


def test_a_finished_run_warns_that_its_answer_is_old_and_stays_untouched(program):
    edit("job/mesh.tpl", "include", "read")
    before = contents()
    for _ in range(2):
        with pytest.warns(SkerryWarning, match=r"mesh\.tpl changed since .* was finished"):
            simulate(2)
    assert contents() == before


def test_so_does_one_that_reached_its_target():
    fit(100, "a", target=1)
    for _ in range(2):
        with pytest.warns(SkerryWarning, match="was finished"):
            fit(100, "b", target=1)


def test_a_huge_file_is_sampled(program):
    os.truncate("job/steel.inp", 2**36)
    start = time.process_time()
    with pytest.warns(SkerryWarning, match="steel.inp"):
        simulate(3)
    assert time.process_time() - start < 5


def test_an_objective_from_a_module_counts_by_its_file(monkeypatch):
    write({"edited_model.py": "def loss(x): return x @ x\n"})
    monkeypatch.syspath_prepend(Path.cwd())
    function = __import__("edited_model").loss
    del sys.modules["edited_model"]
    fit(10, function=function)
    edit("edited_model.py", "x @ x", "2 * x @ x")
    with pytest.warns(SkerryWarning, match="edited_model.py changed"):
        fit(20, function=function)


def test_a_file_without_digests_gains_them():
    fit(10, 3)
    with h5py.File("run.h5", "r+") as file:
        for name in [name for name in file.attrs if name.startswith("model_")]:
            del file.attrs[name]
    fit(20, 3)
    with pytest.raises(skerry.InputError, match="args"):
        fit(30, 7)
