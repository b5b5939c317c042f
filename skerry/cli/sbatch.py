"""`skerry sbatch`"""

import argparse
import re
import shlex
import sys

from skerry import checks
from skerry.api.solve import SETTINGS, check_settings
from skerry.cli.jobfile import read_job
from skerry.errors import InputError
from skerry.runtime.cluster.mpi import srun_plugin
from skerry.runtime.options import GRACE_VARIABLE, STALL_VARIABLE

BEFORE = f"""\
# One line for each start. Skerry deletes the file when a start has finished an evaluation.
export {STALL_VARIABLE}="$PWD/.skerry-$SLURM_JOB_ID.stalls"
echo >> "${STALL_VARIABLE}"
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
    grace, workers = options.grace, None
    if job.suffix == ".py":
        if not job.is_file():
            raise InputError(f"there is no script {job}")
        program = [str(job)]
    else:
        # A mistake should show now, not after a day in the queue.
        read = read_job(options.job, SETTINGS)
        check_settings(read.problem, read.settings)
        if grace is not None and "grace_seconds" in read.settings:
            raise InputError(f"{options.job} sets grace_seconds; change it there, and leave --grace out")
        grace, workers = read.settings.get("grace_seconds", grace), read.settings.get("workers")
        program = ["-m", "skerry", "run", str(job)]
    grace = round(checks.real_number("--grace", min(6 * minutes, 600) if grace is None else grace, 0, 65_000))
    # The margin is for saving, and for a signal that comes late.
    warning = grace + min(15 * minutes, 60)
    if warning + 35 >= 60 * minutes:  # SLURM looks every 30 s, and sends the signal that much early
        raise InputError(f"a grace of {grace} s leaves no time to work in {minutes} minutes; raise --time")
    directives = [
        f"--job-name={re.sub(r'[^A-Za-z0-9_.-]', '_', job.stem)[:60]}",
        f"--ntasks={tasks}",
        *([f"--cpus-per-task={int(workers)}"] if workers and workers > 1 else []),
        f"--time={minutes}",
        f"--signal=USR1@{warning}",
        "--requeue",
        "--open-mode=append",
    ]
    lines = ["#!/bin/bash", *(f"#SBATCH {directive}" for directive in directives), ""]
    lines += [f"cd {shlex.quote(str(job.parent))} || exit", f"export {GRACE_VARIABLE}={grace}"]
    if tasks > 1 and (plugin := srun_plugin()):
        lines.append(f"export SLURM_MPI_TYPE=${{SLURM_MPI_TYPE:-{plugin}}}")
    launch = 'srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit=0 --wait=60'
    lines += [BEFORE, f"{launch} {shlex.join([sys.executable, *program])}", "code=$?", "", AFTER]
    print("\n".join(lines), end="")
    return 0
