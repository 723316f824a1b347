#!/bin/bash
# Runs a job on several Slurm nodes, joined by Ray. With the environment that has `kaczmarz` active:
#
#   sbatch --nodes=4 --cpus-per-task=16 --mem=32G slurm.sbatch paper --out results/paper
#
# The arguments are those of `kaczmarz run`. If time runs out, submit the same line again to resume.
# --cpus-per-task is the CPUs on each node. Slurm gives one unless you ask, and --exclusive takes all.
# The nodes may be shared: this Ray has its own ports, folder and token, and keeps to the CPUs and
# memory that the job was given. If a node other than the first fails, the run goes on without it.

#SBATCH --job-name=kaczmarz
#SBATCH --nodes=2
#SBATCH --time=04:00:00
#SBATCH --no-kill

set -euo pipefail

# After `sbatch --export=NONE` no environment is active. `kaczmarz slurm-script` puts its own folder here.
installed=''
program=$(PATH=$PATH${installed:+:$installed} command -v kaczmarz) ||
  { echo "kaczmarz is not on PATH. Activate its environment, and submit what 'kaczmarz slurm-script' prints." >&2; exit 2; }
PATH=$(dirname "$(realpath "$program")"):$PATH # where `ray` and `python3` are too
export PATH

folder=$(mktemp -d "${RAY_TMPDIR:-/tmp}/dk.XXXXXX") # not in TMPDIR, which is often too long for Ray's sockets
export folder RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled:
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN RAY_OBJECT_STORE_ALLOW_SLOW_STORAGE=1
export RAY_memory_monitor_refresh_ms=0 # or Ray would end our workers when other jobs fill the node
export RAY_enable_metrics_collection=0 RAY_task_events_report_interval_ms=0 # there is no dashboard
export RAY_worker_niceness=0 RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0
unset RAY_ADDRESS

# With port 0 the system picks a free one. On finding a TPU, Ray would ask a cloud about it.
export options='--block --num-gpus=0 --resources={"TPU":0} --min-worker-port=0 --max-worker-port=0
  --dashboard-agent-listen-port=0'

node() {
  if mkdir -m 700 "$folder" 2>/dev/null; then trap 'sleep 1; rm -rf "$folder"' EXIT; fi
  [ -O "$folder" ] || { echo "$folder belongs to someone else." >&2; exit 1; }
  trap leave TERM
  local cpus=$SLURM_CPUS_ON_NODE limits=()
  local bytes=$((${SLURM_MEM_PER_NODE:-$((cpus * ${SLURM_MEM_PER_CPU:-0}))} << 20)) # 0: all there is
  ((bytes == 0)) || limits=(--memory=$((bytes * 7 / 10)) --object-store-memory=$((bytes * 3 / 10)))
  ray start --address="$1" --num-cpus="$cpus" ${limits[@]+"${limits[@]}"} $options &>"$folder/node.log" &
  wait $! || { tail "$folder/node.log" >&2; exit 1; }
}

leave() { # Ray gets the signal too, but can hang if it was still starting
  trap '' TERM
  for _ in {1..12}; do kill -0 $! 2>/dev/null || exit 0; sleep 0.5; done
  { kill -KILL $! && wait $!; } 2>/dev/null
  exit 0
}

stop() { # this job's own processes, and no others
  set +e
  trap '' TERM
  [ -z "${driver-}" ] || { kill "$driver" && wait "$driver"; } 2>/dev/null
  [ -z "${resume-}" ] || echo "$resume" >&2
  for tick in {0..39}; do
    kill -0 "${nodes-}" 2>/dev/null || break
    # This reaches the nodes, but not this script. It is repeated, as a node that is still starting misses it.
    ((tick % 8)) || scancel --signal=TERM "$SLURM_JOB_ID" 2>/dev/null
    sleep 0.5
  done
  kill $(jobs -p) 2>/dev/null
  wait
  grep -sv -e 'STEP .* CANCELLED' -e 'cpu binding' -e 'forcing job' "$folder/srun.log" >&2 # all but the expected
  rm -rf "$folder"
}
trap stop EXIT
trap 'resume="That address ends with this job. To resume, submit the same line again."; exit 130' TERM

# The head runs no trials. Ray asks the cloud metadata addresses where it is, unless HOME holds this file.
echo '{}' >"$folder/ray_bootstrap_config.yaml"
client_port=$(python3 -c 'import socket; print(socket.create_server(("", 0)).getsockname()[1])')
PYTHONUSERBASE=${PYTHONUSERBASE:-~/.local} HOME=$folder \
  ray start --head --port=0 --ray-client-server-port="$client_port" --temp-dir="$folder" --num-cpus=0 \
  --object-store-memory=$((100 << 20)) --include-dashboard=false --no-monitor --include-log-monitor=false \
  $options &>"$folder/head.log" &
until [ -s "$folder/ray_current_cluster" ]; do
  kill -0 $! 2>/dev/null || { echo "Ray did not start:"; tail "$folder/head.log"; exit 2; } >&2
  sleep 0.2
done
address=$(<"$folder/ray_current_cluster")

SLURM_CPU_BIND=none srun --export=ALL --nodes="$SLURM_JOB_NUM_NODES" --ntasks="$SLURM_JOB_NUM_NODES" \
  --ntasks-per-node=1 --whole --overlap --quiet --kill-on-bad-exit=0 --wait=0 --no-kill \
  bash -c "$(declare -f node leave); node $address" 2>"$folder/srun.log" &
nodes=$!

kaczmarz run "$@" --address "$address" &
driver=$!
while kill -0 "$driver" 2>/dev/null; do
  kill -0 "$nodes" 2>/dev/null || { echo "Ray has ended on every node." >&2; exit 2; }
  sleep 0.5
done
wait "$driver"
