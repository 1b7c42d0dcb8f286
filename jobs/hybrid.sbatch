#!/usr/bin/env bash
# As run.sbatch, on 8 ranks of 8 threads. A rank takes a thread for each of its --cpus-per-task.
#   jobs/submit jobs/hybrid.sbatch DIR [NAME | FILE.toml] [RUN OPTIONS]
#SBATCH --job-name=ringsim-hybrid
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=8
#SBATCH --hint=nomultithread
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# shellcheck source=jobs/common.sh
source "${SLURM_RINGSIM_JOBS:-${RINGSIM_JOBS:?submit this script with jobs/submit}}/common.sh"

use_virtual_environment
run_to_the_end "$@"
