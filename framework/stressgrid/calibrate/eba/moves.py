"""The yearly chances of moving between stages 1 and 2, which `[provisions]` needs.

The EBA publishes the stages' amounts, and no flows between them. So the chance of moving back is assumed, and that of
moving to stage 2 is the one that keeps the published mix. A baseline then builds no provisions out of nothing.
"""

import numpy as np
import pandas as pd

TO_STAGE1 = 0.3
FILE = "stage_moves.csv"
ASSUMPTIONS = [
    "The EBA publishes no flows between stages. These yearly chances are assumptions, for each bank and class:",
    f"  to_stage1 is {TO_STAGE1:g}. It is less where over half of the performing loans are in stage 2.",
    "  to_stage2 keeps stage 2 at its published share of the performing loans, if there is no stress.",
    "  So it is 0 where a bank has nothing in stage 2, and no scenario moves such loans.",
]
HOW_TO_USE = (
    f'For IFRS 9 provisions, add [provisions] to this file, and parameters = "{FILE}" to [data]. That table states '
    "its own assumptions."
)


def stage_moves(cells: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    """A parameters table by `bank` and `asset_class`. `cells` have the PDs `stage_1` and `stage_2`."""
    rows = cells[cells["stage"] < 3]
    books = rows.assign(bank=rows["lei"].map(names), watched=rows["ead"].where(rows["stage"] == 2, 0.0))
    books = books.groupby(["bank", "asset_class"]).agg(
        ead=("ead", "sum"), watched=("watched", "sum"), first_pd=("stage_1", "first"), second_pd=("stage_2", "first")
    )
    share = books["watched"] / books["ead"]
    # As much moves each way, and never more than TO_STAGE1 of the stage that it leaves.
    larger = np.maximum(share, 1 - share)
    to_stage1 = TO_STAGE1 * (1 - share) / larger
    # Stage 2 also loses more to default than stage 1 does, and that is made up.
    to_stage2 = TO_STAGE1 * share / larger + share * (books["second_pd"] - books["first_pd"])
    return pd.DataFrame({"to_stage2": to_stage2, "to_stage1": to_stage1}).round(6).reset_index()
