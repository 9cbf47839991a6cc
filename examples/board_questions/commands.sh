#!/bin/bash
# The four questions that a board asks after the verdict, for five synthetic banks.
set -eu
cd "$(dirname "$0")"
mkdir -p out/swept out/september
stressgrid run exercise.toml --out out/results.zarr --overwrite

echo; echo "1. How sure is it?"
cp -f ./*.csv out/swept
cat exercise.toml ranges.toml > out/swept/exercise.toml
stressgrid run out/swept --out out/sweep.zarr --overwrite > /dev/null
stressgrid table out/sweep.zarr --by sweep --scenario adverse
stressgrid table out/sweep.zarr --by sensitivity --scenario adverse

echo; echo "2. How far is each bank from failing?"
stressgrid reverse exercise.toml --solve pd_scale --scenario adverse

echo; echo "3. Why did it change since September?"
cp -f exercise.toml interbank.csv september/*.csv out/september
stressgrid run out/september --out out/september.zarr --overwrite > /dev/null
stressgrid compare out/september.zarr out/results.zarr --attribute --scenario adverse

echo; echo "4. Who is next?"
stressgrid explain out/results.zarr --given "Meridian Bank" --scenario adverse
stressgrid table out/results.zarr --by contagion --scenario adverse
stressgrid table out/results.zarr --by systemic --scenario adverse
