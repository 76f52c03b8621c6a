#!/bin/bash
# Fill one store from a job array:  sbatch array.sbatch job.toml [flags of jaxsweep run]
# Submit it again to finish whatever was killed. Add your site's account and partition.
#SBATCH --job-name=jaxsweep
#SBATCH --array=0-15
#SBATCH --cpus-per-task=8
#SBATCH --mem=4G
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# To submit only some of the tasks again:  SHARDS=16 sbatch --array=3,7 array.sbatch job.toml
shards="${SHARDS:-$SLURM_ARRAY_TASK_COUNT}"

# With exec, Slurm's SIGTERM and the exit code are jaxsweep's own.
exec jaxsweep run "$@" --device cpu --shard "$SLURM_ARRAY_TASK_ID/$shards"
