#!/bin/bash
# Fits satellites to four classes' charge-off rates, and applies the Federal Reserve's 2026 severely adverse scenario.
#   bash run.sh [DATA_FOLDER]
set -eu
data=$(realpath -m "${1:-$(dirname "$0")/out/synthetic}")
cd "$(dirname "$0")"
[ $# -gt 0 ] || python synthetic.py "$data"

mkdir -p out
cp "$data"/macro/2026_Final_Historic_Domestic.csv out/history.csv
cp "$data"/macro/2026_Final_Supervisory_Baseline_Domestic.csv out/baseline.csv
cp "$data"/macro/2026_Final_Supervisory_Severely_Adverse_Domestic.csv out/severely_adverse.csv
rates() { ls "$data/defaults/fred_$1_charge_offs".*; }

stressgrid calibrate satellite business="$(rates business)" commercial_property="$(rates real_estate)" \
  mortgage="$(rates mortgage)" credit_card="$(rates credit_card)" --by asset_class --percent --to 2019 \
  --lgd business=0.45 --lgd commercial_property=0.4 --lgd mortgage=0.35 --lgd credit_card=0.85 \
  --macro out/history.csv --x "Unemployment rate" \
  --x-for "business=change(Unemployment rate)" \
  --x-for "commercial_property=growth(Commercial Real Estate Price Index)" \
  --x-for "mortgage=growth(House Price Index)" \
  --x-for "credit_card=L2.change(Unemployment rate)" \
  --out out/satellite.csv --parameters out/parameters.csv
stressgrid run exercise.toml --out out/results.zarr --overwrite
python compare.py out/results.zarr "$data"/fed_results/public_results_DFAST_2026.csv
