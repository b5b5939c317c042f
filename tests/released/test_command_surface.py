"""The released commands, flags, job-file keys and exit codes, mostly by using them.

test_run_files.py holds the keys of `status --json` and the columns of `export` for each kind of run.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import pytest
import surface
from samples import RELEASES, command, status, table
from support import read

import skerry

MODEL = """\
import os
import signal
import time


def loss(x):
    return x @ x


def four(x):
    return x[:, 0], -x[:, 1], x[:, 0] - 9, 0.25 + 0 * x[:, 0]


def worst(x, s):
    return x[0] * s[0]


def broken(x):
    raise ValueError("no licence")


def slow(x):
    time.sleep(0.05)
    return x[0]


def warned(x):
    os.kill(os.getpid(), signal.SIGUSR1)
    return slow(x)
"""


def write_job(top="budget = 40", function="loss", rest="bounds = [[0, 1], [0, 3]]"):
    Path("model.py").write_text(MODEL)
    Path("job.toml").write_text(f'{top}\n[problem]\nfunction = "model.py:{function}"\n{rest}\n')


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_command_keeps_its_flags(release):
    for name, old in json.loads((release / "surface.json").read_text())["flags"].items():
        assert set(old) <= set(surface.flags(*name.split())), name


def test_the_flags_of_run_win_over_the_file():
    write_job("budget = 40\nseed = 1")
    command("run", "job.toml", "--workers", 1, "--budget", "2e1", "--output", "other.h5", "--seed", 7)
    assert (status("other.h5")["evaluations"], status("other.h5")["seed"]) == (20, 7)
    command("export", "other.h5", "--output", "best.csv")
    assert list(table("best.csv")[0])[:3] == ["x0", "x1", "objective"]


@pytest.mark.parametrize("kind", ["function", "program", "objectives", "optima", "minimax"])
def test_init_keeps_its_kinds(kind):
    command("init", "study", "--kind", kind)
    assert command("sbatch", "study/job.toml")  # which checks the job


def test_the_other_commands_take_their_arguments():
    assert skerry.__version__ in command("--version")
    command("init")
    script = command("sbatch", "job.toml", "--ntasks", 3, "--time", 30, "--grace", 20)
    assert all(part in script for part in ("--ntasks=3", "--time=30", "SKERRY_GRACE_SECONDS=20"))
    assert "strategy" in command("list", "de")
    assert command("doctor", ".")
    flags = "--algorithm tros --problem * --dimension * --quick --show --runs 2 --seed 3 --workers 1 --folder kept"
    command("reproduce", "tros-qros:3", *flags.split(), "--csv", "table.csv")
    assert table("table.csv")


def test_a_job_file_keeps_its_top_level_keys():
    write_job(
        """
        budget = 40
        algorithm = "de"
        population = 6
        islands = 2
        seed = 5
        initial = [[0.25, 0.5]]
        schedule = "async"
        workers = 1
        isolate = true
        output = "run.h5"
        checkpoint_seconds = 1
        history = true
        progress = false
        target = -1
        time_limit = 500
        grace_seconds = 5
        timeout = 100
        retries = 1
        on_failure = "stop"
        """
    )
    command("run", "job.toml")
    assert (status()["evaluations"], status()["seed"]) == (40, 5)
    assert [island["algorithm"] for island in status()["islands"]] == ["de", "de"]
    assert read("run.h5", "evaluations/x")[0].tolist() == [0.25, 0.5]


def test_a_job_file_keeps_its_tables():
    Path("start.csv").write_text("width,teeth,gauge,rate\n0.5,12,0.8,0.5\n")
    tables = """
        [problem.variables]
        width = { real = [0, 1] }
        teeth = { integer = [10, 40] }
        gauge = { one_of = [0.5, 0.8, 1.2] }
        rate = { log = [1e-5, 1] }

        [[islands]]
        algorithm = "de"
        population = 8
        count = 2
        strategy = "best-2"

        [[islands]]
        algorithm = "cma-es"

        [migration]
        topology = "complete"
        every = 1
        count = 2
        select = "random"
        replace = "nearest"
        lag = 0
        """
    write_job('budget = 120\nseed = 1\ninitial = "start.csv"', rest=tables)
    command("run", "job.toml")
    assert [island["algorithm"] for island in status("job.h5")["islands"]] == ["de", "de", "cma-es"]
    assert skerry.load("job.h5").names == ("width", "teeth", "gauge", "rate")
    assert read("job.h5", "evaluations/x")[0] == pytest.approx([0.5, 12, 0.8, 0.5])
    assert set(read("job.h5", "migrations/sent")) == {2}


def test_a_job_file_keeps_the_keys_of_a_function():
    keys = """
        bounds = [[0, 1], [0, 3]]
        objectives = 2
        inequalities = 1
        equalities = 1
        tolerance = 0.5
        integrality = [false, true]
        maximize = true
        vectorized = true
        noisy = true
        """
    write_job(function="four", rest=keys)
    command("run", "job.toml")
    result = skerry.load("job.h5")
    assert result.feasible
    assert result.fun[:, 0].max() == read("job.h5", "evaluations/x")[:, 0].max()
    assert set(result.x[:, 1]) <= {0, 1, 2, 3}
    command("export", "job.h5", "-o", "front.csv")
    titles = ["x0", "x1", "objective_0", "objective_1", "inequality_0", "equality_0", "violation", "compromise"]
    assert [title for title in table("front.csv")[0] if title in titles] == titles


def test_a_job_file_keeps_scenarios():
    write_job(function="worst", rest="bounds = [[0, 1]]\nscenarios = { load = [1, 2] }")
    command("run", "job.toml")
    assert 1 <= skerry.load("job.h5").scenario[0] <= 2


@pytest.mark.parametrize(
    "keys",
    [
        'function = "math:fsum"\nbounds = [[0, 1]]',
        'name = "rastrigin"\ndimension = 3\nshift = 1\nrotate = 1\nmargin = 0.2',
    ],
    ids=["module", "built-in"],
)
def test_a_job_file_keeps_its_other_objectives(keys):
    Path("job.toml").write_text(f"budget = 10\n[problem]\n{keys}")
    command("run", "job.toml")
    assert skerry.load("job.h5").failures == 0


def test_a_job_file_keeps_the_keys_and_placeholders_of_a_command():
    Path("deck.template").write_text("{width}")
    Path("copy.sh").write_text('cp "$1" "$2"; echo "$3 $4" > note')
    Path("job.toml").write_text(
        """
        budget = 3
        [problem]
        command = "sh {here}/copy.sh {input} {output} {id} {x0}"
        template = "deck.template"
        answer = "out"
        keep = "all"
        variables = { width = [0, 1] }
        """
    )
    command("run", "job.toml")
    width = read("job.h5", "evaluations/x")[2, 0]
    assert float(Path("job.h5.evaluations/2/out").read_text()) == read("job.h5", "evaluations/f")[2, 0] == width
    assert Path("job.h5.evaluations/2/note").read_text() == f"2 {width}\n"


@pytest.mark.parametrize(
    ("top", "function", "code", "state"),
    [
        ("", "loss", 0, "finished"),
        ('on_failure = "stop"', "broken", 1, "failed"),
        ("no_such_key = 1", "loss", 2, None),
        ("time_limit = 0.1", "slow", 75, "paused"),
        ("", "warned", 75, "paused"),
    ],
)
def test_the_program_keeps_its_exit_codes(top, function, code, state):
    write_job(f"budget = 200\n{top}", function)
    assert subprocess.run(["skerry", "run", "job.toml"], timeout=120).returncode == code
    assert (status("job.h5")["state"] if Path("job.h5").exists() else None) == state


def test_the_module_is_the_same_program():
    assert subprocess.run([sys.executable, "-m", "skerry", "status", "none.h5"], timeout=120).returncode == 2
    command("run", "--no-such-flag", code=2)


def test_the_status_of_a_live_run_keeps_its_keys():
    seen = []

    def watching(x):
        time.sleep(0.02)  # only slow evaluations are listed as running
        seen.append(status())
        return x[0]

    skerry.minimize(watching, [(0, 1)], budget=6, seed=1, output="run.h5")
    assert (seen[0]["best"], seen[-1]["state"], seen[-1]["running"]) == (None, "running", 1)
    assert seen[-1]["seconds_left"] > 0
    assert seen[-1]["longest_running"][0].keys() >= {"id", "island", "seconds"}
