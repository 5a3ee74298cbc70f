#!/bin/bash
#SBATCH --job-name=notch_impact
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
#
# From the top of the repository:
#     sbatch jobs/notch_impact.slurm [-o DIR] [--quick]

source jobs/requeue.sh || { echo "Submit this from the folder that holds jobs/." >&2; exit 2; }
run_and_requeue drivers/notch_impact.py -o "out-notch_impact-$SLURM_JOB_ID" "$@"
