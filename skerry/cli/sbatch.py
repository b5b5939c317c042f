"""`skerry sbatch`"""

import argparse
import math
import re
import shlex
import sys

from skerry import checks
from skerry.algorithms.overlapping import DEFAULT_PARALLEL
from skerry.api.solve import SETTINGS
from skerry.cli.foresight import checked_advice
from skerry.cli.jobfile import read_job
from skerry.errors import InputError, warn
from skerry.runtime.advice import Advice
from skerry.runtime.cluster.mpi import srun_plugin
from skerry.runtime.cluster.simulators import Simulator, simulator_of
from skerry.runtime.options import GRACE_VARIABLE, MOST_WORKERS, STALL_VARIABLE
from skerry.runtime.progress import show_tip

EARLY_SECONDS = 60  # SLURM may send the warning that much before it is due
START_SECONDS = 10  # for a run to begin, or the warning may find nobody to hear it

BEFORE = f"""\
# One line for each start. Skerry deletes the file when a start has finished an evaluation.
export {STALL_VARIABLE}="$PWD/.skerry-$SLURM_JOB_ID.stalls"
echo >> "${STALL_VARIABLE}"
"""

SRUN = 'srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit=0 --wait=60'

# For a run in the batch shell, whose evaluations are steps.
FOR_STEPS = """\
# Each srun is to take only what it asks for. A memory of 0 lets the steps share the job's.
unset SLURM_CPUS_PER_TASK SLURM_TRES_PER_TASK SLURM_NTASKS SLURM_NPROCS
[[ $SLURM_MEM_PER_NODE ]] && export SLURM_MEM_PER_NODE=0
"""

RELAY = """\
skerry=$!
trap 'kill -USR1 $skerry' USR1
wait $skerry
code=$?
if [[ $code == 138 ]]; then  # the signal broke into the wait
    wait $skerry
    code=$?
fi
"""

AFTER = f"""\
# 75 is a pause. 138 is the warning signal arriving before the run began. A cancelled job is not RUNNING.
job=${{SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}}${{SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}}
if [[ $code == 75 || $code == 138 ]] && [[ $(squeue -h -j "$job" -o %T) == RUNNING ]]; then
    if (($(cat "${STALL_VARIABLE}" 2> /dev/null | wc -l) < 3)); then
        echo "Paused; requeueing."
        scontrol requeue "$job" && exit "$code"
        echo "This cluster refused the requeue. Submit this script again to carry on." >&2
    else
        echo "Three starts in a row finished no evaluation. Ask for more time, and submit again." >&2
    fi
fi
rm -f "${STALL_VARIABLE}"
exit "$code"
"""


def main(options: argparse.Namespace) -> int:
    job = options.job.absolute()
    tasks = checks.whole_number("--ntasks", options.ntasks, most=10**7)
    minutes = checks.whole_number("--time (in minutes)", options.time, most=10**7)
    grace, workers, gpus, simulator, found = options.grace, 1, 0, Simulator(), None
    if job.suffix == ".py":
        if not job.is_file():
            raise InputError(f"there is no script {job}")
        if options.parallel is not None:
            raise InputError(f"--parallel cannot reach a script; pass parallel= to solve in {options.job}")
        if tasks > DEFAULT_PARALLEL:
            found = Advice(f"the default search fills {tasks:,} workers only if the script passes parallel={tasks}")
        program = [str(job)]
    else:
        # A mistake should show now, not after a day in the queue.
        read = read_job(options.job, SETTINGS)
        for key, flag in (("grace_seconds", "grace"), ("parallel", "parallel")):
            if getattr(options, flag) is not None and key in read.settings:
                raise InputError(f"{options.job} sets {key}; change it there, and leave --{flag} out")
        grace, simulator = read.settings.get("grace_seconds", grace), simulator_of(read.problem)
        program = ["-m", "skerry", "run", str(job)]
        # Only on request, as it decides the answer, and the script's flag would win over the job at every requeue.
        if options.parallel is not None:
            read.settings["parallel"] = options.parallel
            program += ["--parallel", str(options.parallel)]
        # With workers = -1 the script asks for one worker's cores a rank. The check refuses any other odd value.
        given = read.settings.get("workers")
        workers = int(given) if isinstance(given, int | float) and 1 < given <= MOST_WORKERS else 1
        found = checked_advice(read, tasks * workers)
        gpus = int(read.settings.get("gpus", 0))
        program += ["--workers", "1"] * (given == -1 and simulator.cores > 1 and not simulator.by_srun)
    grace = round(checks.real_number("--grace", min(6 * minutes, 600) if grace is None else grace, 0, 65_000))
    # The margin is for saving, and for a signal that comes late.
    warning = grace + min(15 * minutes, 60)
    if warning + EARLY_SECONDS + START_SECONDS > 60 * minutes:
        raise InputError(
            f"a grace of {grace} s leaves no time to work in {minutes} minute{'s' * (minutes > 1)}, as SLURM's warning "
            f"may come a minute early; raise --time"
        )
    command = [sys.executable, *program]
    if simulator.by_srun:
        # A task of the job stands for one simulation's part on one node, so that each finds its cores together.
        start = [FOR_STEPS, f"{shlex.join([*command, '--workers', str(tasks * workers)])} &", RELAY]
        tasks, cores = tasks * workers * simulator.nodes, math.ceil(simulator.cores / simulator.nodes)
        gpus = math.ceil(gpus / simulator.nodes)
    else:
        start = [f"{SRUN} {shlex.join(command)}", "code=$?", ""]
        cores, gpus = workers * simulator.cores, workers * gpus
    directives = [
        f"--job-name={re.sub(r'[^A-Za-z0-9_.-]', '_', job.stem)[:60]}",
        f"--ntasks={tasks}",
        *[f"--cpus-per-task={cores}"] * (cores > 1),
        *[f"--gpus-per-task={gpus}"] * (gpus > 0),
        f"--time={minutes}",
        f"--signal={'B:' * simulator.by_srun}USR1@{warning}",  # B: keeps it from the simulators' steps
        "--requeue",
        "--open-mode=append",
    ]
    lines = ["#!/bin/bash", *(f"#SBATCH {directive}" for directive in directives), ""]
    lines += [f"cd {shlex.quote(str(job.parent))} || exit", f"export {GRACE_VARIABLE}={grace}"]
    if (tasks > 1 or simulator.by_srun) and (plugin := srun_plugin()):
        lines.append(f"export SLURM_MPI_TYPE=${{SLURM_MPI_TYPE:-{plugin}}}")
    lines += [BEFORE, *start, AFTER]
    print("\n".join(lines), end="")
    if found:
        (warn if found.idle else show_tip)(found.text)
    return 0
