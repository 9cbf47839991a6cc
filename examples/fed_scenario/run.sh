#!/bin/bash
# Fits a satellite to charge-off rates and the Federal Reserve's history, and applies its severely adverse scenario.
#   bash run.sh [DATA_FOLDER]
set -eu
data=$(realpath -m "${1:-$(dirname "$0")/out/synthetic}")
cd "$(dirname "$0")"
[ $# -gt 0 ] || python ../stand_ins.py "$data"

mkdir -p out
cp "$data"/macro/2024-Table_3A_*.csv out/baseline.csv
cp "$data"/macro/2024-Table_4A_*.csv out/severely_adverse.csv
rates=("$data"/defaults/fred_real_estate_charge_offs.*)
stressgrid calibrate satellite "${rates[0]}" --macro "$data"/macro/2024-Table_2A_*.csv \
  --x "Unemployment rate" --lags 1 --out out/satellite.csv
stressgrid run exercise.toml --out out/results.zarr --overwrite
stressgrid table out/results.zarr
