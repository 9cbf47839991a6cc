"""Where an axis has its ticks, and how d3's formats write them."""

import math
import re
from decimal import ROUND_HALF_UP, Decimal

import numpy as np

from stressgrid.report.charts.blocks import Spec
from stressgrid.report.figures.subset import UnsupportedChart

FORMAT = re.compile(r"(?P<sign>\+)?(?P<comma>,)?(\.(?P<precision>\d+))?(?P<trim>~)?(?P<kind>[df%pr])")
DEFAULT_FORMAT = ",.12~r"


def is_percent(form: str) -> bool:
    """Whether the format shows a fraction as a percentage."""
    return form.endswith(("%", "p"))


def formatted(value: float, form: str) -> str:
    if not (parts := FORMAT.fullmatch(form)):
        raise UnsupportedChart(f'the format "{form}"')
    number = Decimal(value * 100 if is_percent(form) else value)
    places = 0 if parts["kind"] == "d" else int(parts["precision"] or 6)
    if parts["kind"] in "pr":  # The precision counts significant digits.
        places -= 1 + Decimal(f"{number:.{max(places - 1, 0)}e}").adjusted() if number else 1
    number = number.quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP)
    digits = f"{abs(number):{parts['comma'] or ''}f}"
    if parts["trim"] and "." in digits:
        digits = digits.rstrip("0").removesuffix(".")
    sign = "−" if number < 0 else parts["sign"] or ""
    return sign + digits + ("%" if is_percent(form) else "")


def tick_labels(values: list[float], axis: Spec) -> list[str]:
    """Even steps get equally many decimals, and never so few that 2.5% would be called "3%"."""
    form = axis.get("tickformat") or DEFAULT_FORMAT
    sign = "+" if form.startswith("+") else ""
    exact = [formatted(value, sign + (",.12~p" if is_percent(form) else DEFAULT_FORMAT)) for value in values]
    labels = [formatted(value, form) for value in values]
    if "~" in form or list(map(_number, labels)) != list(map(_number, exact)):
        places = max((len(label.removesuffix("%").partition(".")[2]) for label in exact), default=0)
        even = f"{sign},.{places}{'%' if is_percent(form) else 'f'}"
        labels = exact if axis.get("type") == "log" else [formatted(value, even) for value in values]
    return [axis.get("tickprefix", "") + label + axis.get("ticksuffix", "") for label in labels]


def _number(label: str) -> float:
    return float(re.sub(r"[,%]", "", label).replace("−", "-"))


def linear_ticks(low: float, high: float, most: int, axis: Spec) -> list[float]:
    """At a step of 1, 2 or 5 times a power of ten, or at a multiple of the axis's own step."""
    rough = (high - low) / max(most, 1)
    if "dtick" in axis:
        step = axis["dtick"] * max(_round_step(rough / axis["dtick"]), 1)
    else:
        step = max(_round_step(rough), 1 if axis.get("tickformat", "").endswith("d") else 0)
    origin = axis.get("tick0", 0)
    first, last = math.ceil((low - origin) / step - 1e-9), math.floor((high - origin) / step + 1e-9)
    return [origin + step * place for place in range(first, last + 1)]


def _round_step(rough: float) -> float:
    power = 10.0 ** math.floor(math.log10(rough))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * (1 - 1e-9))


def log_ticks(low: float, high: float, most: int, axis: Spec) -> list[float]:
    """At powers of ten, with 2 and 5 between them where there is room. A narrow range gets even steps."""
    powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)

    def within(factors: list[int]) -> list[float]:
        values = np.outer(powers, factors).ravel()
        return values[(values >= low * (1 - 1e-9)) & (values <= high * (1 + 1e-9))].tolist()

    whole, finer = within([1]), within([1, 2, 5])
    if len(finer) < 3:
        return linear_ticks(low, high, min(most, 5), {})
    if len(finer) <= most and (axis.get("dtick") != 1 or len(whole) < 2):
        return finer
    return whole[:: max(math.ceil(len(whole) / max(most, 1)), 1)]
