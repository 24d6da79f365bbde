"""The tables that stand under an average effect's own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from .._typing import Floats
from ..results import contents
from ..results.estimates import Estimates
from ..results.printing.rounding import pvalue, rounded
from ..results.printing.summary import Cells
from ..results.printing.tables import PrintedFrame, noted

NOT_ORDERED = "Only an ordered categorical outcome has that chance."
_CERTAIN = 1e-6  # a chance is kept this far from 0 and 1, so that it has a log odds


def means_frame(names: Sequence[str], arms: Sequence[str], means: Floats) -> pd.DataFrame:
    """Return two rows for each effect, from its two ``arms`` and their means over their errors."""
    targets = [name for name in names for _ in range(2)]
    index = pd.MultiIndex.from_arrays([targets, arms], names=["target", "arm"])
    return pd.DataFrame(means.T, index, ["mean", "std_err"], copy=True)


def arm_means(means: pd.DataFrame, label: str) -> Cells:
    """Return the table. Unless the effects have populations of their own, an arm has one row."""
    distinct = means.reset_index("target", drop=True).reset_index().drop_duplicates()
    if distinct["arm"].is_unique:
        means, names = distinct, list(distinct["arm"])
    else:
        names = [f"{target}: {arm}" for target, arm in means.index]
    errors = means["std_err"]
    return contents.cells(
        ["", label, "std err"], names, rounded(means["mean"], errors), rounded(errors, errors)
    )


def superiority_table(arms: Sequence[str], found: Floats, alpha: float) -> PrintedFrame:
    """Return it from the chances, their errors and their df. Intervals are made in log odds."""
    chances, errors, df = found
    chances = np.clip(chances, _CERTAIN, 1 - _CERTAIN)
    logs = Estimates(arms, logit(chances), errors / (chances * (1 - chances)), df)
    table = logs.summary_frame(alpha).drop(columns="statistic").assign(coef=chances, std_err=errors)
    table[["ci_lower", "ci_upper"]] = expit(table[["ci_lower", "ci_upper"]])
    said = "The chance of a higher level than in the reference arm. A tie counts as a half."
    return noted(PrintedFrame(table), [said])


def superiority_cells(table: pd.DataFrame, alpha: float) -> Cells:
    errors = table["std_err"]
    return contents.cells(
        ["", "chance of a higher level", "std err", "P(0.5)", *contents.limits(alpha)],
        list(table.index),
        rounded(table["coef"], errors),
        rounded(errors, errors),
        [pvalue(x) for x in table["pvalue"]],
        rounded(table["ci_lower"], errors, 3),
        rounded(table["ci_upper"], errors, 3),
    )
