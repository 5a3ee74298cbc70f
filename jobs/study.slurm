#!/bin/bash
#SBATCH --job-name=dynsc
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
#
# Any study. From the top of the repository:
#     sbatch jobs/study.slurm STUDY DIR [--set KEY=VALUE]... [--mesh-parts P]
# If DIR already holds a result, the job goes on with that.

source jobs/requeue.sh || { echo "Submit this from the folder that holds jobs/." >&2; exit 2; }
[ $# -ge 2 ] || { echo "usage: sbatch jobs/study.slurm STUDY DIR [options of dynsc run]" >&2; exit 2; }
study=$1 folder=$2
shift 2

if [ -e "$folder/result.h5" ]; then
    run_and_requeue -m dynsc_hpc restart "$folder" "$@"
else
    run_and_requeue -m dynsc_hpc run "$study" -o "$folder" "$@"
fi
