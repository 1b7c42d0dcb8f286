#!/usr/bin/env bash
# A run on 64 ranks that saves before the time limit and requeues itself until it is finished.
#   jobs/submit jobs/run.sbatch DIR [NAME | FILE.toml] [RUN OPTIONS]
#SBATCH --job-name=ringsim
#SBATCH --ntasks=64
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# shellcheck source=jobs/common.sh
source "${SLURM_RINGSIM_JOBS:-${RINGSIM_JOBS:?submit this script with jobs/submit}}/common.sh"

use_virtual_environment
run_to_the_end "$@"
