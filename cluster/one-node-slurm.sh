#!/bin/bash
# Runs a private one-node Slurm on loopback, for tests, until it is signalled. Needs Debian's slurm-wlm and munge.
#   one-node-slurm.sh DIR &  then:  export SLURM_CONF=DIR/slurm.conf
set -eu
dir=$1
user=$(id -un)
read -r control node < <(python3 -c '
import socket
pair = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(s.getsockname()[1] for s in pair))')
mkdir -p "$dir/state" "$dir/spool"
(umask 077 && head -c 128 /dev/urandom > "$dir/munge.key")
cat > "$dir/slurm.conf" <<EOF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$control
SlurmdPort=$node
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$user
SlurmdUser=$user
AuthInfo=socket=$dir/munge.socket
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
KillWait=3
ReturnToService=2
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=3 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES MaxTime=INFINITE State=UP
EOF
export SLURM_CONF=$dir/slurm.conf
trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT
munged --foreground --force --socket "$dir/munge.socket" --key-file "$dir/munge.key" \
  --pid-file "$dir/munged.pid" --seed-file "$dir/munged.seed" &
for _ in $(seq 50); do [ -S "$dir/munge.socket" ] || sleep 0.1; done
slurmctld -D &
slurmd -D -N localhost &
wait
