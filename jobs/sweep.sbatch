#!/usr/bin/env bash
# One run for each value of a setting, in DIR/KEY=VALUE. Each requeues itself. --array counts the values from 0.
#   jobs/submit --array=0-2 jobs/sweep.sbatch DIR particles.surface_density "300 500 700" [NAME | FILE.toml] [RUN OPTIONS]
#SBATCH --job-name=ringsim-sweep
#SBATCH --ntasks=4
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# shellcheck source=jobs/common.sh
source "${SLURM_RINGSIM_JOBS:-${RINGSIM_JOBS:?submit this script with jobs/submit}}/common.sh"

(($# >= 3)) || refuse 'the arguments are DIR KEY "VALUE..." [NAME | FILE.toml] [RUN OPTIONS]'
read -r -a values <<<"$3"
((${SLURM_ARRAY_TASK_ID:-${#values[@]}} < ${#values[@]})) ||
    refuse "there are ${#values[@]} values, so submit with --array=0-$((${#values[@]} - 1))"
setting=$2=${values[SLURM_ARRAY_TASK_ID]}

use_virtual_environment
run_to_the_end "$1/${setting//\//_}" "${@:4}" --set "$setting"
