"""The environment of a program that one of our ranks starts, and that may use MPI itself."""

from __future__ import annotations

import re
from collections.abc import Mapping

# A launcher tells each rank through these who it is. With them, the program would take itself for one of our ranks.
_OF_A_RANK = re.compile(
    r"OMPI_(?!ALLOW_RUN_AS_ROOT|MCA_|PRTERUN|CC|CXX|FC)|PMI_|PMIX_(?!MCA_)|ORTE_|PRTE_(?!MCA_)|PALS_"
    r"|OMPI_MCA_(ess|pmix$|initial_wdir|num_procs|cpu_type|mpi_oversubscribe|shmem_RUNTIME"
    r"|orte_(?!tmpdir_base|keep_fqdn|rsh_agent|default_hostfile|base_help))"
    r"|HYDI_|HYDRA_BSTRAP_|I_MPI_HYDRA_TOPOLIB|MPI_LOCAL|MPIR_CVAR_CH3_INTERFACE_HOSTNAME|MV2_COMM_"
    r"|SLURM_(STEP|PMI|MPI_TYPE|PROCID|LOCALID|NODEID|GTIDS|TASK_PID|CPU_BIND|SRUN_COMM)"
)


def program_environment(ours: Mapping[str, str]) -> dict[str, str]:
    """Our own environment, with the user's MPI settings and the allocation's variables, and without the rank's."""
    environment = {name: value for name, value in ours.items() if not _OF_A_RANK.match(name)}
    if "SLURM_JOB_ID" in ours:  # our ranks hold the job's CPUs, and a step that may not share them waits for ever
        environment.setdefault("SLURM_OVERLAP", "1")
    return environment
