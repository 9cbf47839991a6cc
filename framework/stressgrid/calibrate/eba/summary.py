"""What `import eba` prints about the tables that it wrote."""

import pandas as pd

from stressgrid.calibrate.eba.classes import CLASSES
from stressgrid.calibrate.eba.importing import Imported
from stressgrid.calibrate.eba.reconciliation import as_lines
from stressgrid.calibrate.eba.whole_book import expected_loss
from stressgrid.errors import count


def summary(imported: Imported) -> str:
    exposures, banks = imported.exposures, imported.banks
    opening = f"{count(len(banks), 'bank')}, with {exposures['ead'].sum():,.0f} million of"
    if imported.reconciliation is None:
        return f"{opening} performing corporate loans."
    lines = [f"{opening} loans in {count(len(exposures), 'row')}. Amounts are in million euros.", ""]
    lines += [*as_lines(imported.reconciliation), "", _by_class(exposures), ""]
    if banks["cet1"].notna().all():
        lines.append(f"CET1 is {banks['cet1'].sum() / banks['rwa'].sum():.2%} of RWA.")
    lines.append(f"The baseline's expected loss is {expected_loss(exposures).sum():,.0f} a year.")
    if banks["income"].notna().any():
        lines.append(f"Income before impairments and tax is {banks['income'].sum():,.0f} a year.")
    return "\n".join(lines)


def _by_class(exposures: pd.DataFrame) -> str:
    rows = exposures[exposures["stage"] < 3]
    amounts = pd.DataFrame({"ead": rows["ead"], "defaults": rows["ead"] * rows["pd"], "loss": expected_loss(rows)})
    sums = amounts.groupby(rows["asset_class"]).sum().reindex(list(CLASSES)).dropna().rename_axis(None)
    table = {
        "performing": sums["ead"].map("{:,.0f}".format),
        "PD": (sums["defaults"] / sums["ead"]).map("{:.2%}".format),
        "LGD": (sums["loss"] / sums["defaults"]).map("{:.0%}".format, na_action="ignore"),
        "expected loss": sums["loss"].map("{:,.0f}".format),
    }
    return str(pd.DataFrame(table).to_string(na_rep="n/a"))
