#!/bin/bash
# One allocation under MPI. Rank 0 schedules, rank 1 drives, and every other rank is a worker.
#   sbatch mpi.sh exercise.toml results.zarr
#SBATCH --job-name=stressgrid
#SBATCH --ntasks=34
#SBATCH --mem-per-cpu=4G
#SBATCH --time=01:00:00
exec mpirun stressgrid run "$1" --out "$2" --mpi
