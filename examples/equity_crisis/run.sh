#!/bin/bash
# From industry returns to a calibrated sector crisis to capital ratios.
#   bash run.sh [DATA_FOLDER]
set -eu
data=$(realpath -m "${1:-$(dirname "$0")/out/synthetic}")
cd "$(dirname "$0")"
[ $# -gt 0 ] || python ../stand_ins.py "$data"

returns=$data/equity/10_Industry_Portfolios.CSV
stressgrid calibrate correlation "$returns" --from 2005 --to 2006 --out out/correlation.csv
stressgrid calibrate cutoffs "$returns" --target Durbl=-30% --out out/crisis.toml
stressgrid run exercise.toml --out out/results.zarr --overwrite
stressgrid table out/results.zarr --by cause --scenario durables_crisis
