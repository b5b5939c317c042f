"""Job files and the commands that read them."""

import codecs
import os
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from launching import run
from scipy.optimize import curve_fit
from support import ROOT, bits, read, sphere

import skerry
from skerry.cli.main import main

MODEL = "def loss(x):\n    return float(((x - 0.3) ** 2).sum())\n"
JOB = """\
# Größe
budget = 300
seed = 1

[problem]
function = "model.py:loss"

[problem.variables]
"größe" = [0, 1]
teeth = { integer = [10, 40] }
gauge = { one_of = [0.5, 0.8, 1.2] }
rate = { log = [1e-5, 1] }

[[islands]]
algorithm = "de"
population = 8
count = 2

[[islands]]
algorithm = "de"
population = 12
strategy = "best-2"

[migration]
topology = "star"
every = 2
"""


def write(data):
    Path("model.py").write_text(MODEL)
    Path("job.toml").write_bytes(data if isinstance(data, bytes) else data.encode())


@pytest.mark.parametrize(
    "data",
    [
        JOB,
        codecs.BOM_UTF8 + JOB.encode(),
        JOB.encode("utf-16"),
        JOB.encode("cp1252"),
        JOB.replace("\n", "\r\n"),
        JOB.replace('"de"', '"DE"').replace("300", "3e2"),
    ],
    ids=["plain", "bom", "utf-16", "windows-1252", "crlf", "spelling"],
)
def test_a_job_file_is_the_same_run_as_its_script(data, capsys, monkeypatch, tmp_path):
    write(data)
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert main(["run", "../job.toml"]) == 0
    variables = {"größe": (0, 1), "teeth": skerry.Integer(10, 40), "gauge": skerry.OneOf([0.5, 0.8, 1.2])}
    create = skerry.algorithms.create
    result = skerry.minimize(
        sphere,
        variables | {"rate": skerry.Log(1e-5, 1)},
        algorithm=[create("de", population=8)] * 2 + [create("de", population=12, strategy="best-2")],
        migration=skerry.Migration("star", every=2),
        budget=300,
        seed=1,
        output="script.h5",
    )
    assert bits(tmp_path / "job.h5") == bits("script.h5")
    printed = capsys.readouterr().out
    assert f"Best value: {result.fun:.10g}" in printed
    assert f"größe  {result.x[0]:.10g}" in printed


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("budget", "bugdet", "Did you mean 'budget'"),
        ("budget = 300", "", "budget is missing"),
        ("budget = 300", "budget = 300,5", "line 2"),
        ("budget = 300", "budget =\xa0300", "'budget =\\xa0300'"),
        ("budget = 300", 'budget = "300"', "without quotes"),
        ("every = 2", "every = 2\nworkers = 4", "[migration]: workers belongs at the top"),
        ('"star"', '"stars"', "Did you mean 'star'"),
        ('"best-2"', "2", "strategy"),
        ("strategy", "stratgy", "Did you mean 'strategy'"),
        ("[0, 1]", "[1, 0]", "größe"),
        ("integer", "interger", "Did you mean 'integer'"),
        ("[1e-5, 1]", "[0, 1]", "variable 'rate'"),
        ("model.py:loss", "modle.py:loss", "modle.py"),
        ("model.py:loss", "model.py:lose", "Did you mean 'loss'"),
        ("model.py:loss", "model.py", "model.py:loss"),
        ("[problem]\n", '[problem]\ncommand = "true"\n', "exactly one of"),
        ("seed = 1", "seed = 1\noutput = 3", "output"),
        ("seed = 1", 'seed = 1\noutput = "model.py"', "no Skerry run file"),
        ("seed = 1", "seed = " + "[" * 5000, "32 levels"),
        ("seed = 1", "seed = " + "[" * 40 + "]" * 40, "32 levels"),
        pytest.param("seed = 1", "a." * 10**6 + "a = 1", "32 levels", id="long key"),
        ("seed = 1", 'seed = 1\noutput = "~nobody-at-all/run.h5"', "does not exist"),
        ("count = 2", "count = 1e6", "at most 100,000"),
        ("population = 8", "population = 1e9", "at most 1,000,000"),
    ],
)
@pytest.mark.parametrize("command", ["run", "sbatch"])
def test_a_bad_job_exits_2_with_the_cause_and_leaves_nothing(command, old, new, complaint, capsys):
    write(JOB.replace(old, new))
    assert main([command, "job.toml"]) == 2
    assert complaint in capsys.readouterr().err
    assert set(os.listdir()) - {"__pycache__"} == {"job.toml", "model.py"}
    assert Path("model.py").read_text() == MODEL


def test_a_file_in_two_encodings_is_refused(capsys):
    write(JOB.encode() + b"# \xb5m")
    assert main(["run", "job.toml"]) == 2
    assert f"line {len(JOB.splitlines()) + 1}" in capsys.readouterr().err


def test_a_name_that_the_locale_lacks_does_not_cost_the_summary():
    write(JOB)
    assert "gr\\xf6\\xdfe" in run("run", "job.toml", environment={"PYTHONIOENCODING": "ascii"})


def test_a_built_in_problem_takes_its_settings_and_flags_win_over_the_file():
    write('budget = 500\nseed = 1\n[problem]\nname = "rastrigin"\ndimension = 7')
    assert main(["run", "job.toml", "--budget", "1e2", "--seed", "9", "--output", "other.h5"]) == 0
    assert read("other.h5", "evaluations/x").shape == (100, 7)
    assert skerry.load("other.h5").seed == 9


def test_a_time_limit_exits_75(capsys):
    write(JOB.replace("budget = 300", "budget = 1e9\ntime_limit = 0.2"))
    assert main(["run", "job.toml"]) == 75
    assert "Run the same command again" in capsys.readouterr().out


def test_a_jobs_path_stays_text_in_the_batch_script(capsys, monkeypatch, tmp_path):
    folder = Path("a b'$(touch {broken})\n#SBATCH --nodes=9")
    folder.mkdir()
    monkeypatch.chdir(folder)
    write(JOB)
    os.rename("job.toml", "`touch broken`.toml")
    assert main(["sbatch", "`touch broken`.toml", "--ntasks", "1", "--time", "30"]) == 0
    (tmp_path / "srun").write_text('#!/bin/sh\nshift 3\nexec "$@"\n')
    (tmp_path / "srun").chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    subprocess.run(["bash", "-c", capsys.readouterr().out], cwd=tmp_path, env=environment, check=True, timeout=120)
    assert skerry.load("`touch broken`.h5").nfev == 300
    assert not list(tmp_path.rglob("{broken}")) + list(tmp_path.rglob("broken"))


def test_a_grace_that_leaves_no_time_to_work_is_refused(capsys):
    write(JOB)
    assert main(["sbatch", "job.toml", "--time", "2", "--grace", "60"]) == 2
    assert "raise --time" in capsys.readouterr().err


def test_the_ready_batch_scripts_requeue_as_the_printed_one_does():
    from skerry.cli.sbatch import AFTER, BEFORE

    texts = [path.read_text() for path in (ROOT / "slurm").glob("*.sh")]
    assert len(texts) == 4
    assert all(BEFORE in text and text.endswith(AFTER) for text in texts)


def test_the_demo_finds_the_fit_and_its_standard_errors_within_its_budget():
    shutil.copytree(ROOT / "examples/lynx-hare", "demo", ignore=shutil.ignore_patterns("*.h5*"))
    assert "hare_growth" in run("run", "demo/job.toml", "--workers", -1)
    result, model = skerry.load("demo/job.h5"), runpy.run_path("demo/model.py")["populations"]
    years, *counts = np.loadtxt("demo/pelts.csv", delimiter=",", comments=("#", "year")).T

    def logarithms(_, *x):
        return np.log(np.hstack(list(model(*x).values())))

    start = [0.55, 0.028, 0.8, 0.024, 34, 5.9]
    x, covariance = curve_fit(logarithms, years, np.log(np.hstack(counts)), start, epsfcn=1e-8)
    assert result.failures == 0
    assert result.x == pytest.approx(x, rel=0.005)
    assert result.standard_errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.03)
