"""Cores and GPUs of machines larger than this one: how ranks share them, and what doctor and sbatch make of that."""

import math
import re
from pathlib import Path

import pytest
from support import ROOT

from skerry import InputError
from skerry.cli.doctor_seats import diagnose_seats
from skerry.cli.main import main
from skerry.cli.sbatch import FOR_STEPS, RELAY
from skerry.runtime.cluster.seats import Wish, seats_for, wish
from skerry.runtime.cluster.simulators import Simulator

ALL = frozenset(range(8))


def rank(bound, workers=None, node="a", allocated=ALL, **more):
    return Wish(node, "host", workers, frozenset(bound), frozenset(allocated), math.inf)._replace(**more)


def with_gpus(names, workers, scope=None):
    return rank(ALL, workers, gpus=1, visible=("CUDA_VISIBLE_DEVICES", tuple(names)), scope=scope)


@pytest.mark.parametrize(
    ("wishes", "seats"),
    [
        ([rank([0])], [(8, ALL, 0)]),
        ([rank([0], most_cores=3)], [(3, ALL, 0)]),
        ([rank(ALL), rank(ALL, node="b"), rank(ALL), rank(ALL)], [(3, ALL, 0), (8, ALL, 0), (3, ALL, 3), (2, ALL, 6)]),
        ([rank([0, 1, 2, 3]), rank([4, 5, 6, 7], 5)], [(4, {0, 1, 2, 3}, 0), (5, ALL, 4)]),
        ([rank([2], 1, allocated=[2]), rank([3], 2, allocated=[3])], [(1, {2}, 0), (2, {2, 3}, 1)]),
        ([rank([0], 1, allocated=[0, 1], cramped=True), rank([1], 1, allocated=[1])], [(1, {0, 1}, 0), (1, {1}, 1)]),
    ],
)
def test_ranks_share_the_cores_and_number_their_workers_by_machine(wishes, seats):
    assert [(seat.workers, seat.cores, seat.first_slot) for seat in seats_for(wishes)] == seats


def test_ranks_share_only_the_gpus_that_they_both_see():
    def dealt(*wishes):
        return [(seat.workers, seat.first_slot, seat.first_gpu_slot) for seat in seats_for(list(wishes))]

    assert dealt(with_gpus("012", None), with_gpus("012", None)) == [(2, 0, 0), (1, 2, 2)]
    assert dealt(with_gpus("01", 2), with_gpus("23", 2)) == [(2, 0, 0), (2, 2, 0)]
    assert dealt(with_gpus("0", 1, scope=0), with_gpus("0", 1, scope=1)) == [(1, 0, 0), (1, 1, 0)]
    with pytest.raises(InputError, match="needs 4 GPUs for 4 workers on a, but only 3"):
        dealt(with_gpus("012", 2), with_gpus("012", 2))


def test_gpus_that_srun_binds_to_tasks_are_their_own_though_all_are_called_0(monkeypatch):
    step = {"SLURM_JOB_ID": "1", "SLURM_STEP_NUM_TASKS": "2", "SLURM_GPUS_PER_TASK": "a100:1"}
    for name, value in (step | {"CUDA_VISIBLE_DEVICES": "0"}).items():
        monkeypatch.setenv(name, value)
    wishes = [monkeypatch.setenv("SLURM_PROCID", task) or wish(1, 1, Simulator()) for task in "01"]
    assert [seat.first_gpu_slot for seat in seats_for(wishes)] == [0, 0]
    with pytest.raises(InputError, match="Start Skerry in the batch shell"):
        wish(1, 1, Simulator(by_srun=True))


@pytest.mark.parametrize(
    ("wishes", "environment", "last"),
    [
        ([rank(ALL, 2)], {"OMP_PROC_BIND": "false"}, "ok a: 1 rank with 2 workers on 8 cores"),
        ([rank([0], 2)], {}, "note a: the launcher bound a rank to 1 of the 8 cores"),
        ([rank([0], 4, allocated=[0], granted=8)], {}, "FAULT .* on 1 core, though SLURM allocated 8"),
        ([rank(ALL, 5)], {}, "note .* each evaluation needs 2"),
        ([rank(ALL, 2)], {"OMP_PROC_BIND": "close"}, "note OMP_PROC_BIND=close binds every simulator"),
        ([with_gpus("0", 2)], {}, "FAULT gpus=1 needs 2 GPUs"),
    ],
)
def test_the_doctor_finds_a_bad_binding(wishes, environment, last):
    assert re.match(last, " ".join(diagnose_seats(wishes, 2, environment)[-1]))


@pytest.mark.parametrize(
    ("command", "asked"),
    [
        ("solver -n 9", "ntasks=3 cpus-per-task=2 gpus-per-task=4 signal=USR1"),
        ("mpirun --bind-to none -np 4 solver -n 9", "ntasks=3 cpus-per-task=8 gpus-per-task=4 signal=USR1"),
        ("srun --ntasks=4 -c2 solver -N 9", "ntasks=6 cpus-per-task=8 gpus-per-task=2 signal=B:USR1"),
        ("srun -N 2 -n 8 solver", "ntasks=12 cpus-per-task=4 gpus-per-task=1 signal=B:USR1"),
    ],
)
def test_sbatch_asks_for_the_cores_and_gpus_of_every_worker(command, asked, capsys, monkeypatch):
    Path(command.split()[0]).touch(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()))
    monkeypatch.setattr("skerry.cli.sbatch.srun_plugin", lambda: None)
    Path("job.toml").write_text(
        f'budget = 99\nworkers = 2\ngpus = 2\n[problem]\ncommand = "{command}"\nbounds = [[0, 1]]'
    )
    assert main(["sbatch", "job.toml", "--ntasks", "3"]) == 0
    assert re.findall(r"#SBATCH --(\S*(?:task|signal)[^@\s]*)", capsys.readouterr().out) == asked.split()


def test_the_ready_script_for_steps_starts_skerry_as_the_printed_one_does():
    text = (ROOT / "slurm/mpi-simulator.sh").read_text()
    assert FOR_STEPS in text
    assert RELAY in text


def test_there_is_time_to_work_after_a_warning_that_comes_a_minute_early(capsys):
    Path("run.py").touch()
    assert main(["sbatch", "run.py", "--time", "3", "--grace", "80"]) == 2
    assert "a minute early" in capsys.readouterr().err
    assert main(["sbatch", "run.py", "--time", "2"]) == 0
    for script in [capsys.readouterr().out, *(path.read_text() for path in (ROOT / "slurm").glob("*.sh"))]:
        minutes, lead = re.search(r"#SBATCH --time=(\d+)\n#SBATCH --signal=\S+@(\d+)", script).groups()
        assert 60 * int(minutes) - int(lead) - 60 >= 10
