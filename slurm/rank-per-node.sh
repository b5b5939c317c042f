#!/bin/bash
# One MPI rank on each node, with a local worker for each of its cores. Set --cpus-per-task to a node's cores.
# For gpus = 1, add --gpus-per-node here and --workers -1 after the job file: a worker for each GPU.
# Activate the Python environment that has Skerry, then:  sbatch rank-per-node.sh job.toml
# Flags of `skerry run` may follow. To fill the workers, add --parallel workers, or set parallel in the job.
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
# The warning may come a minute early, so keep --time well above the lead of --signal and that minute.
#SBATCH --time=240
#SBATCH --signal=USR1@360
#SBATCH --requeue
#SBATCH --open-mode=append

export SKERRY_GRACE_SECONDS=${SKERRY_GRACE_SECONDS:-300}  # keep it a minute below the lead of --signal
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}  # pmix for Open MPI
# One line for each start. Skerry deletes the file when a start has finished an evaluation.
export SKERRY_STALL_FILE="$PWD/.skerry-$SLURM_JOB_ID.stalls"
echo >> "$SKERRY_STALL_FILE"

srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit=0 --wait=60 \
    python -m skerry run --workers "${SLURM_CPUS_PER_TASK:-1}" "$@"
code=$?

# 75 is a pause. 138 is the warning signal arriving before the run began. A cancelled job is not RUNNING.
job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
if [[ $code == 75 || $code == 138 ]] && [[ $(squeue -h -j "$job" -o %T) == RUNNING ]]; then
    if (($(cat "$SKERRY_STALL_FILE" 2> /dev/null | wc -l) < 3)); then
        echo "Paused; requeueing."
        scontrol requeue "$job" && exit "$code"
        echo "This cluster refused the requeue. Submit this script again to carry on." >&2
    else
        echo "Three starts in a row finished no evaluation. Ask for more time, and submit again." >&2
    fi
fi
rm -f "$SKERRY_STALL_FILE"
exit "$code"
