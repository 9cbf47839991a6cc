"""A small synthetic credit register, for the tests of the whole loan book."""

import numpy as np
import pandas as pd

from support import SECTORS, exercise, mixed_book

COUNTRIES = ["DE", "FR", "IT"]
MIX = {"sector": 0.7, "country": 0.3}
BANKS = pd.DataFrame({"bank": ["A", "B", "C"], "capital": [13.0, 20, 25], "rwa": 140.0})


def register(rows=150):
    """With single loans, shared borrowers and pools. A borrower's rows agree on sector and country."""
    book, rng = mixed_book(rows=rows), np.random.default_rng(1)
    return book.assign(
        country=np.array(COUNTRIES)[book["borrower"] // 3 % 3],
        asset_class=rng.choice(["cre", "firm", "mortgage"], rows),
        collateral=book["ead"] * rng.choice([0, 0.5, 1.2], rows),
        pd_adverse=(book["pd"] * rng.uniform(1, 4, rows)).clip(upper=1),
        loading=0.4,
    )


def matrix():
    """Unequal correlations, so that a mix-up of two factors shows."""
    vectors = np.random.default_rng(2).normal(0.5, 1, (6, 8))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    names = [*COUNTRIES, *SECTORS]
    return pd.DataFrame(vectors @ vectors.T, names, names)


def whole_book(book=None, paths=2_000, model=None, **sections):
    settings = {"banks": BANKS, "correlation": matrix(), "segments": ["country", "asset_class"]} | sections
    return exercise(
        register() if book is None else book, paths, model={"confidence": [0.95]} | (model or {}), **settings
    )
