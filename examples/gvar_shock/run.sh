#!/bin/bash
# From a shock to euro-area GDP in a global VAR to the EBA banks' capital.
#   bash run.sh [DATA_FOLDER]
set -eu
data=$(realpath -m "${1:-$(dirname "$0")/out/synthetic}")
cd "$(dirname "$0")"
[ $# -gt 0 ] || python ../stand_ins.py "$data"

stressgrid import eba "$data/eba_2025/raw" --period 202506 --out out/eba --overwrite
stressgrid calibrate gvar "$data/macro/gvar_countries.csv" --weights "$data/macro/gvar_trade_weights.csv" \
  --global "$data/macro/gvar_global.csv" --shock EA:y:-5 --responses out/responses.csv --out out/shock.toml
stressgrid run exercise.toml --out out/results.zarr --overwrite
stressgrid table out/results.zarr --by quartile
