"""The variables with which an evaluation's own `mpiexec` or `srun` starts afresh, and in the right place."""

import os
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

from skerry.launcher import MARKS

_WRAPPERS = Path(__file__).with_name("wrappers")
# A child that inherits these takes itself for a rank of this job. The user's settings share most of the prefixes.
_OUTER = re.compile(
    r"""PMI_(?!TIME|FANOUT) | PMIX_(?!MCA_) | PRTE_(?!MCA_|ALLOW_) | OMPI_(?!MCA_|ALLOW_|(CC|CXX|FC)$)
    | PRTE_MCA_(ess|prte_hnp_uri|prte_parent_uri)
    | OMPI_MCA_(num_procs|initial_wdir|cpu_type|PREFIXES|ess|pmix$|mpi_oversubscribe|shmem_RUNTIME_QUERY_hint)
    | OMPI_MCA_orte_(?!tmpdir_base|base_help)
    | HYDRA_(BSTRAP_|HOST_FILE|USER_PROVIDED_BINDING|IP_VERSION|LAUNCH_TYPE) | HYDI_
    | MPI_(LOCAL|APPNUM|UNIVERSE_SIZE) | MPIR_CVAR_CH3_INTERFACE
    | I_MPI_(INFO_|INTERNAL_|PIN_INFO|PIN_MAPPING|RETURN_WIN_MEM_NUMA|HYDRA_UUID|HYDRA_HOST_FILE)
    | PALS_(AP|RANKID|NODEID|LOCAL_|SPOOL_DIR|DEPTH|FD|PMI) | FLUX_(JOB_(ID|SIZE|NNODES)|TASK_|PMI_|KVS_NAMESPACE)""",
    re.VERBOSE,
)
# An inner srun would read these as its own options.
_OUTER_STEP = re.compile(r"SLURM_(STEP|CPU_BIND|MEM_BIND|DISTRIBUTION|NTASKS|NPROCS|PMI|PTY_|SRUN_COMM|HOSTFILE)")
# Open MPI 4 hands its --map-by and --bind-to on to its ranks.
_OUTER_PLACEMENT = re.compile(r"OMPI_MCA_(rmaps_(?!base_oversubscribe)|hwloc_base_)")
# Each mpiexec binds from the first core on, knowing nothing of the others. For Open MPI 5 and 4, then Intel MPI.
OPEN_MPI_UNBOUND = {"PRTE_MCA_hwloc_default_binding_policy": "none", "OMPI_MCA_hwloc_base_binding_policy": "none"}
_INTEL_UNBOUND = {"I_MPI_PIN": "0"}
# Left to SLURM, every mpiexec would start its processes on the job's first node.
_ON_THIS_NODE = {
    "HYDRA_RMK": "user",
    "HYDRA_LAUNCHER": "fork",
    "I_MPI_HYDRA_HOST_FILE": str(_WRAPPERS / "localhost.hosts"),
    "I_MPI_HYDRA_BOOTSTRAP": "fork",
    **{f"{library}_MCA_{framework}": "^slurm" for library in ("PRTE", "OMPI") for framework in ("ras", "plm")},
}


def for_inner_launchers(host: Mapping[str, str]) -> dict[str, str]:
    """The host's variables, less those that make it a rank."""
    dropped = [_OUTER] * _is_task(host) + [_OUTER_STEP] * holds_the_job(host)
    dropped += [_OUTER_PLACEMENT] * ("OMPI_MCA_orte_app_num" in host)
    environment = {name: value for name, value in host.items() if not any(kind.match(name) for kind in dropped)}
    if not environment.keys() & OPEN_MPI_UNBOUND:
        environment |= OPEN_MPI_UNBOUND
    if not any(name.startswith("I_MPI_PIN") for name in environment):
        environment |= _INTEL_UNBOUND
    if holds_the_job(host):
        # An inner srun would wait for the outer step's cores for ever. Steps that overlap all get the same first ones.
        environment |= _ON_THIS_NODE | {"SLURM_OVERLAP": "1", "SLURM_CPU_BIND": "none"}
    elif "SLURM_JOB_ID" in host:
        environment.setdefault("SLURM_EXACT", "1")  # or the first inner srun takes every core of its nodes
    if (nodes := _cpus_by_node(host)) and (
        srun := host.get("SKERRY_SRUN") or shutil.which("srun", path=host.get("PATH"))
    ):
        environment |= {
            "PATH": os.pathsep.join([str(_WRAPPERS), host.get("PATH", os.defpath)]),
            "SKERRY_SRUN": srun,
            "SKERRY_SRUN_JOB": host["SLURM_JOB_ID"],
            "SKERRY_SRUN_MOST_CPUS": str(max(nodes.values())),
        }
        environment |= _on_node(host.get("SLURMD_NODENAME", ""), nodes) if holds_the_job(host) else {}
    return environment


def holds_the_job(host: Mapping[str, str]) -> bool:
    """Whether this is a launcher's task in a SLURM job. From a batch shell, SLURM finds free cores for a step."""
    return "SLURM_JOB_ID" in host and _is_task(host)


def srun_variables(host: Mapping[str, str], gpus: int, part: float | None) -> dict[str, str]:
    """For one worker. A run of one host deals its workers over the job's CPUs; `part` says how far along this is."""
    if not (nodes := _cpus_by_node(host)):  # outside a job, each srun makes one of its own
        return {"SLURM_GPUS": str(gpus)} if gpus and shutil.which("srun", path=host.get("PATH")) else {}
    if not holds_the_job(host):
        return {"SKERRY_SRUN_GPUS": str(gpus)} if gpus else {}
    if part is None:
        return {}
    cpus = [node for node, count in nodes.items() for _ in range(count)]
    return _on_node(cpus[int(part * len(cpus))], nodes)


def _is_task(host: Mapping[str, str]) -> bool:
    return not MARKS.isdisjoint(host) or "SLURM_PTY_PORT" in host


def _on_node(node: str, nodes: dict[str, int]) -> dict[str, str]:
    return {"SKERRY_SRUN_NODE": node, "SKERRY_SRUN_NODE_CPUS": str(nodes[node])} if node in nodes else {}


def _cpus_by_node(host: Mapping[str, str]) -> dict[str, int]:
    """From lists such as n[01-03] and 72(x2),36. Thousands of ranks should not each ask scontrol."""
    counts = re.findall(r"(\d+)(?:\(x(\d+)\))?", host.get("SLURM_JOB_CPUS_PER_NODE", ""))
    cpus = [int(count) for count, times in counts for _ in range(int(times or 1))]
    names = re.findall(r"(?:[^,\[]|\[[^\]]*\])+", host.get("SLURM_JOB_NODELIST", ""))
    nodes = [node for name in names for node in _expanded(name)]
    return dict(zip(nodes, cpus, strict=True)) if "SLURM_JOB_ID" in host and len(nodes) == len(cpus) else {}


def _expanded(name: str) -> Iterator[str]:
    if not (found := re.search(r"\[([^\]]*)\]", name)):
        yield name
        return
    for low, high in re.findall(r"(\d+)(?:-(\d+))?", found[1]):
        for number in range(int(low), int(high or low) + 1):
            yield from _expanded(f"{name[: found.start()]}{number:0{len(low)}}{name[found.end() :]}")
