# shellcheck shell=bash disable=SC2154  # The variables are those of checks.sh and hosts.sh.
# Hosts on a bridge, for a shell that has network, host-name and mount namespaces of its own. No route leads out.
# Each has its own name, processes, /dev/shm and compile cache. All share $scratch, as nodes share a file system.

export RINGSIM_HOSTS=$scratch/hosts RINGSIM_CACHE_DIR=$scratch/local/cache
subnet=10.77.0

start_network() {
    hostname head
    mkdir "$RINGSIM_HOSTS" "$scratch/local"
    printf '127.0.0.1 localhost\n%s.100 head\n' $subnet >"$scratch/names"
    for number in 1 2 3 4; do echo "$subnet.$number host$number"; done >>"$scratch/names"
    mount --bind "$scratch/names" /etc/hosts
    ip link set lo up
    ip link add cluster type bridge
    ip address add $subnet.100/24 dev cluster
    ip link set cluster up
    trap stop_network EXIT
    for number in 1 2 3 4; do start_host $number; done
}

start_host() {
    local name=host$1
    unshare --net --uts --mount --ipc --pid --mount-proc --kill-child \
        bash -c 'while :; do sleep 1000; done' 2>/dev/null & # The host's first process, which reaps its orphans.
    eventually pgrep --parent $! --exact bash >"$RINGSIM_HOSTS/$name"
    disown
    ip link add "$name" type veth peer name eth0 netns "$(<"$RINGSIM_HOSTS/$name")"
    ip link set "$name" master cluster up
    on "$name" "hostname $name && mount -t tmpfs tmpfs /dev/shm && mount -t tmpfs tmpfs $scratch/local"
    # A new /sys shows the host's own network devices. slurmd still needs the control groups under it.
    on "$name" "mount --mkdir --rbind /sys/fs/cgroup $scratch/local/cgroup && mount -t sysfs sysfs /sys"
    on "$name" "mount --move $scratch/local/cgroup /sys/fs/cgroup"
    on "$name" "ip address add $subnet.$1/24 dev eth0 && ip link set lo up && ip link set eth0 up"
}

on() {
    "$here/enter" "$@"
}

bytes_sent_by() {
    on "$1" cat /sys/class/net/eth0/statistics/tx_bytes
}

# unplug HOST: it goes on running, and nobody is told.
unplug() {
    ip link set "$1" down
}

plug_in() {
    echo 15 >/proc/sys/net/ipv4/tcp_retries2
    ip link set "$1" up
    eventually reaches_head "$1" # For a moment it still knows the head as unreachable.
}

reaches_head() {
    [[ $(on "$1" "LC_ALL=C bash -c ': </dev/tcp/head/1'" 2>&1) == *refused* ]]
}

# hang_up HOST: as ssh does when its ServerAliveInterval has passed in silence, and TCP after a quarter of an hour.
hang_up() {
    echo 1 >/proc/sys/net/ipv4/tcp_retries2 # Of this network namespace alone.
    pkill -KILL --full "^nsenter --target $(<"$RINGSIM_HOSTS/$1") " || true
}

# power_off HOST
power_off() {
    unplug "$1"
    kill -KILL "$(<"$RINGSIM_HOSTS/$1")"
    rm "$RINGSIM_HOSTS/$1"
}

stop_network() {
    trap - EXIT
    for file in "$RINGSIM_HOSTS"/*; do kill -KILL "$(<"$file")" 2>/dev/null || true; done
}
