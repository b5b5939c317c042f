#!/bin/bash
# For a job whose command is "srun -n 2 ./solver ...". Skerry runs in the batch shell, and SLURM gives each
# evaluation free cores on one node. "B:" keeps the warning signal away from the simulators.
# --ntasks is the simulations at once, and --cpus-per-task the cores of each. For gpus = 1, add --gpus-per-task=1.
# Activate the Python environment that has Skerry, then:  sbatch mpi-simulator.sh job.toml
# Flags of `skerry run` may follow. To fill the workers, add --parallel workers, or set parallel in the job.
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=2
#SBATCH --mem-per-cpu=1G
# The warning may come a minute early, so keep --time well above the lead of --signal and that minute.
#SBATCH --time=240
#SBATCH --signal=B:USR1@360
#SBATCH --requeue
#SBATCH --open-mode=append

export SKERRY_GRACE_SECONDS=${SKERRY_GRACE_SECONDS:-300}  # keep it a minute below the lead of --signal
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}  # pmix for Open MPI
# One line for each start. Skerry deletes the file when a start has finished an evaluation.
export SKERRY_STALL_FILE="$PWD/.skerry-$SLURM_JOB_ID.stalls"
echo >> "$SKERRY_STALL_FILE"

workers=$SLURM_NTASKS
# Each srun is to take only what it asks for. A memory of 0 lets the steps share the job's.
unset SLURM_CPUS_PER_TASK SLURM_TRES_PER_TASK SLURM_NTASKS SLURM_NPROCS
[[ $SLURM_MEM_PER_NODE ]] && export SLURM_MEM_PER_NODE=0

python -m skerry run --workers "$workers" "$@" &
skerry=$!
trap 'kill -USR1 $skerry' USR1
wait $skerry
code=$?
if [[ $code == 138 ]]; then  # the signal broke into the wait
    wait $skerry
    code=$?
fi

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
