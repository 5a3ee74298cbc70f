# shellcheck shell=bash
# ======================= SITE SETTINGS: the only lines to change for a new cluster =======================

# Where jobs go. sbatch reads these from your shell, so `source jobs/site.sh` before you submit.
# export SBATCH_ACCOUNT=my-project
# export SBATCH_PARTITION=batch

# The MPI that mpi4py was built against, and the Python that has dynsc-hpc.
# module load python openmpi hdf5
DYNSC_PYTHON=${DYNSC_PYTHON:-$PWD/.venv/bin/python}

# How ranks start: --mpi=pmi2 for MPICH and its relatives, --mpi=pmix for Open MPI. --wait ends the
# other ranks when one has died.
DYNSC_LAUNCHER=${DYNSC_LAUNCHER:-srun --mpi=pmi2 --wait=30}

# ========================================= end of site settings =========================================
