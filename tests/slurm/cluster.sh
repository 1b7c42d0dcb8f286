# shellcheck shell=bash disable=SC2154  # The variables are those of checks.sh.
# A one-node SLURM in $scratch, for a shell that has network, host-name and mount namespaces of its own.

daemons=()

start_cluster() {
    hostname localhost
    mount -t tmpfs tmpfs /dev/shm # Job numbers start from 1 again, and MPICH names its shared memory by them.
    ip link set lo up
    ip address add 127.0.0.2/8 dev lo # getaddrinfo finds no IPv4 address while there is only 127.0.0.1.

    local state=$scratch/slurm
    mkdir -p "$state"/{controller,node}
    chmod 755 "$scratch"
    export SLURM_CONF=$state/slurm.conf
    cat >"$SLURM_CONF" <<EOF
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket=$state/munge.socket,cred_expire=10
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MpiDefault=none
MailProg=/bin/true
NodeName=localhost CPUs=64
PartitionName=all Nodes=localhost Default=YES
EOF
    trap stop_cluster EXIT
    mungekey --create --keyfile "$state/munge.key"
    start_daemon munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
        --pid-file "$state/munge.pid" --seed-file "$state/munge.seed"
    eventually test -S "$state/munge.socket"
    start_daemon slurmctld -D
    start_daemon slurmd -D
    eventually node_is_idle
}

start_daemon() {
    "$@" >"$scratch/slurm/$1.log" 2>&1 &
    daemons+=($!)
}

stop_cluster() {
    trap - EXIT
    scancel --partition all && eventually queue_is_empty
    kill "${daemons[@]}"
    wait
}

# eventually COMMAND...: succeeds as soon as the command does, and gives up after five minutes.
eventually() {
    local deadline=$((SECONDS + 300))
    until "$@"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.3
    done
}

node_is_idle() {
    [[ $(sinfo --noheader --format %T 2>/dev/null) == idle ]]
}

queue_is_empty() {
    [[ -z $(squeue --noheader) ]]
}
