"""What a report closes with: assumptions, simulation error and provenance."""

import json

import numpy as np
import xarray as xr

from stressgrid.errors import count
from stressgrid.quantities import POINT
from stressgrid.report import contagion, formats, horizon, income, phrases, ratios, settings_in_words, variants
from stressgrid.report.grid import axes, capital_kind, mixes_factors
from stressgrid.report.outline import keys_set, outline_of
from stressgrid.report.views import has_capital
from stressgrid.report.wording import paragraph, sentence

# A store of format 1 does not hold its methods' titles.
METHODS = {
    "simulation": "Monte Carlo simulation",
    "pykhtin": "Pykhtin's closed forms",
    "irb": "the IRB formula",
    "creditriskplus": "CreditRisk+",
}
MOST_POINTS = 60  # Of one axis, that are all listed.


def phrases_for(results: xr.Dataset) -> phrases.Phrases:
    return phrases.Phrases(horizon.over_years(results), mixes_factors(results))


def _scenarios(results: xr.Dataset) -> dict[str, str]:
    """Each scenario of these results in plain words."""
    keys, words = outline_of(results)["scenarios"], phrases_for(results)
    return {name: words.scenario(keys.get(name, {})) for name in dict.fromkeys(results["stress"].values)}


def axis_titles(results: xr.Dataset) -> dict[str, str]:
    """In plain words, by the name of each axis's coordinate."""
    return {
        axis: "Point of the sweep" if axis == POINT else phrases.title(axis.removeprefix("grid_"))
        for axis in axes(results)
    }


def _horizon(results: xr.Dataset, methods: list[str]) -> str:
    if not horizon.over_years(results):
        lacks_fan = "simulation" in methods and has_capital(results) and not horizon.is_projected(results)
        no_fan = "There are no results by year, and so no path of the ratio and no fan." if lacks_fan else ""
        return paragraph("One year. A loan either defaults or does not.", no_fan)
    persistence = horizon.section(results, "horizon").get("persistence", 0)
    factors = f"have a persistence of {persistence:g}" if persistence else "are independent"
    return paragraph(
        f"{count(results.sizes['year'], 'year')}: {horizon.span(results)}.",
        "A loan defaults at most once, and is not replaced.",
        f"Factors {factors} from year to year{_unless_varied(results, 'persistence')}.",
        f"Losses {'and their tails ' * ('simulation' in methods)}are over all years.",
        "Closed forms are of the first year." if set(methods) - {"simulation"} else "",
    )


def _unless_varied(results: xr.Dataset, key: str) -> str:
    return ", unless a scenario or its variant says otherwise" if key in keys_set(results) else ""


def _provisions(results: xr.Dataset) -> str:
    if "opening_provision" not in results:
        return ""
    held = (
        "CECL: the lifetime expected loss on every performing loan"
        if horizon.section(results, "provisions").get("rule") == "cecl"
        else "IFRS 9: a year's expected loss in stage 1, and the lifetime's in stage 2"
    )
    return (
        f"In the manner of {held}, with foresight of the scenario. Impairment is the default loss, plus the rise in "
        "these provisions, plus any rise in the LGD of stage 3. On a simulated path only the default loss is random."
    )


def _projected_capital(results: xr.Dataset) -> str:
    capital = horizon.section(results, "capital")
    tax, payout = (formats.percent(capital.get(key) or 0) for key in ("tax_rate", "payout"))
    rwa = "move with the IRB formula" if capital.get("rwa") == "model" else "stay as reported"
    whose = "a bank, a scenario or its variant" if keys_set(results) & {"tax_rate", "payout"} else "a bank"
    limits = "are limited within the buffer, and stop" if horizon.has_buffer(results) else "stop"
    return (
        f"Each year, income less impairments and other losses is taxed at {tax}, and {payout} of what is left is paid "
        f"out, unless {whose} has its own rate. A loss earns no tax credit, and is carried forward. Payouts {limits} "
        f"below the hurdle. Risk-weighted assets {rwa}{income.unless_projected(results)}."
    )


def assumptions(results: xr.Dataset, with_causes: bool = True) -> dict[str, str]:
    """`with_causes` is whether the report shows falls by cause."""
    model, written = json.loads(results.attrs["settings"])["model"], json.loads(results.attrs["exercise"])
    titles = METHODS | {name: own["title"] for name, own in json.loads(results.attrs.get("methods", "{}")).items()}
    found = {
        "Methods": ", ".join(titles[method] for method in model["methods"]),
        "Horizon": _horizon(results, model["methods"]),
        "Unit of amounts": results.attrs["unit"] or "That of the exposures.",
        "Confidence": ", ".join(map(formats.percent, model["confidence"])),
    }
    if has_capital(results):
        name = formats.CAPITAL_NAMES.get(capital_kind(results))
        found[formats.title("capital_ratio", capital_kind(results))] = (
            f"As reported, it is {f'{name} capital' if name else 'capital'} over risk-weighted assets. "
            "In the baseline and in every other "
            "scenario, a year's income is added and expected loss is taken off. Risk-weighted assets stay as reported."
        )
        if horizon.is_projected(results):
            found[formats.title("capital_ratio", capital_kind(results))] = _projected_capital(results)
        found["Income"] = income.in_words(results)
    if with_causes and "ratio_fall" in results:
        found["Falls by cause"] = ratios.FALLS_AT_THE_END if horizon.is_projected(results) else ratios.FALLS_FROM
    if "value_at_risk" in results:
        has_cutoffs = keys_set(results) & {"cutoffs", "quantiles"}
        found["Probabilities"] = paragraph(
            "Each probability and tail figure takes its scenario as having happened.",
            "Only a scenario with cutoffs has a probability of its own." if has_cutoffs else "",
        )
    correlation = written.get("data", {}).get("correlation")
    correlated = "Factor" if mixes_factors(results) else "Sector"
    found[f"{correlated} correlation"] = settings_in_words.correlation(correlation)
    found["Factor mix"] = settings_in_words.factor_mix(model.get("factor_mix") or {})
    found["Collateral"] = settings_in_words.collateral(written.get("collateral"))
    found["Provisions"] = _provisions(results)
    if model.get("stages") and not found["Provisions"]:
        found["Stage 3"] = "Loans in stage 3 count as exposure, and bring no new loss."
    found["Contagion"] = contagion.assumption(results)
    found["Filled in where the data had none"] = settings_in_words.defaults_taken(results.attrs["defaults_taken"])
    found["Beyond the normal model"] = settings_in_words.beyond_normal(model)
    found["Macro"] = settings_in_words.macro(written.get("macro") or {})
    found |= {formats.scenario_title(name): words for name, words in _scenarios(results).items()}
    found |= {
        f"Varied: {title}": _points(results, axis) for axis, title in axis_titles(results).items() if axis != POINT
    }
    return {name: text for name, text in found.items() if text}


def simulation_error(results: xr.Dataset) -> str:
    if "value_at_risk" not in results:
        return "Nothing was simulated, so no figure has a simulation error."
    value, error = results["value_at_risk"].values, results["value_at_risk_se"].values
    relative = error[value > 0] / value[value > 0]
    sampling = json.loads(results.attrs["settings"])["simulation"]["sampling"]
    spread = ""
    if len(relative) and results.sizes["bank"] == 1:
        spread = f" That of the bank's value at risk is at most {relative.max():.1%} of it."
    elif len(relative):
        typical, most = np.median(relative), relative.max()
        spread = f" That of a bank's value at risk is typically {typical:.1%} of it, and at most {most:.1%}."
    return (
        f"{count(results.attrs['paths'], 'path')} for each cell, by {sampling} sampling. "
        f"A figure after ± is one standard error.{spread} "
        "A chance of 0% or 100% means on none or on all of these paths, and is no certainty. "
        "Expected losses and capital ratios are integrated, and carry no such noise. "
        "Errors in the model and its inputs are not counted."
    )


def provenance(results: xr.Dataset) -> dict[str, str]:
    attrs = results.attrs
    found = {
        "Run": attrs.get("created", "").replace("T", " ").replace("+00:00", " UTC"),
        "Seed": str(attrs["seed"]),
        "Fingerprint of the inputs": attrs.get("fingerprint", ""),
        "Versions": ", ".join(f"{name} {version}" for name, version in attrs.get("versions", {}).items()),
    }
    return {name: text for name, text in found.items() if text}


def _beside_own(results: xr.Dataset, key: str) -> str:
    """How an axis's multiples or shifts meet those of the scenarios, if any has one."""
    told = outline_of(results)
    layers = [own for keys in told["scenarios"].values() for own in (keys, *(keys.get("years") or {}).values())]
    if not variants.accumulates(key) or not any(key in keys for keys in layers):
        return ""
    return f". Each comes {'on top of' if told['on_top'] else 'in place of'} a scenario's own value."


def _points(results: xr.Dataset, axis: str) -> str:
    """Numbers are listed, since the title says what they are. Other values are each put in words."""
    key, labels = axis.removeprefix("grid_"), list(dict.fromkeys(results[axis].values.tolist()))
    if results[axis].dtype.kind == "f":
        points, separator = [phrases.value_on_axis(key, label) for label in labels], ", "
    else:
        given, words = outline_of(results)["points"].get(key, {}), phrases_for(results)
        points, separator = [words.clause(key, given.get(label, label)) for label in labels], "; or "
    if len(points) > MOST_POINTS:
        return f"{separator.join([*points[:3], '…', points[-1]])} ({len(points):,} values)"
    return sentence(separator.join(points)) + _beside_own(results, key)
