#!/usr/bin/env bash
# A Python script of yours on 64 ranks. Its run_scenario or run_study saves before the time limit, and the job requeues
# itself until the script ends in some other way.
#   jobs/submit jobs/script.sbatch SCRIPT.py [ARGUMENTS]
#SBATCH --job-name=ringsim-script
#SBATCH --ntasks=64
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# shellcheck source=jobs/common.sh
source "${SLURM_RINGSIM_JOBS:-${RINGSIM_JOBS:?submit this script with jobs/submit}}/common.sh"

[[ -f ${1:-} ]] || refuse "the job script's first argument must be a Python file"

use_virtual_environment
launch python "$@"
