"""Beyond the expected: the tail of the loss, who fails together, and what concentration adds."""

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import chances, formats, horizon, losses, views
from stressgrid.report.chapter import in_words
from stressgrid.report.chapter.parts import Chart, Section, Table, Text, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import risk, scenarios
from stressgrid.report.charts.blocks import MOST_BUSY_ROWS, Spec, cell_values
from stressgrid.report.wording import in_a_row, paragraph

MEASURES = ("value_at_risk", "expected_shortfall")
MOST_DOTS, MOST_IN_TABLE = 150, 10
FEWEST_TO_HALVE = 6  # Banks, for a comparison of the more concentrated half with the other.
IN_METHODS_TABLE = {
    "bank": "Bank",
    "irb_capital": "IRB",
    "sector_add_on": "Added for sectors",
    "name_add_on": "Added for large borrowers",
    "pykhtin_capital": "Pykhtin, adjusted",
    "pykhtin_single_factor_capital": "Single factor",
    "creditriskplus_capital": "CreditRisk+",
    "economic_capital": "Simulated",
}
METHODS = {
    "IRB": "IRB is the Basel formula, which assumes countless small loans and ignores concentration.",
    "Single factor": "Single factor is a similar formula, with the model's own correlations reduced to one factor.",
    "Pykhtin, adjusted": "Pykhtin's adjustments add to that for several sectors and for large borrowers.",
    "CreditRisk+": "CreditRisk+ is an actuarial model, in which default rates vary by sector.",
    "Simulated": "The simulation draws the defaults themselves, and so includes all concentration.",
}
IN_A_SENTENCE = {
    "Simulated": "the simulation",
    "Pykhtin, adjusted": "Pykhtin's formula",
    "CreditRisk+": "CreditRisk+",
    "IRB": "the Basel IRB formula",
}
INDEX = (
    "Concentration is measured by the Herfindahl-Hirschman index (HHI): the sum of the squared shares of a bank's "
    "exposure. It is 1 for a single sector or borrower, 0.1 for ten equal ones, and 0.01 for a hundred."
)


def tails(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    if "value_at_risk" not in results:
        return None
    given = "The chances assume that the scenario comes about."
    if probability := chances.own(results, cell):
        given += f" Its own probability is {probability}."
    tail, failures = risk.loss_tail(results, cell), risk.joint_failures(results, cell)
    on_tail = paragraph(given, _on_grey(tail), "A diamond marks the value at risk.")
    amounts, chance = in_words.amounts(results.attrs["unit"]), "chances in percent, on a log scale"
    return section(
        "tails",
        "Losses in the worst outcomes",
        Text("tail", _on_tail(results, cell)),
        chart("loss_tail", "The tail of the loss", f"{amounts}; {chance}", tail, on_tail),
        _tail_table(results, cell),
        Text("together", together(results, cell)),
        chart(
            "joint_failures",
            "How many banks fail together",
            chance.capitalize(),
            failures,
            paragraph(given, _on_grey(failures)),
        ),
    )


def _on_grey(spec: Spec | None) -> str:
    """The baseline may have a line, a single dot, or no failure to draw."""
    if spec is None or spec["data"][0].get("legendgroup") != scenarios.BESIDE_BASELINE:
        return ""
    if not (points := len(spec["data"][0]["x"])):
        return "The baseline's chances are too small to draw."
    return "The grey dot is the baseline's chance." if points == 1 else "The grey line has the baseline's chances."


def _prefix(results: xr.Dataset) -> str | None:
    """Of the variables that have the tail of these banks together. A selection of banks has none."""
    if results.sizes["bank"] == 1:
        return ""
    return "system_" if "system_value_at_risk" in results else None


def _estimate(results: xr.Dataset, name: str, cell: int, bank: int = 0) -> str:
    value, error = (cell_values(results, own, cell).ravel()[bank] for own in (name, f"{name}_se"))
    return in_words.estimate(value, error, results.attrs["unit"])


def _on_tail(results: xr.Dataset, cell: int) -> str:
    confidence, prefix, bank = float(results["confidence"][-1]), _prefix(results), 0
    who, sentences = "the banks together lose" if prefix else "the bank loses", []
    if prefix is None:
        bank = int(cell_values(results, "value_at_risk", cell).argmax())
        prefix, who = "", "it loses"
        sentences.append(
            "A selection of banks has no tail together, since their bad outcomes are not the same ones. "
            f"{results['bank'].values[bank]} has the highest value at risk among them."
        )
    at_least, mean = (_estimate(results, prefix + name, cell, bank) for name in MEASURES)
    sentences.append(
        f"In the worst {formats.percent(1 - confidence)} of outcomes, {chances.given_cell(results, cell)}, {who} at "
        f"least {at_least} on defaults{losses.during(results)}. That is the value at risk at "
        f"{formats.percent(confidence)}. The mean loss in those outcomes, or expected shortfall, is {mean}."
    )
    for baseline in scenarios.with_baseline(results, cell)[:-1]:
        figures = " and ".join(_estimate(results, prefix + name, baseline, bank) for name in MEASURES)
        sentences.append(f"In the baseline they are {figures}.")
    if losses.has_provisions(results):
        sentences.append("Provisions would rise in such outcomes too, and are not counted.")
    return paragraph(*sentences)


def _tail_table(results: xr.Dataset, cell: int) -> Table | None:
    """One confidence level needs no table, as the sentences have it."""
    if (prefix := _prefix(results)) is None or results.sizes["confidence"] == 1:
        return None
    *baseline, _ = scenarios.with_baseline(results, cell)
    columns, headings = {"confidence": results["confidence"].values}, {}
    for drawn, ending in zip([cell, *baseline], ["", "_in_baseline"]):
        for name in MEASURES:
            for error in ("", "_se"):
                columns[name + ending + error] = results.variables[prefix + name + error].isel(scenario=drawn).values
            headings[name + ending] = (name + ending).replace("_", " ").capitalize()
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    title = f"The loss on defaults{losses.during(results)}, at each confidence level"
    return Table("tail_table", title, frame, "A figure after ± is one standard error of the simulation.", headings)


def together(results: xr.Dataset, cell: int) -> str:
    """How likely it is that banks fall below their hurdle, and what they then lack."""
    if not views.has_capital(results) or "breach_probability" not in results:
        return ""
    given, when = (
        chances.given_cell(results, cell),
        "in some year" if horizon.over_years(results) else "at the year's end",
    )
    if not cell_values(results, "breach_probability", cell).any():
        who = "The bank is not" if results.sizes["bank"] == 1 else "No bank is"
        return f"{who} below its hurdle on any of the {count(results.attrs['paths'], 'simulated path')}."
    if results.sizes["bank"] == 1:
        chance, error = (cell_values(results, f"breach_probability{end}", cell).item() for end in ("", "_se"))
        return f"The chance that the bank is below its hurdle {when} is {in_words.chance(chance, error)}, {given}."
    mean = cell_values(results, "breach_probability", cell).sum()
    if "system_shortfall_mean" not in results:
        return f"The mean number of banks below their hurdle {when} is {formats.amount(mean)}, {given}."
    one, two = (in_words.chance(chance) for chance in risk.chance_of_at_least(results, cell)[:2])
    lack, worst = (_estimate(results, f"system_shortfall_{name}", cell) for name in ("mean", "quantile"))
    rare = formats.percent(1 - float(results["confidence"][-1]))
    in_tail = f" In the worst {rare} of outcomes it is at least {worst}."
    if not cell_values(results, "system_shortfall_quantile", cell).any():
        in_tail = f" It is above 0 in no more than {rare} of outcomes."
    each = ", each in its worst year," if horizon.over_years(results) else ""
    return (
        f"The chance that at least one bank is below its hurdle {when} is {one}, {given}. For two or more banks it is "
        f"{two}. The mean number below is {formats.amount(mean)}, out of {results.sizes['bank']:,}. "
        f"The capital that banks lack together{each} averages "
        f"{lack}.{in_tail}"
    )


def concentration(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    spread, methods = _on_spread(results, cell), _methods(results, cell)
    dots = [_against_capital(results, cell, index) for index in ("sector_hhi", "name_hhi")]
    title = " and ".join(["concentration"] * bool(spread) + ["the methods"] * bool(methods)).capitalize()
    return section(
        "concentration",
        title,
        Text("concentration", paragraph(spread, _on_halves(results, cell))),
        *dots,
        Text("index", INDEX, aside=True) if spread or any(dots) else None,
        Text("methods_in_words", _on_methods(results, cell)) if methods else None,
        methods,
        _methods_table(subject, cell) if methods else None,
    )


def _index(value: float) -> str:
    return formats.significant(value, 2 if value < 0.995 else 4)


def _on_spread(results: xr.Dataset, cell: int) -> str:
    lends = cell_values(results, "exposure", cell).sum(axis=1) > 0
    if not lends.any():
        return ""
    indices = {"borrower": cell_values(results, "name_hhi", cell)[lends]}
    if results.sizes["sector"] > 1:
        indices = {"sector": cell_values(results, "sector_hhi", cell)[lends]} | indices
    typical = [f"{_index(np.median(index))} by {noun}" for noun, index in indices.items() if np.median(index) > 0]
    sentences = []
    if typical:
        whose = "The bank's" if results.sizes["bank"] == 1 else "The median bank's"
        sentences.append(f"{whose} index of concentration is {in_a_row(typical)}.")
    for noun, index in indices.items():
        if index.max() > 1.01 * np.median(index):
            bank, ties = results["bank"].values[lends][index.argmax()], np.isclose(index, index.max(), atol=0).sum() - 1
            who = f"are {bank} and {count(int(ties), 'other')}" if ties else f"is {bank}"
            sentences.append(f"The most concentrated by {noun} {who}, at {_index(index.max())}.")
    return paragraph(*sentences)


def _on_halves(results: xr.Dataset, cell: int) -> str:
    banks, index, capital = risk.concentrated(results, cell, "sector_hhi")
    if len(banks) < FEWEST_TO_HALVE:
        return ""
    above = index > np.median(index) * (1 + 1e-9)
    if above.sum() < FEWEST_TO_HALVE // 2:
        return ""
    more, less = (in_words.rate(np.median(capital[half])) for half in (above, ~above))
    return (
        f"Banks that are more concentrated by sector than the median typically need {more} of their exposure as "
        f"economic capital, and the others {less}. Their loans may differ in other ways too."
    )


def _against_capital(results: xr.Dataset, cell: int, index: str) -> Chart | None:
    banks, herfindahl, _ = risk.concentrated(results, cell, index)
    if len(banks) < 2 or np.allclose(herfindahl, herfindahl[0], atol=0):
        return None
    noun, further = ("sector", "fewer sectors") if index == "sector_hhi" else ("borrower", "fewer and larger borrowers")
    caption = [f"Each dot is a bank. Further right, it lends to {further}."]
    if index == "name_hhi":
        caption.append("That axis is logarithmic.")
    if len(banks) > MOST_DOTS:
        caption.append(f"Of {len(banks):,} banks, {MOST_DOTS} are drawn, at even steps of their rank by concentration.")
    if missing := results.sizes["bank"] - len(banks):
        caption.append(f"Left out, with an index of 0 or no such capital: {count(missing, 'bank')}.")
    method = "Simulated" if "economic_capital" in results else "Pykhtin's"
    unit = f"{method} capital at {formats.percent(float(results['confidence'][-1]))}, in percent of exposure"
    spec = risk.concentration(results, cell, index, MOST_DOTS)
    return chart(index, f"Capital against concentration by {noun}", unit, spec, paragraph(*caption), True)


def _on_methods(results: xr.Dataset, cell: int) -> str:
    capital, unit = risk.capital_by_method(results, cell), results.attrs["unit"]
    confidence = formats.percent(float(results["confidence"][-1]))
    errors = {"Simulated": cell_values(results, "economic_capital_se", cell).sum()} if "Simulated" in capital else {}
    asked = [
        f"{in_words.estimate(capital[method].sum(), errors.get(method, 0), unit)} by {words}"
        for method, words in IN_A_SENTENCE.items()
        if method in capital and np.isfinite(capital[method]).all()
    ]
    if not asked:
        return ""
    several = results.sizes["bank"] > 1
    who = "the banks need a total of" if several else "the bank needs"
    return paragraph(
        f"To bear losses beyond the expected with a confidence of {confidence}, {who} {in_a_row(asked)}.",
        "Each bank is taken on its own." * several,
        "The standard error is the sum of the banks' errors, and so is an upper bound." * (several and bool(errors)),
        _unlike(results, list(capital)),
    )


def _unlike(results: xr.Dataset, methods: list[str]) -> str:
    """Where the methods do not measure the same thing."""
    sentences = []
    if horizon.over_years(results) and "Simulated" in methods:
        sentences.append("The simulation covers all years and the formulas only the first, so they do not compare.")
    if "IRB" in methods and float(results["confidence"][-1]) != 0.999:
        sentences.append("IRB is always at 99.9%.")
    return paragraph(*sentences)


def _methods(results: xr.Dataset, cell: int) -> Chart | None:
    drawn = list(risk.capital_by_method(results, cell))
    caption = [words for method, words in METHODS.items() if method in drawn] + [_unlike(results, drawn)]
    if results.sizes["bank"] > MOST_BUSY_ROWS:
        caption.insert(0, f"The {MOST_BUSY_ROWS} largest banks, of {results.sizes['bank']:,}.")
    unit = (
        f"Capital beyond expected loss at {formats.percent(float(results['confidence'][-1]))}, in percent of exposure"
    )
    return chart("methods", "The methods side by side", unit, risk.methods(results, cell), paragraph(*caption))


def _methods_table(subject: Subject, cell: int) -> Table:
    exposure = cell_values(subject.results, "exposure", cell).sum(axis=1)
    frame = views.by_method(subject.one_cell(cell).isel(bank=np.argsort(-exposure, kind="stable")[:MOST_IN_TABLE]))
    names = [*IN_METHODS_TABLE, "economic_capital_se", *views.other_methods_figures(subject.results)]
    caption = ""
    if "sector_add_on" in frame:
        caption = (
            "IRB plus the two additions is Pykhtin's capital. The addition for sectors also includes any difference "
            "in asset correlation and maturity, and can be negative."
        )
    elif "name_add_on" in frame:
        caption = "The addition for large borrowers is a part of Pykhtin's capital."
    title = "Capital by method" + f", for the {MOST_IN_TABLE} largest banks" * (subject.banks > MOST_IN_TABLE)
    shown = [name for name in names if name in frame]
    return Table("methods_table", title, frame[shown], caption, IN_METHODS_TABLE)
