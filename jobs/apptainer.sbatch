#!/usr/bin/env bash
# As run.sbatch, with each rank inside the image that containers/ringsim.def builds.
#   jobs/submit jobs/apptainer.sbatch DIR [NAME | FILE.toml] [RUN OPTIONS]
#SBATCH --job-name=ringsim-apptainer
#SBATCH --ntasks=64
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# shellcheck source=jobs/common.sh
source "${SLURM_RINGSIM_JOBS:-${RINGSIM_JOBS:?submit this script with jobs/submit}}/common.sh"

load_modules "$RINGSIM_APPTAINER_MODULES"
[[ -e $RINGSIM_IMAGE ]] || refuse "there is no image $RINGSIM_IMAGE: build it, or name it in $RINGSIM_JOBS/site.sh"
require_directory "$@"
mkdir -p "$1" "$RINGSIM_CACHE_DIR"

ringsim=(apptainer run --bind "$PWD" --bind "$(realpath "$1")" --bind "$RINGSIM_CACHE_DIR")
if [[ $RINGSIM_HOST_MPI_LIB ]]; then
    ringsim+=(--bind "$RINGSIM_HOST_MPI_LIB" --env "LD_LIBRARY_PATH=$RINGSIM_HOST_MPI_LIB")
else
    srun+=(--mpi=pmi2) # The image's MPICH speaks this, whatever the site's library does.
fi
ringsim+=("$RINGSIM_IMAGE")
run_to_the_end "$@"
