#!/bin/bash
# What `ray up` runs on each node, on AWS and on a lab's own machines alike.
#
#   node.sh install [OPTION...]    this checkout, into ~/kaczmarz-env; the options are `uv pip install`'s
#   node.sh ray start OPTION...    this cluster's Ray, in place of its last one
#   node.sh stop                   this cluster's Ray, and no other that the user has on the machine
set -euo pipefail

export PATH=$HOME/kaczmarz-env/bin:$HOME/.local/bin:$PATH
export RAY_TMPDIR=${RAY_TMPDIR:-/tmp}/dk-$(id -un) # holds the logs, in ray/session_latest/logs

install() {
  command -v uv >/dev/null || curl -LsSf https://astral.sh/uv/install.sh | sh
  [ -d ~/kaczmarz-env ] || uv venv --python 3.11 ~/kaczmarz-env
  uv pip install --python ~/kaczmarz-env "$@" "$(cd "$(dirname "$0")/.." && pwd)"
}

stop() {
  local leader
  leader=$(cat "$RAY_TMPDIR/pid" 2>/dev/null) || return 0
  # The number may have passed to another process since.
  grep -qsxzF "RAY_TMPDIR=$RAY_TMPDIR" "/proc/$leader/environ" || return 0
  kill "$leader"
  timeout 30 tail --pid="$leader" --sleep-interval=0.2 -f /dev/null || kill -KILL -- "-$leader"
}

start() {
  stop
  rm -rf "$RAY_TMPDIR"
  mkdir -m 700 "$RAY_TMPDIR"
  ulimit -n 65536 2>/dev/null || true
  export RAY_AUTH_MODE=token RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL=minor RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0
  export RAY_memory_monitor_refresh_ms=0 # or Ray would end our workers when others fill the machine
  export RAY_enable_autoscaler_v2=0 # in Ray 2.61, the second starts no worker of the `local` provider
  # With port 0 the system picks a free one, so another Ray on the machine is no obstacle.
  setsid "$@" --block --disable-usage-stats --min-worker-port=0 --max-worker-port=0 \
    --dashboard-agent-listen-port=0 </dev/null &>"$RAY_TMPDIR/start.log" &
  echo $! >"$RAY_TMPDIR/pid"
  until grep -qs "Ray runtime started" "$RAY_TMPDIR/start.log"; do
    kill -0 $! 2>/dev/null || { cat "$RAY_TMPDIR/start.log" >&2; exit 1; }
    sleep 0.2
  done
}

case ${1-} in
  install) install "${@:2}" ;;
  ray) PYTHONUNBUFFERED=1 start "$@" ;;
  stop) stop ;;
  *) sed -n '2,6s/^# \?//p' "$0" >&2; exit 2 ;;
esac
