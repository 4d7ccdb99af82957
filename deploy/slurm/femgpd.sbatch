#!/bin/bash
# Runs one job on a Dask cluster that lives inside this allocation:
#   sbatch deploy/slurm/femgpd.sbatch job.yaml [options of femgpd run]
# Submit it from a folder that the nodes share, with femgpd and dask on PATH.
#SBATCH --job-name=femgpd
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=4G
#SBATCH --time=04:00:00
#SBATCH --requeue
set -euo pipefail

private=$(mktemp -d "$PWD/.femgpd-XXXXXX")
helpers=()
trap 'kill "${helpers[@]}" 2>/dev/null || true; wait; rm -rf "$private"' EXIT

# Anyone who reaches a scheduler can run code as you, and other users share this network. So every
# connection must show a certificate that exists only for this run.
openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=femgpd \
    -keyout "$private/key.pem" -out "$private/cert.pem" 2>/dev/null
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
export DASK_DISTRIBUTED__COMM__TLS__CA_FILE="$private/cert.pem"
for role in SCHEDULER WORKER CLIENT; do
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$private/cert.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$private/key.pem"
done
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

dask scheduler --protocol tls --host "$SLURMD_NODENAME" --port 0 \
    --scheduler-file "$private/scheduler.json" --no-dashboard --dashboard-address 127.0.0.1:0 &
helpers+=($!)
srun --kill-on-bad-exit=0 dask worker --protocol tls --scheduler-file "$private/scheduler.json" \
    --nthreads 1 --memory-limit 4GB --no-dashboard --dashboard-address 127.0.0.1:0 &
helpers+=($!)

femgpd run "$@" --scheduler-file "$private/scheduler.json" --workers "$SLURM_NTASKS"
