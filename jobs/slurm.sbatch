#!/bin/bash
# Runs a job on several Slurm nodes, joined by Ray. With the environment that has `kaczmarz` active:
#
#   sbatch --nodes=4 jobs/slurm.sbatch paper --out results/paper
#
# The arguments are those of `kaczmarz run`. If time runs out, submit the same line again to resume.
# Whole nodes are needed, because symmetric-run ends by stopping every Ray of yours on each.

#SBATCH --job-name=kaczmarz
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=04:00:00

set -euo pipefail

head=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed -n 1p)
export RAY_TMPDIR=/tmp # a scheduler's TMPDIR is often too long for Ray's sockets
export RAY_USAGE_STATS_ENABLED=0
ray get-auth-token --generate >/dev/null # into ~/.ray, which the nodes share

srun --nodes="$SLURM_JOB_NUM_NODES" --ntasks="$SLURM_JOB_NUM_NODES" --cpus-per-task="$SLURM_CPUS_ON_NODE" \
  ray symmetric-run --address "$head:6379" --min-nodes "$SLURM_JOB_NUM_NODES" --num-cpus "$SLURM_CPUS_ON_NODE" \
  -- kaczmarz run "$@" --address auto
