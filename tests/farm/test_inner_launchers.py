"""What an evaluation's own mpiexec and srun are given."""

import subprocess
from pathlib import Path

import pytest

from skerry.farm.inner_launchers import for_inner_launchers, srun_variables

USERS = """OMPI_MCA_coll OMPI_MCA_btl_tcp_if_include OMPI_MCA_pml OMPI_MCA_orte_tmpdir_base PMIX_MCA_gds
OMPI_MCA_rmaps_base_oversubscribe PRTE_MCA_rmaps_default_mapping_policy PRTE_MCA_hwloc_default_binding_policy
HYDRA_IFACE MPIR_CVAR_NOLOCAL I_MPI_FABRICS I_MPI_PIN_DOMAIN MPICH_GPU_SUPPORT_ENABLED UCX_TLS FLUX_URI
OMPI_ALLOW_RUN_AS_ROOT"""
LAUNCHERS = """OMPI_COMM_WORLD_SIZE OMPI_MCA_num_procs OMPI_MCA_ess_base_jobid OMPI_MCA_orte_app_num OMPI_MCA_pmix
OMPI_MCA_rmaps_base_mapping_policy OMPI_MCA_hwloc_base_binding_policy PMIX_RANK PMIX_SERVER_URI2 PRTE_LAUNCHED PMI_PORT
HYDI_CONTROL_FD HYDRA_BSTRAP_UPSTREAM_FD MPI_LOCALRANKID I_MPI_PIN_MAPPING PALS_RANKID PALS_APINFO FLUX_TASK_RANK
PMI_FD"""
JOB = {"SLURM_JOB_ID": "7", "SLURM_JOB_NODELIST": "a[08-09,11],b", "SLURM_JOB_CPUS_PER_NODE": "4(x2),2,6"}
STEP = JOB | {"SLURM_STEP_NUM_TASKS": "16", "SLURM_NTASKS": "16", "SLURMD_NODENAME": "a11"}


def test_the_users_settings_stay_and_the_launchers_go():
    assert for_inner_launchers(dict.fromkeys(f"{USERS} {LAUNCHERS}".split(), "1")) == dict.fromkeys(USERS.split(), "1")


@pytest.mark.parametrize(
    ("host", "typed", "added"),
    [
        (JOB, "-n 2 true -N 9 -w b", "--gpus=1 --nodes=1"),
        (JOB, "--ntasks 2 -c3 --gres=gpu:2 true", "--nodes=1"),
        (JOB, "--mpi pmi2 --ntasks=2 --cpus-per-task 4 true", "--gpus=1"),  # more than any node has
        (JOB, "-N 2 -n 2 true", "--gpus=1"),
        (STEP, "-n2 true", "--nodelist=a11 --nodes=1"),
        (STEP, "true", "--nodelist=a11 --nodes=1"),
        (STEP, "-N1 -n2 true", "--nodelist=a11"),
        (STEP, "-n 3 true", "--nodes=1"),  # more than its own node has
        (STEP, "-w b -n 2 true", ""),
        (STEP, "-n a[$(touch_x)] true", ""),
    ],
)
def test_srun_stays_on_one_node_unless_asked(host, typed, added):
    Path("srun").write_text('#!/bin/sh\nprintf "%s\\n" "$@"')
    Path("srun").chmod(0o755)
    host = host | {"PATH": str(Path.cwd())}
    words, environment = [*typed.split(), "two words"], for_inner_launchers(host) | srun_variables(host, 1, None)

    def passed(**changes):
        return subprocess.check_output(["srun", *words], env=environment | changes, text=True).splitlines()

    assert (sorted(passed()[: -len(words)]), passed()[-len(words) :]) == (added.split(), words)
    assert passed(SLURM_JOB_ID="8") == words


def test_outside_a_job_srun_asks_for_the_gpus_itself():
    Path("srun").touch(0o755)
    assert srun_variables({"PATH": str(Path.cwd())}, 2, None) == {"SLURM_GPUS": "2"}


def test_a_lone_task_deals_its_workers_over_the_nodes_by_their_cpus():
    nodes = [srun_variables(STEP, 0, (worker + 0.5) / 8)["SKERRY_SRUN_NODE"] for worker in range(8)]
    assert nodes == ["a08", "a08", "a09", "a09", "a11", "b", "b", "b"]
