#!/usr/bin/env bash
# Runs every script of jobs/ on a real one-node SLURM, with the `python` on PATH, which must have the mpich wheel.
# Needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
set -euo pipefail
[[ ${RINGSIM_OWN_NETWORK:-} ]] || RINGSIM_OWN_NETWORK=1 exec unshare --net --uts --mount "$0" "$@"
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/checks.sh
source "$here/../checks.sh"
# shellcheck source=tests/slurm/cluster.sh
source "$here/cluster.sh"

RINGSIM_VENV=$(python -c 'import sys; print(sys.prefix)')
export RINGSIM_VENV
# The node claims more cores than there are, so waiting ranks must sleep.
export MPIR_CVAR_CH4_PROGRESS_THROTTLE=1
ring=("${small_ring[@]}" --set output.plots=false)
ringsim=(python -m ringsim_mpi)

test_launching() {
    check "srun --mpi=pmi2 joins the ranks" says 0 '^ranks +2 on 1 node' srun -n 2 --mpi=pmi2 "${ringsim[@]}" doctor
    check "srun --mpi=none is refused" refuses '--mpi=pmi2' srun -n 2 --mpi=none "${ringsim[@]}" --output lone
    check "before anything is written" test ! -e lone
}

test_requeueing() {
    # Long enough to be stopped on any machine; the length is cut once that has happened.
    RINGSIM_MARGIN_SECONDS=50 RINGSIM_MAX_REQUEUES=1 submit run "--time 1" long "${ring[@]}" --steps 100000000
    check "a run saves before the time limit" eventually printed '^stopped by the wall-time limit'
    check "and requeues itself" eventually job_has Restarts=1
    local saved steps
    saved=$(find long -name 'snapshot_*.h5' | sort | tail -n 1 | tr -dc 0-9)
    saved=$((10#${saved%5})) steps=$((saved + 100))
    sed -i "s/^steps = .*/steps = $steps/" long/scenario.toml
    check "the requeued job finishes" ends COMPLETED
    check "from the saved step" printed "^resuming from step $(sed -E ':a;s/([0-9])([0-9]{3})\b/\1,\2/;ta' <<<$saved)$"
    exits 0 "${ringsim[@]}" "${ring[@]}" --steps "$steps" --output unbroken --threads 1
    check "with the bits of an unbroken run" same_results long unbroken

    submit run "--ntasks 3" long --steps $((steps + 20))
    check "a new length extends the run" ends COMPLETED
    check "on another number of ranks" summary_has long ranks 3
    submit run "" long --set seed=2
    check "new physics for an old directory fails" ends FAILED
    check "as bad input, and is not requeued" job_has 'Restarts=0 .* ExitCode=2:0'
}

# reaches DIRECTORY STEP: the job completes, and leaves the run at that step.
reaches() {
    ends COMPLETED && summary_has "$1" steps "$2"
}

test_extending() {
    local line=(grown "${ring[@]}")
    submit run "" "${line[@]}" --steps 10
    check "a short run finishes" reaches grown 10
    submit run "" "${line[@]}" --steps=20
    check "its line with --steps=N extends it" reaches grown 20
    submit run "" "${line[@]}" --set time.steps=30 --threads 1
    check "and with --set time.steps=N" reaches grown 30
    submit run "" "${line[@]}" --orbits 0.04
    check "and with --orbits" reaches grown 40
    submit run "" "${line[@]}" --steps 90 --set seed=2
    check "but not with new physics" ends FAILED
    check "which is named" printed "^error: .*with another seed"

    submit run "" "${line[@]}" --steps 100000000
    eventually grep --quiet '^60,' grown/diagnostics.csv
    scontrol requeuehold "$job" # As a pre-emption does, this gives the script no chance to act.
    eventually job_has JobState=PENDING
    local steps=$(($(tail -n 2 grown/diagnostics.csv | head -n 1 | cut -d , -f 1) + 50))
    sed -i "s/^steps = .*/steps = $steps/" grown/scenario.toml
    scontrol release "$job"
    check "a requeued extension keeps an edit of scenario.toml" reaches grown "$steps"
    exits 0 "${ringsim[@]}" "${ring[@]}" --steps "$steps" --output direct --threads 1
    check "and has the bits of an unbroken run" same_results grown direct
}

test_changing() {
    local line=(changed "${ring[@]}")
    submit run "" "${line[@]}" --steps 10
    check "a run to be changed finishes" reaches changed 10
    submit run "" "${line[@]}" --until-steady --steps 20
    check "its line with --until-steady resumes it" reaches changed 20
    check "to the usual precision" grep --quiet '^until_steady = 0.02$' changed/scenario.toml
    submit run "" changed --steps 30 --until-steady 0.01
    check "so does its directory with another precision" reaches changed 30
    check "which is kept" grep --quiet '^until_steady = 0.01$' changed/scenario.toml
    submit run "" "${line[@]}" --set box.rebalance_every=7 --set=output.snapshot_every=35 --set time.steps=40
    check "its balancing and output can change too" reaches changed 40
    check "the balancing is kept" grep --quiet '^rebalance_every = 7$' changed/scenario.toml
    check "and the new snapshot is written" test -e changed/snapshot_00000035.h5
}

test_no_export() {
    SBATCH_EXPORT=NONE RINGSIM_MAX_REQUEUES=1 NOT_OURS=1 submit run "" bare "${ring[@]}" --steps 100000000
    require_stepping bare
    local environment
    environment=/proc/$(scontrol listpids "$job" | awk '$3 == 0 && $5 == 1 { print $1 }')/environ
    check "with SBATCH_EXPORT=NONE, a rank gets our variables" grep -qz '^RINGSIM_MAX_REQUEUES=1$' "$environment"
    check "and no others of the shell's" exits 1 grep -qz '^NOT_OURS=' "$environment"
    scancel --signal USR1 "$job"
    check "the job requeues itself and resumes" eventually printed '^resuming from step'
    scancel "$job"
    eventually queue_is_empty

    submit run "--export NONE" bare-line a-ring "${ring[@]}" --steps 10
    check "a job runs with --export=NONE on its line" reaches bare-line 10
    SBATCH_EXPORT=NONE submit hybrid "--cpus-per-task 2 --ntasks 1" bare-hybrid "${ring[@]}" --steps 10
    check "so does a hybrid job" reaches bare-hybrid 10
    SBATCH_EXPORT=NONE submit scaling "" strong --particles 500 --steps 5
    check "and the scaling job" ends COMPLETED
    RINGSIM_MODULES=no-such-module SBATCH_EXPORT=NONE submit run "" no-module
    check "a module that cannot be loaded fails the job" ends FAILED
    check "and is named" printed '^error: the modules no-such-module'
}

test_signals() {
    RINGSIM_MAX_REQUEUES=0 submit run "" signalled "${ring[@]}" --steps 100000000
    require_stepping signalled
    scancel --signal USR1 "$job"
    check "a job that may not be requeued again fails" ends FAILED
    check "with status 75" job_has ExitCode=75:0
    check "having saved on SIGUSR1" printed '^stopped by SIGUSR1 and saved'

    submit run "" cancelled "${ring[@]}" --steps 100000000
    require_stepping cancelled
    scancel "$job"
    check "a cancelled job stays cancelled" ends CANCELLED
    check "and has saved" printed '^stopped by SIGTERM and saved'

    submit run "" killed "${ring[@]}" --steps 100000000
    require_stepping killed
    kill -KILL "$(scontrol listpids "$job" | awk '$3 == 0 && $5 == 1 { print $1 }')"
    check "a killed rank ends its job" ends FAILED
    sed -i "s/^steps = .*/steps = 30/" killed/scenario.toml
    find killed -name 'snapshot_*.h5' ! -name 'snapshot_00000000.h5' -delete
    scontrol requeue "$job"
    check "which finishes when requeued on the same node" ends COMPLETED
}

test_threads() {
    submit hybrid "--cpus-per-task 2 --ntasks 1" hybrid "${ring[@]}" --steps 20
    check "a hybrid job finishes" ends COMPLETED
    check "with a thread for each of its CPUs" summary_has hybrid threads 2
}

test_array() {
    cat >tasks.py <<EOF
import os
import ringsim_mpi as rs
scenario = rs.Scenario.load("a-ring", {"box.size": [40.0, 40.0], "box.root_boxes": [4, 4], "time.steps": 10**8})
rs.run_scenario(scenario, "task-" + os.environ["SLURM_ARRAY_TASK_ID"])
EOF
    submit script "--array 0-1 --ntasks 1" tasks.py
    require_stepping task-0
    require_stepping task-1
    scancel --signal USR1 "${job}_1"
    check "one task of an array requeues itself" eventually printed '^resuming from step'
    job=${job}_0
    check "and no other" job_has Restarts=0
    scancel "${job%_0}"
    eventually queue_is_empty
}

test_study() {
    local line=(a-ring "${ring[@]}" --vary "particles.surface_density=300,400" --seeds 2 --output grid)
    local run=grid/particles.surface_density=400.0/seed=1
    RINGSIM_MARGIN_SECONDS=50 submit study "--time 1" "${line[@]}" --steps 100000000
    check "a study saves before the time limit" eventually printed '^stopped by the wall-time limit'
    check "and requeues itself" eventually job_has Restarts=1
    scancel "$job"
    eventually queue_is_empty
    local steps
    steps=$(find grid -name 'snapshot_*.h5' -printf '%f\n' | sort | tail -n 1 | tr -dc 0-9)
    steps=$((10#${steps%5} + 20))
    submit study "--ntasks 3" "${line[@]}" --steps "$steps"
    check "its line goes on to the end, on other ranks" reaches "$run" "$steps"
    check "and leaves a row for each point" test "$(wc -l <grid/results.csv)" = 3
    exits 0 "${ringsim[@]}" "${ring[@]}" --set particles.surface_density=400 --steps "$steps" --output single --threads 1
    check "with the bits of an unbroken run" same_results "$run" single
}

test_script() {
    cat >mine.py <<EOF
import pathlib
import ringsim_mpi as rs
steps = int(pathlib.Path("steps").read_text())
scenario = rs.Scenario.load("a-ring", {"box.size": [40.0, 40.0], "box.root_boxes": [4, 4], "time.steps": steps})
rs.run_scenario(scenario, "scripted", force=lambda particles, time: [0.0, 0.0, 1e-9])
EOF
    echo 100000000 >steps
    RINGSIM_MARGIN_SECONDS=50 submit script "--time 1" mine.py
    check "a user's script saves before the time limit" eventually printed '^stopped by the wall-time limit'
    local saved
    saved=$(find scripted -name 'snapshot_*.h5' | sort | tail -n 1 | tr -dc 0-9)
    echo $((10#${saved%5} + 20)) >steps
    check "and its requeued job finishes the run" reaches scripted "$(<steps)"
    check "from the saved step" printed '^resuming from step'
}

test_scaling() {
    for mode in strong weak; do
        submit scaling "" $mode --particles 500 --steps 5
        check "$mode scaling finishes" ends COMPLETED
        check "with a run on two ranks" grep --quiet '"ranks": 2' results/scaling-$mode.json
    done
}

test_apptainer() {
    touch image.sif
    PATH=$here:$PATH RINGSIM_IMAGE=$PWD/image.sif RINGSIM_SRUN_MPI=none submit apptainer "" boxed "${ring[@]}" --steps 20
    check "the Apptainer job finishes, with a stand-in for apptainer" ends COMPLETED
    check "on two ranks" summary_has boxed ranks 2
}

(($#)) || set -- launching requeueing extending changing no_export signals threads array study script scaling apptainer
start_cluster
for name; do
    "test_$name"
done
stop_cluster
conclude
