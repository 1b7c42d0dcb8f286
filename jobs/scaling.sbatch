#!/usr/bin/env bash
# Strong or weak scaling on 1, 2, 4, ... ranks, up to all of the job's. Writes results/scaling-MODE.json and a plot.
#   jobs/submit jobs/scaling.sbatch strong|weak [OPTIONS of benchmarks/scaling.py]
#SBATCH --job-name=ringsim-scaling
#SBATCH --ntasks=64
#SBATCH --exclusive
#SBATCH --hint=nomultithread
#SBATCH --time=02:00:00

# shellcheck source=jobs/common.sh
source "${SLURM_RINGSIM_JOBS:-${RINGSIM_JOBS:?submit this script with jobs/submit}}/common.sh"

[[ ${1:-} == strong || ${1:-} == weak ]] || refuse "the first argument must be strong or weak"
counts=()
for ((ranks = 1; ranks < SLURM_NTASKS; ranks *= 2)); do
    counts+=("$ranks")
done

use_virtual_environment
# The benchmarks are in the checkout, not in the installed package. A range of nodes lets a small step use few.
PYTHONPATH=$RINGSIM_JOBS/..${PYTHONPATH:+:$PYTHONPATH} python -m benchmarks.scaling "$1" \
    --cores "${counts[@]}" "$SLURM_NTASKS" \
    --launcher "${srun[*]} --nodes=1-$SLURM_JOB_NUM_NODES --ntasks={ranks} --cpus-per-task={threads}" "${@:2}"
