"""The second round: what banks lose on each other."""

import numpy as np
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import chances, formats
from stressgrid.report import contagion as second_round
from stressgrid.report.chapter import in_words
from stressgrid.report.chapter.in_words import RATIO_UNIT
from stressgrid.report.chapter.parts import Section, Table, Text, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import interbank
from stressgrid.report.charts.blocks import MOST_BUSY_ROWS, cell_values
from stressgrid.report.wording import is_selection, paragraph

TITLE = "Contagion between banks"
BEFORE = "The rest of this report is before contagion, unless it says otherwise."
WITHHELD = (
    "What the bank loses on other banks, and what its default would cost them, is left out: those amounts would tell "
    "which other banks default."
)
MOST_IN_TABLE = 10
HEADINGS = {
    "central_contagion_loss": "Lost on banks, after expected losses",
    "central_ratio_after_contagion": "Ratio after that loss",
    "central_shortfall_after_contagion": "Capital then lacking",
    "contagion_loss": "Lost on banks, mean over paths",
    "breach_probability": f"Chance of a breach before contagion, {chances.GIVEN}",
    "breach_probability_after_contagion": "The same after contagion",
}


def contagion(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    if not second_round.has_second_round(results):
        return None
    scope = paragraph(BEFORE, *second_round.on_debts(results))
    if second_round.is_for_one_bank(results):
        return section("contagion", TITLE, Text("contagion", _of_one_bank(results, cell)), Text("scope", scope))
    most = f" At most {MOST_BUSY_ROWS} are shown." * (subject.banks > MOST_BUSY_ROWS)
    return section(
        "contagion",
        TITLE,
        Text("contagion", _on_losses(results, cell)),
        Text("scope", scope),
        chart(
            "contagion_ratios",
            "The ratio before and after contagion",
            RATIO_UNIT,
            interbank.ratios(results, cell),
            f"The banks that lose on others after expected losses, from the hardest hit.{most}",
        ),
        chart(
            "contagion_breaches",
            "The chance of a breach before and after contagion",
            f"Percent, {chances.given_cell(results, cell)}",
            interbank.breaches(results, cell),
            f"The banks whose chance rises, from the largest rise.{most}",
        ),
        _before_and_after(subject, cell),
        Text("costliest", _on_costliest(results, cell)),
        chart(
            "contagion_costs",
            "Whose default would cost the others most",
            in_words.amounts(results.attrs["unit"]),
            interbank.costs(results, cell),
            f"{second_round.on_outright_default(results)} Losses on banks that it takes down count too, and those "
            f"that would come even if it were rescued do not.{most}",
        ),
        _costliest(subject, cell),
    )


def _of_one_bank(results: xr.Dataset, cell: int) -> str:
    lent = results["interbank_assets"].item()
    if not lent:
        return "The bank has lent nothing to the other banks, so contagion cannot reach it."
    text = f"The bank has lent {formats.amount(lent, results.attrs['unit'])} to the other banks."
    if "breach_probability_after_contagion" in results:
        before, after = (
            in_words.chance(*(cell_values(results, name + end, cell).item() for end in ("", "_se")))
            for name in ("breach_probability", "breach_probability_after_contagion")
        )
        change = f"stays at {before}" if before == after else f"goes from {before} to {after}"
        text += f" With contagion, its chance of a breach, {chances.given_cell(results, cell)}, {change}."
    return f"{text} {WITHHELD}"


def _on_losses(results: xr.Dataset, cell: int) -> str:
    own = results.isel(scenario=cell)
    sentences = [f"If every bank has just its expected loss, {second_round.in_central_case(own)}"]
    before, after = (
        int((own[name].values > 0).sum()) for name in ("capital_shortfall", "central_shortfall_after_contagion")
    )
    if after > before:
        sentences.append(f"Contagion itself takes {count(after - before, 'bank')} below the hurdle.")
    elif after and own["central_contagion_loss"].values.any():
        sentences.append(
            "Contagion adds none to their number." if after > 1 else "It is below the hurdle before contagion too."
        )
    if "contagion_loss" in own:
        sentences.append(f"On the simulated paths, {chances.given_cell(results, cell)}, {second_round.on_paths(own)}")
    return paragraph(*sentences)


def _on_costliest(results: xr.Dataset, cell: int) -> str:
    banks, cost = interbank.costliest(results, cell), cell_values(results, "contagion_if_default", cell)
    some = is_selection(results)
    if not len(banks):
        whose = "None of these banks' defaults" if some else "No bank's default"
        return f"{whose} would cost the others anything."
    first = banks[0]
    further = int(cell_values(results, "further_defaults", cell)[first])
    text = (
        f"{'Of these banks, the' if some else 'The'} default of {results['bank'].values[first]} "
        "would cost the other banks most: "
        f"{formats.amount(cost[first], results.attrs['unit'])}. "
        f"It would take {count(further, 'further bank') if further else 'no further bank'} into default."
    )
    if ties := int(np.isclose(cost, cost[first], atol=0).sum()) - 1:
        text += f" The default of {count(ties, 'other bank')} would cost as much."
    return text


def _before_and_after(subject: Subject, cell: int) -> Table:
    banks = interbank.hardest_hit(subject.results, cell)[:MOST_IN_TABLE]
    frame = second_round.by_contagion(subject.one_cell(cell).isel(bank=banks))
    idle = ["scenario", "group", "capital_ratio_after_contagion", "capital_ratio_after_contagion_se"]
    if not frame["central_contagion_loss"].any():
        idle += ["central_ratio_after_contagion", "central_shortfall_after_contagion"]
    caption = f"The {MOST_IN_TABLE} banks that are hit hardest, of {subject.banks:,}." * (subject.banks > MOST_IN_TABLE)
    frame = frame.drop(columns=idle, errors="ignore")
    return Table("contagion_table", "Banks before and after contagion", frame, caption, HEADINGS)


def _costliest(subject: Subject, cell: int) -> Table | None:
    banks = interbank.costliest(subject.results, cell)
    if not len(banks):
        return None
    frame = second_round.by_systemic(subject.one_cell(cell).isel(bank=banks[:MOST_IN_TABLE]))
    caption = f"The first {MOST_IN_TABLE} of {len(banks):,}." * (len(banks) > MOST_IN_TABLE)
    frame = frame.drop(columns=["scenario", "group"], errors="ignore")
    headings = {}
    if "bank_default_probability" in frame:
        threshold = second_round.terms(subject.results).get("threshold")
        below = "the threshold for default" if threshold is None else formats.percent(threshold)
        headings["bank_default_probability"] = f"Chance of default after contagion (ratio below {below})"
        caption = paragraph(
            caption,
            f"The chance of default is that of a ratio below {below} after contagion, "
            f"{chances.given_cell(subject.results, cell)}. So it can exceed the chance of a breach before contagion.",
        )
    return Table("systemic_table", "The banks whose default would cost most", frame, caption, headings)
