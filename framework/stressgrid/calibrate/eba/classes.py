"""The classes of the whole book: where the EBA reports each, and what is assumed about it."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

STANDARDISED, IRB = 1, 2


@dataclass(frozen=True)
class AssetClass:
    """`loan_size` is in millions. It is 0 where single names carry no risk, and None where `--loan-size` decides.

    `located_by` adds up the regulatory classes, by portfolio and `Exposure` code, whose countries stand for this one's.
    """

    irb_class: str
    maturity: int
    loan_size: float | None
    located_by: Mapping[tuple[int, int], int]

    def size(self, default: float) -> float:
        return default if self.loan_size is None else self.loan_size


def _in_both(*codes: int) -> dict[tuple[int, int], int]:
    return {(portfolio, code): 1 for portfolio in (STANDARDISED, IRB) for code in codes}


# Regulatory classes: 103 central governments and central banks, 104 regions, 105 other public bodies, 203 banks,
# 303 firms (302 small ones, 304 specialised lending), 404 retail (405 small firms), 501 secured on property (502 small
# firms), and in IRB retail 408 home loans, 409 revolving, and 410 the rest (411 small firms, 412 persons).
CLASSES = {
    "central_bank": AssetClass("sovereign", 1, 0, _in_both(103)),
    "government": AssetClass("sovereign", 5, 10, _in_both(103, 104, 105)),
    "credit_institution": AssetClass("large_financial", 1, 25, _in_both(203)),
    "other_financial": AssetClass("large_financial", 2, 10, _in_both(303)),
    "corporate": AssetClass("corporate", 3, None, _in_both(303, 405, 411)),
    "cre": AssetClass("corporate", 4, None, {(IRB, 302): 1, (IRB, 304): 1, (STANDARDISED, 502): 1}),
    "mortgage": AssetClass("mortgage", 8, 0, {(IRB, 408): 1, (STANDARDISED, 501): 1, (STANDARDISED, 502): -1}),
    "consumer": AssetClass(
        "other_retail", 3, 0, {(IRB, 409): 1, (IRB, 412): 1, (STANDARDISED, 404): 1, (STANDARDISED, 405): -1}
    ),
    "other_household": AssetClass("other_retail", 4, 0, {(IRB, 410): 1, (STANDARDISED, 404): 1}),
}

# The sheet NPE's counterparties, by `Exposure` code. Together they are the whole book, and each gives the class that is
# named here what its parts leave.
COUNTERPARTIES = {
    101: "central_bank",
    102: "government",
    201: "credit_institution",
    202: "other_financial",
    301: "corporate",
    401: "other_household",
}
# The parts that are classes of their own, in the order in which they are taken out. Small firms (311) are not one:
# they overlap commercial property by an amount that is not published.
PARTS = {301: {312: "cre"}, 401: {431: "mortgage", 432: "consumer"}}


def loan_count(ead: float, loan_size: float) -> float:
    return max(round(ead / loan_size), 1) if loan_size else inf
