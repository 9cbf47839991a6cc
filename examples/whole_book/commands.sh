#!/bin/bash
# From a credit register to results by country and class, with no code.
#   bash commands.sh
set -eu
cd "$(dirname "$0")"

stressgrid synthesize out --book all --banks 8 --loans 20000
stressgrid check out/exercise.toml --strict
stressgrid run out/exercise.toml --out out/results.zarr --paths 50000 --overwrite
stressgrid table out/results.zarr --by country --scenario italian_recession
stressgrid table out/results.zarr --by asset_class --scenario house_prices
stressgrid table out/results.zarr --by asset_class --where country=IT --scenario italian_real_estate
stressgrid explain out/results.zarr --bank "Bank 1" --scenario italian_real_estate --by asset_class
