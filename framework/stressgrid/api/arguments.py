"""Arguments that have no effect. Each way of working says which it uses, and any other that is given is named."""

from collections.abc import Collection, Mapping

from stressgrid.findings import Finding, announce, refuse_warnings


def unused(given: Mapping[str, object], where: str, used: Collection[str] = ()) -> list[Finding]:
    """An argument that is None or False was not given. `where` ends the sentence "... has no effect"."""
    return [
        Finding("no_effect", "warning", f"The option {name} has no effect {where}. Leave it out.", confidential=False)
        for name, value in given.items()
        if value is not None and value is not False and name not in used
    ]


def warn_of(findings: list[Finding], strict: bool = False) -> None:
    """They are about one call and not about its results, so no store keeps them."""
    if strict:
        refuse_warnings(findings, "Nothing was run or written.")
    for finding in findings:
        announce(finding)
