#!/bin/bash
#SBATCH --job-name=bar_impact
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
#
# From the top of the repository:
#     sbatch jobs/bar_impact.slurm [-o DIR] [--quick]

source jobs/requeue.sh || { echo "Submit this from the folder that holds jobs/." >&2; exit 2; }
run_and_requeue drivers/bar_impact.py -o "out-bar_impact-$SLURM_JOB_ID" "$@"
