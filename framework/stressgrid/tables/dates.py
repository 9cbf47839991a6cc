"""Dates as people write them. A week, month, quarter, half or year stands for its first day."""

import datetime as dt
import re

MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan january januar",
            "feb february februar",
            "mar march mär mrz märz",
            "apr april",
            "may mai",
            "jun june juni",
            "jul july juli",
            "aug august",
            "sep sept september",
            "oct october okt oktober",
            "nov november",
            "dec december dez dezember",
        ],
        start=1,
    )
    for name in names.split()
}
TIME = re.compile(r"(?:t|,?\s+)\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[-+]\d\d:?\d\d)?$")
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+")


def parse_date(text: str, order: str) -> dt.date | None:
    """`order` is "dmy" or "mdy", and matters only to the likes of 01/02/2024."""
    text = WEEKDAY.sub("", TIME.sub("", text.strip().lower()))
    text = re.sub(r"^(\d{4})\.0$", r"\1", text)  # A year from a column of floats.
    try:
        return _parse(text, order)
    except (ValueError, OverflowError):
        return None


def _parse(text: str, order: str) -> dt.date | None:
    if match := re.fullmatch(r"(\d{4})\W?q([1-4])|q([1-4])\W?(\d{4})", text):
        return dt.date(int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1)
    if match := re.fullmatch(r"([1-4])q\W?(\d{4})", text):
        return dt.date(int(match[2]), 3 * int(match[1]) - 2, 1)
    if match := re.fullmatch(r"(\d{4})\W?[hs]([12])|[hs]([12])\W?(\d{4})", text):
        return dt.date(int(match[1] or match[4]), 6 * int(match[2] or match[3]) - 5, 1)
    if match := re.fullmatch(r"(\d{4})-?w(\d\d?)", text):
        return dt.date.fromisocalendar(int(match[1]), int(match[2]), 1)
    if re.fullmatch(r"\d{5}", text):  # A spreadsheet's serial day.
        return dt.date(1899, 12, 30) + dt.timedelta(int(text))
    if match := re.fullmatch(r"([12]\d{3})(?:(\d\d)(\d\d)?|(?:[-/.]|-?m)(\d\d?)(?:[-/.](\d\d?))?)?", text):
        return dt.date(int(match[1]), int(match[2] or match[4] or 1), int(match[3] or match[5] or 1))
    if match := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        return dt.date(int(match[2]), int(match[1]), 1)
    if match := re.fullmatch(r"(\d\d?)([-/.])\s?(\d\d?)\2\s?(\d{4}|\d\d)", text):
        day, month = (match[1], match[3]) if order == "dmy" or match[2] == "." else (match[3], match[1])
        return dt.date(_year(match[4]), int(month), int(day))
    parts = re.findall(r"[^\W\d]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    months, digits = [MONTHS[part] for part in parts if part in MONTHS], [part for part in parts if part.isdecimal()]
    if len(months) == 1 and len(digits) == len(parts) - 1 and len(digits) in (1, 2):
        year, *days = digits if len(digits[0]) == 4 else digits[::-1]
        return dt.date(_year(year), months[0], int(days[0]) if days else 1) if len(year) in (2, 4) else None
    return None


def _year(digits: str) -> int:
    """Two digits are a year from 1969 to 2068, as in POSIX."""
    return int(digits) if len(digits) == 4 else int(digits) + (1900 if int(digits) >= 69 else 2000)
