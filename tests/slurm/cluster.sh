# shellcheck shell=bash disable=SC2154  # The variables are those of checks.sh.
# A SLURM in $scratch, for a shell that has network, host-name and mount namespaces of its own.

daemons=()

start_cluster() {
    hostname localhost
    mount -t tmpfs tmpfs /dev/shm # Job numbers start from 1 again, and MPICH names its shared memory by them.
    ip link set lo up
    ip address add 127.0.0.2/8 dev lo # getaddrinfo finds no IPv4 address while there is only 127.0.0.1.

    trap stop_cluster EXIT
    start_controller localhost localhost
    start_daemon slurmd -D
    eventually nodes_are_idle
}

# start_controller HOST NODES: what each node keeps to itself is in $scratch/local.
start_controller() {
    local state=$scratch/slurm
    mkdir -p "$state/controller" "$scratch/local"
    chmod 755 "$scratch"
    export SLURM_CONF=$state/slurm.conf
    cat >"$SLURM_CONF" <<EOF
ClusterName=test
SlurmctldHost=$1
SlurmUser=root
AuthInfo=socket=$scratch/local/munge.socket,cred_expire=10
StateSaveLocation=$state/controller
SlurmdSpoolDir=$scratch/local/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$scratch/local/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MpiDefault=none
MailProg=/bin/true
SlurmdTimeout=20
NodeName=$2 CPUs=64
PartitionName=all Nodes=$2 Default=YES
EOF
    mungekey --create --keyfile "$state/munge.key"
    munged=(munged --foreground --force --key-file "$state/munge.key" --socket "$scratch/local/munge.socket"
        --pid-file "$scratch/local/munge.pid" --seed-file "$scratch/local/munge.seed")
    start_daemon "${munged[@]}"
    eventually test -S "$scratch/local/munge.socket"
    start_daemon slurmctld -D
}

start_daemon() {
    "$@" >>"$scratch/slurm/$1.log" 2>&1 &
    daemons+=($!)
}

stop_cluster() {
    trap - EXIT
    scancel --partition all && eventually queue_is_empty
    kill "${daemons[@]}"
    wait
}

nodes_are_idle() {
    [[ $(sinfo --noheader --format %T 2>/dev/null) == idle ]]
}

queue_is_empty() {
    [[ -z $(squeue --noheader) ]]
}

# submit SCRIPT "SBATCH OPTIONS" ARGUMENTS...: sets $job. The job prints to $output.
submit() {
    local options
    read -r -a options <<<"$2"
    : >"$output"
    job=$("$repository/jobs/submit" --parsable --output "$output" --ntasks 2 "${options[@]}" \
        "$repository/jobs/$1.sbatch" "${@:3}")
}

# job_has FIELD=VALUE
job_has() {
    scontrol show job "$job" | grep --quiet --word-regexp -- "$1"
}

# ends STATE: of the job, or of all its array tasks.
ends() {
    eventually queue_is_empty && [[ $(squeue --noheader --states all --jobs "$job" --format %T | sort -u) == "$1" ]]
}

printed() {
    grep --quiet --extended-regexp -- "$1" "$output"
}
