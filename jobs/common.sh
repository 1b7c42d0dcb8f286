# shellcheck shell=bash
# What the job scripts share: the environment, the srun line, and carrying a run across time limits.
set -euo pipefail
for name in "${!SLURM_RINGSIM_@}"; do # See jobs/submit.
    export "${name#SLURM_}=${!name}"
done
# srun would inherit sbatch's --export=NONE, and start the ranks without the modules and PATH that are set here.
export SLURM_EXPORT_ENV=ALL SRUN_EXPORT_ENV=ALL
# shellcheck source=jobs/site.sh
source "$RINGSIM_JOBS/site.sh"

readonly EXIT_BAD_INPUT=2 EXIT_RESUMABLE=75

# Ranks that leave with status 75 must not be killed on their way out, yet a dead rank must not leave the others
# waiting: hence --wait in place of --kill-on-bad-exit.
srun=(srun --mpi="${RINGSIM_SRUN_MPI:-pmi2}" --kill-on-bad-exit=0 --wait=60)
ringsim=(python -m ringsim_mpi)

refuse() {
    echo "error: $1" >&2
    exit "$EXIT_BAD_INPUT"
}

require_directory() {
    [[ ${1:--} != -* ]] || refuse "the job script's first argument must be the run's directory"
}

# load_modules "NAME..."
load_modules() {
    local modules
    read -r -a modules <<<"$1"
    ((${#modules[@]})) || return 0
    set +eu # Module systems read unset variables.
    # `module` is a shell function, which a job that gets no environment lacks.
    # shellcheck source=/dev/null
    command -v module >/dev/null || source "${MODULESHOME:-}/init/bash" 2>/dev/null || source /etc/profile
    module load "${modules[@]}" || refuse "the modules $1 could not be loaded: see $RINGSIM_JOBS/site.sh"
    set -eu
}

use_virtual_environment() {
    load_modules "$RINGSIM_MODULES"
    [[ -x $RINGSIM_VENV/bin/python ]] || refuse "$RINGSIM_VENV is no virtual environment: see $RINGSIM_JOBS/site.sh"
    export PATH=$RINGSIM_VENV/bin:$PATH
    local vendor='import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; print(MPI.get_vendor()[0])'
    if [[ ! $RINGSIM_SRUN_MPI && $(python -c "$vendor" 2>/dev/null) == "Open MPI" ]]; then
        srun[1]=--mpi=pmix
    fi
}

# Prints the seconds that a run may take, or nothing if the job has no time limit.
seconds_to_run() {
    local left seconds
    left=$(squeue --noheader --jobs "$(this_job)" --format %L) ||
        echo "warning: the time left is unknown, so this job will not requeue itself at its limit" >&2
    [[ $left =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]] || return 0
    local days=${BASH_REMATCH[2]:-0} hours=${BASH_REMATCH[4]:-0} minutes=${BASH_REMATCH[5]}
    seconds=$((((days * 24 + 10#$hours) * 60 + 10#$minutes) * 60 + 10#${BASH_REMATCH[6]}))
    # The margin takes at most half of a short job.
    echo $((seconds > 2 * RINGSIM_MARGIN_SECONDS ? seconds - RINGSIM_MARGIN_SECONDS : seconds / 2))
}

# One task of an array has the whole array's number as its SLURM_JOB_ID.
this_job() {
    echo "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
}

requeue() {
    if ((${SLURM_RESTART_COUNT:-0} >= RINGSIM_MAX_REQUEUES)); then
        echo "the job has been requeued $RINGSIM_MAX_REQUEUES times: submit it again to go on" >&2
        exit "$EXIT_RESUMABLE"
    fi
    echo "requeueing job $(this_job)"
    scontrol requeue "$(this_job)"
}

# MPICH names its shared memory by job and step number, and cannot start on what a killed rank has left there. A
# requeued job keeps its number and counts steps from 0 again, so each attempt passes over the steps of earlier ones.
skip_used_step_numbers() {
    local attempt
    for ((attempt = 0; attempt < ${SLURM_RESTART_COUNT:-0}; attempt++)); do
        srun --mpi=none --nodes=1 --ntasks=1 true
    done
}

# launch COMMAND...: it saves and stops before the job's time is up, and the job is then requeued.
launch() {
    local seconds status=0
    seconds=$(seconds_to_run)
    skip_used_step_numbers
    # Since SLURM 22.05, srun does not always inherit --cpus-per-task from sbatch.
    RINGSIM_WALL_TIME=${seconds:+${seconds}s} "${srun[@]}" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" "$@" || status=$?
    ((status == EXIT_RESUMABLE)) || return "$status"
    requeue
}

# run_to_the_end DIR [OPTIONS]
run_to_the_end() {
    require_directory "$@"
    launch "${ringsim[@]}" run "${@:2}" --output "$1" --resume
}
