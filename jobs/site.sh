# shellcheck shell=bash
# Everything that differs between clusters. Edit this file; a variable that is already set wins over its line here.

# Where jobs are queued and who pays. jobs/submit hands these to sbatch.
# export SBATCH_ACCOUNT=${SBATCH_ACCOUNT:-my-project}
# export SBATCH_PARTITION=${SBATCH_PARTITION:-compute}

# The modules that the virtual environment was made with, such as "python/3.12 openmpi/5.0".
: "${RINGSIM_MODULES:=}"
: "${RINGSIM_VENV:=$RINGSIM_JOBS/../.venv}"

# Where SBATCH_EXPORT is NONE, a job gets no variables from your shell but RINGSIM_*. Export any others here, such as:
# export LD_LIBRARY_PATH=$HOME/libmpi${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}

# How srun talks to the MPI library: pmi2 for MPICH and its kin, pmix for Open MPI. See `srun --mpi=list`.
# If this is empty, each job asks the library which of the two it is.
: "${RINGSIM_SRUN_MPI:=}"

# Compiled kernels. All nodes should see this folder.
export RINGSIM_CACHE_DIR=${RINGSIM_CACHE_DIR:-$HOME/.cache/ringsim_mpi}

# A run saves and stops this long before its job's time limit, and is requeued at most this often.
: "${RINGSIM_MARGIN_SECONDS:=120}"
: "${RINGSIM_MAX_REQUEUES:=100}"

# For apptainer.sbatch. The folder, if given, holds a libmpi.so.12 of the host's to use in place of the image's.
: "${RINGSIM_IMAGE:=$RINGSIM_JOBS/../ringsim.sif}"
: "${RINGSIM_APPTAINER_MODULES:=}"
: "${RINGSIM_HOST_MPI_LIB:=}"
