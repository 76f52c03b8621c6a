#!/bin/bash
# Run a job on every GPU of one node:  sbatch gpu.sbatch job.toml [flags of jaxsweep run]
# Submit it again to resume. It needs jaxsweep[cuda]; add your site's account and partition.
#SBATCH --job-name=jaxsweep
#SBATCH --nodes=1
#SBATCH --gres=gpu:2
#SBATCH --cpus-per-task=4
#SBATCH --mem=16G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# With --device gpu, a node whose GPUs JAX cannot use fails at once, and wastes no allocation.
exec jaxsweep run "$@" --device gpu
