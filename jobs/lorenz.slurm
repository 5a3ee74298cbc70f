#!/bin/bash
#SBATCH --job-name=lorenz
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
#
# From the top of the repository:
#     sbatch jobs/lorenz.slurm [-o DIR] [--quick]

source jobs/requeue.sh || { echo "Submit this from the folder that holds jobs/." >&2; exit 2; }
run_and_requeue drivers/lorenz.py -o "out-lorenz-$SLURM_JOB_ID" "$@"
