#!/usr/bin/env bash
# Run a command beside a SLURM cluster of two nodes, then stop the cluster:
#   tests/cluster/scratch.sh COMMAND...
# It needs root, or SUDO=yes, and installs Debian's SLURM if need be. The cluster has a network
# of its own with no way out, and processes of its own, which all end with this script.
set -euo pipefail
source "$(dirname "$0")/../../scripts/packages.sh"
PATH=$PATH:/usr/sbin:/sbin

if [ -z "${PARALLEL_NEQ_TEST_CLUSTER:-}" ]; then
    # srun --mpi=pmix loads a library that only the -dev package names.
    install_packages slurmctld slurmd slurm-client munge libpmix-dev iproute2
    as_root=()
    if [ "$(id -u)" != 0 ]; then
        [ "${SUDO:-}" = yes ] || { echo "Namespaces need root. Allow sudo with SUDO=yes." >&2 && exit 1; }
        as_root=(sudo --preserve-env env "PATH=$PATH")
    fi
    # Tests submit jobs only where this is set, and so never to a real cluster.
    PARALLEL_NEQ_TEST_CLUSTER=$(mktemp -d)
    export PARALLEL_NEQ_TEST_CLUSTER
    trap '"${as_root[@]}" rm -rf "$PARALLEL_NEQ_TEST_CLUSTER"' EXIT
    "${as_root[@]}" unshare --net --uts --pid --fork --kill-child --mount-proc "$0" "$@"
    exit
fi

scratch=$PARALLEL_NEQ_TEST_CLUSTER
chmod 755 "$scratch"
mkdir "$scratch/state"
hostname head
printf '%s\n' "127.0.0.1 localhost" "10.0.0.100 head" "10.0.0.1 n1" "10.0.0.2 n2" >"$scratch/hosts"
mount --bind "$scratch/hosts" /etc/hosts
ip link set lo up
ip link add switch type bridge
ip address add 10.0.0.100/24 dev switch
ip link set switch up

export SLURM_CONF=$scratch/slurm.conf
cat >"$SLURM_CONF" <<EOF
ClusterName=test
SlurmctldHost=head
AuthInfo=socket=$scratch/munge.socket
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/%n.spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/%n.slurmd.pid
TmpFS=/dev/shm
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
SlurmdTimeout=10
ReturnToService=2
JobRequeue=0
KillOnBadExit=1
NodeName=n[1-2] Sockets=1 CoresPerSocket=3 CoreSpecCount=1 ThreadsPerCore=2 RealMemory=4500 MemSpecLimit=500 State=UNKNOWN
PartitionName=main Nodes=n[1-2] Default=YES MaxTime=INFINITE State=UP
EOF

# Killing the process in nN.pid kills all that runs on that node. It boots again once there is no
# file nN.down.
keep_node() {
    local name=n$1
    ip link add "$name" master switch type veth peer name "$name-eth"
    ip link set "$name" up
    unshare --net sleep infinity &
    local network=$!
    until [ "$(readlink "/proc/$network/ns/net")" != "$(readlink /proc/self/ns/net)" ]; do sleep 0.1; done
    ip link set "$name-eth" netns "$network" name eth0
    local inside=(nsenter --net="/proc/$network/ns/net")
    "${inside[@]}" sh -c "ip link set lo up; ip address add 10.0.0.$1/24 dev eth0; ip link set eth0 up"
    while true; do
        "${inside[@]}" unshare --uts --ipc --pid --fork --kill-child --mount-proc bash -c \
            "hostname $name; mount -t tmpfs tmpfs /dev/shm; slurmd -D -b & wait" &
        echo $! >"$scratch/$name.pid"
        wait $! || true
        while sleep 0.5 && [ -e "$scratch/$name.down" ]; do :; done
    done
}

(umask 077 && head -c 1024 /dev/urandom >"$scratch/munge.key")
munged --foreground --force --socket="$scratch/munge.socket" --key-file="$scratch/munge.key" \
    --pid-file="$scratch/munged.pid" --seed-file="$scratch/munge.seed" >"$scratch/munged.log" 2>&1 &
for _ in $(seq 50); do [ -S "$scratch/munge.socket" ] || sleep 0.1; done
slurmctld -D >"$scratch/slurmctld.log" 2>&1 &
for node in 1 2; do keep_node "$node" >"$scratch/n$node.log" 2>&1 & done

for attempt in $(seq 60); do
    [ "$(timeout 5 sinfo --noheader --format=%D%T 2>/dev/null)" != 2idle ] || break
    if [ "$attempt" = 60 ]; then
        echo "SLURM did not start:" >&2
        tail "$scratch"/*.log >&2
        exit 1
    fi
    sleep 0.5
done
"$@"
