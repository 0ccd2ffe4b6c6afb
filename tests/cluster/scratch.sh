#!/usr/bin/env bash
# Run a command beside a one-node SLURM cluster on loopback, then stop the cluster:
#   tests/slurm_cluster.sh make test
# It installs Debian's SLURM if need be. All its files lie in a scratch folder.
set -euo pipefail
source "$(dirname "$0")/../scripts/packages.sh"
# srun --mpi=pmix loads a library that only the -dev package names.
install_packages slurmctld slurmd slurm-client munge libpmix-dev
PATH=$PATH:/usr/sbin

scratch=$(mktemp -d)
daemons=()
stop() {
    timeout 10 scancel --user="$(id -un)" 2>/dev/null || true
    [ ${#daemons[@]} = 0 ] || kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$scratch"
}
export SLURM_CONF=$scratch/slurm.conf
trap stop EXIT

chmod 755 "$scratch"
mkdir "$scratch/state" "$scratch/spool"
(umask 077 && head -c 1024 /dev/urandom >"$scratch/munge.key")
read -r controller_port node_port < <(python3 -c 'import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(s.getsockname()[1] for s in sockets))')

cat >"$SLURM_CONF" <<EOF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthInfo=socket=$scratch/munge.socket
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 State=UNKNOWN
PartitionName=main Nodes=localhost Default=YES MaxTime=INFINITE State=UP
EOF

munged --foreground --force --socket="$scratch/munge.socket" --key-file="$scratch/munge.key" \
    --pid-file="$scratch/munged.pid" --seed-file="$scratch/munge.seed" >"$scratch/munged.log" 2>&1 &
daemons+=($!)
for _ in $(seq 50); do [ -S "$scratch/munge.socket" ] || sleep 0.1; done
slurmctld -D >"$scratch/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N localhost >"$scratch/slurmd.log" 2>&1 &
daemons+=($!)

for attempt in $(seq 60); do
    [ "$(timeout 5 sinfo --noheader --format=%T 2>/dev/null)" != idle ] || break
    if [ "$attempt" = 60 ]; then
        echo "SLURM did not start:" >&2
        tail "$scratch"/*.log >&2
        exit 1
    fi
    sleep 0.5
done

# Tests submit jobs only where this is set, and so never to a real cluster.
PARALLEL_NEQ_TEST_CLUSTER=1 "$@"
