"""Whose macro values a loan or a bank follows, where the files go by country."""

from collections.abc import Collection

from stressgrid.errors import InputError, listing, suggest
from stressgrid.exercise.macro.values import Series
from stressgrid.findings import note
from stressgrid.tables.scenario_files import ANYWHERE

FALLBACK = 'fallback = { country = "..." } under [macro]'


def deciding(files: list[list[Series]]) -> list[Series]:
    """Of a scenario's series, its baseline's and its history's, the first that go by country.

    The others must then have the same countries, so that no scenario is compared with another country's baseline.
    """
    return next(filter(None, ([series for series in own if series.countries] for own in files)), [])


def spellings(files: list[Series]) -> dict[str, str]:
    """The countries that all these series have, by their names in lower case."""
    first = files[0].countries if files else []
    return {country.casefold(): country for country in first if all(country in file.countries for file in files)}


def followed(labels: Collection[str], files: list[Series], fallback: str | None, who: str) -> dict[str, str]:
    """For each label, the country of the `files` that it follows. `who` has the labels, as in "loans"."""
    if not files:
        return dict.fromkeys(labels, ANYWHERE)
    spelt = spellings(files)
    known = list(spelt.values())
    source = " and ".join(dict.fromkeys(file.source for file in files))
    if fallback is not None and fallback.casefold() not in spelt:
        raise InputError(f'[macro] fallback names "{fallback}", which {source} lacks.\n  {suggest(fallback, known)}')
    if set(labels) == {ANYWHERE}:
        if len(known) == 1:
            return {ANYWHERE: known[0]}
        if fallback is None:
            raise InputError(
                f"{source} goes by country, but the {who} have none.\n"
                f"  Give them a column country, or name one for all, with {FALLBACK}."
            )
        note("macro_fallback", f'The {who} have no country, so all follow "{fallback}" in {source}.')
    elif lacking := sorted(label or "(none)" for label in labels if label.casefold() not in spelt):
        if fallback is None:
            raise InputError(
                f"{source} lacks the country {listing(lacking, 12)}, which some {who} have.\n"
                f"  Add the rows, or name a country to stand in, with {FALLBACK}. It has {listing(known, 40)}."
            )
        note(
            "macro_fallback", f'{source} lacks the country {listing(lacking, 40)}, so those {who} follow "{fallback}".'
        )
    return {label: spelt.get(label.casefold()) or spelt[(fallback or "").casefold()] for label in labels}
