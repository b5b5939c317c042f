"""A minimax job keeps the engine's promises, with real processes, ranks and kills."""

import os
from pathlib import Path

import pytest
from launching import MODEL, Launch, calls, mpi, run, until
from support import bits, read

import skerry
from skerry.cli.main import main

BUDGET = 1501
JOB = f"""\
budget = {BUDGET}
seed = 3
islands = 3
population = 20
checkpoint_seconds = 0.1

[problem]
function = "model.py:stress"

[problem.variables]
width = [-3, 3]

[problem.scenarios]
load = [-1, 2]
bolts = {{ integer = [1, 4] }}
"""
STRESS = """
def stress(x, s):
    note(np.concatenate([x, s]))
    return (x[0] - s[0]) ** 2 + 1 / s[1]
"""


@pytest.fixture
def unbroken(monkeypatch, capsys):
    Path("model.py").write_text(MODEL + STRESS)
    Path("job.toml").write_text(JOB)
    monkeypatch.setenv("DELAY", "0")
    assert main(["run", "job.toml", "--output", "unbroken.h5"]) == 0
    os.remove("calls.log")
    return capsys.readouterr().out


def test_the_summary_and_the_run_file_give_the_worst_case(unbroken):
    result = skerry.load("unbroken.h5")
    (width,), (load, bolts) = result.x, result.scenario
    assert result.names == ("width",)
    assert result.fun == (width - load) ** 2 + 1 / bolts == max((width + 1) ** 2, (width - 2) ** 2) + 1
    assert read("unbroken.h5", "result/scenario").tolist() == [load, 1]
    assert f"(the true one may be worse): {result.fun:.10g}" in unbroken
    assert f"In the scenario:\n  load   {load:g}\n  bolts  1\n" in unbroken
    assert read("unbroken.h5", "migrations/accepted").any()


@mpi
def test_kills_workers_and_ranks_change_no_bit(unbroken):
    for moment, ranks, workers in [(300, 0, 3), (900, 2, 1)]:
        with Launch("run", "job.toml", "--workers", workers, ranks=ranks, environment={"DELAY": "0.003"}) as launch:
            until(lambda: len(calls()) >= moment or launch.process.poll() is not None)  # noqa: B023
        stopped = skerry.load("job.h5")
        assert not stopped.finished
        assert stopped.fun == (stopped.x[0] - stopped.scenario[0]) ** 2 + 1 / stopped.scenario[1]
    made = len(calls())
    run("run", "job.toml", "--workers", 2)
    assert len(calls()) - made == BUDGET - stopped.nfev
    assert bits("job.h5") == bits("unbroken.h5")


def test_other_scenarios_are_refused_and_a_larger_budget_carries_on(unbroken, capsys):
    before = skerry.load("unbroken.h5")
    Path("other.toml").write_text(JOB.replace("[-1, 2]", "[-1, 3]"))
    assert main(["run", "other.toml", "--output", "unbroken.h5"]) == 2
    assert "load" in capsys.readouterr().err
    assert main(["run", "job.toml", "--output", "unbroken.h5", "--budget", str(2 * BUDGET)]) == 0
    after = skerry.load("unbroken.h5")
    assert len(calls()) == BUDGET
    assert after.fun == max((after.x[0] + 1) ** 2, (after.x[0] - 2) ** 2) + 1 <= before.fun


def test_a_program_gets_the_scenario_by_name():
    Path("job.toml").write_text(
        "budget = 120\nseed = 1\n[problem]\ncommand = \"expr {width} '*' {load} + 1\"\n"
        "variables = { width = { integer = [2, 6] } }\nscenarios = { load = { integer = [1, 3] } }\n"
    )
    assert main(["run", "job.toml"]) == 0
    result = skerry.load("job.h5")
    assert (result.x[0], result.scenario[0], result.fun) == (2, 3, 7)
