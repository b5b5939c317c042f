"""Launchers, told from their variables."""

import os
import subprocess
import sys

import pytest

from skerry.launcher import find_launcher

STEP = "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=1"


def variables(text):
    return dict(word.split("=") for word in text.split())


@pytest.mark.parametrize(
    ("text", "name", "tasks", "task", "least"),
    [
        ("PMIX_RANK=2 PRTE_LAUNCHED=1", "prterun", None, 2, 3),
        ("PMIX_RANK=0", "a PMIx", None, 0, 1),
        ("PMI_PORT=a:1 PMI_ID=0 MPI_LOCALNRANKS=3", "Hydra", None, 0, 3),
        ("PALS_RANKID=0 PALS_LOCAL_SIZE=4 PMI_RANK=0", "Cray PALS", None, 0, 4),
        ("PALS_RANKID=5 PALS_LOCAL_SIZE=4 PMI_SIZE=8", "Cray PALS", 8, 5, 8),
        ("FLUX_TASK_RANK=1 FLUX_JOB_SIZE=2 PALS_RANKID=1", "Flux", 2, 1, 2),
        (f"{STEP} PMI_SIZE=4 PMI_RANK=1", "srun", 4, 1, 4),
        (f"{STEP} PMIX_RANK=1 PMIX_NAMESPACE=slurm.pmix.7.0", "srun", 4, 1, 4),
        (f"{STEP} PALS_RANKID=1", "srun", 4, 1, 4),
        # Here srun has only started another launcher's daemons.
        (f"{STEP} PMI_SIZE=4 PMI_RANK=1 PMIX_RANK=9 PRTE_LAUNCHED=1", "prterun", None, 9, 10),
        (f"{STEP} PMI_SIZE=4 PMI_RANK=1 PMI_PORT=a:1 PMI_ID=7", "Hydra", None, 7, 8),
        (f"{STEP} PMI_SIZE=16 PMI_RANK=7 MPI_LOCALNRANKS=4", "Hydra", 16, 7, 16),
        (f"{STEP} FLUX_TASK_RANK=0 FLUX_JOB_SIZE=1", "Flux", 1, 0, 1),
    ],
)
def test_the_innermost_launcher_is_found(text, name, tasks, task, least):
    found = find_launcher(variables(text))
    assert found.name.startswith(name)
    assert (found.tasks, found.task, found.least, found.by_srun) == (tasks, task, least, name == "srun")


def test_a_batch_shell_has_no_launcher():
    assert find_launcher(variables("SLURM_JOB_ID=1 SLURM_NTASKS=8 SLURM_PROCID=0 FLUX_URI=a PMIX_MCA_gds=hash")) is None


def test_a_terminal_of_srun_has_peers_only_for_the_task_itself():
    step = variables(f"{STEP} PMI_SIZE=4 PMI_RANK=1 SLURM_PTY_PORT=1")
    assert find_launcher(step | {"SLURM_TASK_PID": str(os.getpid())}).tasks == 4
    with subprocess.Popen(
        [sys.executable, "-S", "-c", "open(0).read()"], stdin=subprocess.PIPE, process_group=0
    ) as shell:
        typed = step | {"SLURM_TASK_PID": str(shell.pid)}
        assert find_launcher(typed) is None
        assert find_launcher(typed | variables("MPI_LOCALNRANKS=2 PMI_SIZE=2")).tasks == 2
