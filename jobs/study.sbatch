#!/usr/bin/env bash
# A study on 64 ranks that saves before the time limit and requeues itself until all its runs are finished.
#   jobs/submit jobs/study.sbatch [NAME | FILE.toml] [STUDY OPTIONS]
#SBATCH --job-name=ringsim-study
#SBATCH --ntasks=64
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# shellcheck source=jobs/common.sh
source "${SLURM_RINGSIM_JOBS:-${RINGSIM_JOBS:?submit this script with jobs/submit}}/common.sh"

[[ " $* " != *" --overwrite "* ]] || refuse "with --overwrite, each requeued job would start again: choose another --output"

use_virtual_environment
launch "${ringsim[@]}" study "$@"
