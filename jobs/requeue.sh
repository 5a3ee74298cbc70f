# shellcheck shell=bash
# What the job scripts share: start the ranks, pass on Slurm's warning, and queue the job again.

# Not in the launcher's first seconds, when it would kill ranks that do not listen yet. Then again and
# again, since a script between two studies may miss it.
pass_on() {
    [ -z "$ranks" ] || {
        [ $((SECONDS - began)) -gt 2 ] || sleep 2
        while kill -USR1 "$ranks"; do sleep 10; done
    } >/dev/null 2>&1 &
}

# Before the site's modules, which can be slow to load. SIGTERM means that Slurm itself is ending the job.
warned='' ended='' ranks=''
trap 'warned=yes; pass_on' USR1
trap 'ended=yes' TERM

source jobs/site.sh
export TERM=dumb  # lines and no progress bars: Open MPI gives the ranks a terminal even here
export H5PY_ALWAYS_USE_MPI=1  # Debian's h5py loads its parallel build only under mpiexec otherwise

# Run Python with these arguments on every rank, and exit with its status.
run_and_requeue() {
    local status=75
    # A killed MPICH leaves its shared memory, which is named for the job and the step, and a later one of that
    # name crashes on it. Steps count from 0 in each attempt, so pass over those that earlier attempts had.
    for _ in $(seq "${SLURM_RESTART_COUNT:-0}"); do srun --nodes=1 --ntasks=1 --mpi=none true; done
    if [ -z "$warned$ended" ]; then
        $DYNSC_LAUNCHER "$DYNSC_PYTHON" "$@" &
        began=$SECONDS ranks=$!
        echo "Job $SLURM_JOB_ID starts its ranks at $(date)."
        [ -z "$warned" ] || pass_on
        # A trapped signal ends `wait` early. The last one gives the launcher's own status.
        while kill -0 "$ranks" 2>/dev/null; do wait "$ranks"; done
        wait "$ranks"
        status=$?
    fi

    # Ranks that the warning met before they could listen have died of it. They had no work to lose.
    case $status in 0 | 2 | 3) ;; *) [ -z "$warned" ] || status=75 ;; esac

    if [ "$status" = 75 ] && [ -z "$ended" ]; then
        echo "Job $SLURM_JOB_ID has stopped, and is queued again."
        # One task of an array has the array's own number, which would name all of its tasks.
        if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
            scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
        else
            scontrol requeue "$SLURM_JOB_ID"
        fi
    fi
    exit "$status"
}
