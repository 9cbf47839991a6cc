#!/bin/bash
# The EBA banks' whole loan book under the ESRB's 2025 scenario, with satellites from American charge-offs.
#   bash run.sh [DATA_FOLDER [SATELLITE...]] [OPTION...]
# A satellite that is named runs beside the main one: gdp, unemployment_change or unemployment_level.
# Options, such as --paths 100000 or --workers 2, go to `stressgrid run`.
set -eu
words=()
while [[ $# -gt 0 && $1 != -* ]]; do words+=("$1"); shift; done
data=${words[0]:-$(dirname "$0")/out/synthetic}
[[ $data = /* ]] || data=$PWD/$data
cd "$(dirname "$0")"
[ -n "${words[0]:-}" ] || python synthetic.py "$data"
others=("${words[@]:1}")

# The Federal Reserve's series, under the ESRB's names and with their meaning.
gdp=(--define "real_gdp=Real GDP growth" --annualized "Real GDP growth")
unemployment=(--define "unemployment_rate=Unemployment rate")
property=(--define "residential_property_prices=growth(House Price Index)"
  --define "commercial_property_prices=growth(Commercial Real Estate Price Index)")

rates() { ls "$data/defaults/fred_$1_charge_offs".*; }
# The label * stands for firms, banks and governments.
fit() {
  stressgrid calibrate satellite "*=$(rates business)" cre="$(rates real_estate)" mortgage="$(rates mortgage)" \
    consumer="$(rates credit_card)" other_household="$(rates credit_card)" --by asset_class --percent \
    --lgd "*=0.45" --lgd cre=0.4 --lgd mortgage=0.35 --lgd consumer=0.85 --lgd other_household=0.85 \
    --macro "$data/macro/2026_Final_Historic_Domestic.csv" --frequency yearly --to 2019 \
    --out out/satellite.csv --loadings out/loadings.csv "$@"
}

stressgrid import eba "$data/eba_2025/full" --book all --capital cet1 --out out/eba --overwrite
cp -f "$data/macro/esrb_2025.csv" out/esrb_2025.csv

stores=(out/results.zarr)
for name in "${others[@]}"; do
  case $name in
    gdp) fit "${gdp[@]}" --x real_gdp,L1.real_gdp ;;
    unemployment_change) fit "${unemployment[@]}" --x "change(unemployment_rate)" ;;
    unemployment_level) fit "${unemployment[@]}" --x unemployment_rate ;;
    *) echo "There is no satellite $name. The top of run.sh lists them." >&2; exit 2 ;;
  esac
  stressgrid run exercise.toml --out "out/$name.zarr" --overwrite "$@"
  stores+=("out/$name.zarr")
done

# The main satellite comes last, so that exercise.toml is left with it.
fit "${gdp[@]}" "${unemployment[@]}" "${property[@]}" \
  --x-for "*=change(unemployment_rate)" \
  --x-for "consumer=change(unemployment_rate)" \
  --x-for "other_household=change(unemployment_rate)" \
  --x-for "cre=real_gdp,L1.real_gdp,commercial_property_prices" \
  --x-for "mortgage=real_gdp,L1.real_gdp,residential_property_prices"
stressgrid run exercise.toml --out out/results.zarr --overwrite "$@"
python compare.py "${stores[@]}"
