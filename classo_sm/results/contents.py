"""Lay out the tables and names that summaries share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Floats
from ..core.families import FAMILIES
from ..core.methods import METHODS
from .printing.rounding import fixed, pvalue, rounded
from .printing.summary import Cells
from .records import Setup

Facts = list[tuple[str, str]]


def cells(header: list[str], names: Iterable[object], *columns: Iterable[str]) -> Cells:
    return Cells(header, [[str(name), *rest] for name, *rest in zip(names, *columns, strict=True)])


def limits(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def coefficients(
    frame: pd.DataFrame, use_t: bool, alpha: float, label: str = "coef", fine: bool = False
) -> Cells:
    """Lay out a `summary_frame`. With ``fine``, small p-values keep their digits."""
    letter, errors = "t" if use_t else "z", frame["std_err"]
    untested = np.isnan(frame["pvalue"].to_numpy()) & np.isinf(frame["ci_upper"].to_numpy())
    pvalues = (pvalue(value) if fine else fixed(value, 3) for value in frame["pvalue"])
    return cells(
        ["", label, "std err", letter, f"P>|{letter}|", *limits(alpha)],
        frame.index,
        rounded(frame["coef"], errors),
        rounded(errors, errors),
        [fixed(value, 3) for value in frame["statistic"]],
        ["no test" if none else text for none, text in zip(untested, pvalues, strict=True)],
        rounded(frame["ci_lower"], errors, 3),
        rounded(frame["ci_upper"], errors, 3),
    )


@dataclass(frozen=True)
class Described:
    """How a summary names a fit."""

    model: str
    method: str
    title: str
    penalised: bool
    subject: str = "Regression Results"  # the rest of a title


def described(setup: Setup) -> Described:
    family, method, instrumented = FAMILIES[setup.family], METHODS[setup.method], setup.instrumented
    return Described(
        model="Instrumental" if instrumented else "Conditional " * setup.matched + family.label,
        method=method.description(family, instrumented),
        title=method.title(family, instrumented),
        penalised=method.penalised,
    )


def curves(tests: pd.DataFrame, use_f: bool) -> Cells:
    """Lay out the tests of dose-response curves."""
    return cells(
        ["", "F" if use_f else "chi2", "df", "p-value"],
        tests.index,
        [fixed(value, 3) for value in tests["statistic"]],
        [f"{value:.0f}" for value in tests["df"]],
        ["no test" if np.isnan(value) else pvalue(value) for value in tests["pvalue"]],
    )


def first_stage(names: Sequence[str], strengths: Floats) -> Cells:
    shown = ("exogenous" if np.isinf(f) else fixed(f, 2) for f in strengths)
    return cells(["", "first-stage F"], names, shown)


def first_stage_row(strengths: Floats) -> dict[str, str]:
    """Return the row of a paper's table. Exogenous targets have no first stage."""
    shown = strengths[np.isfinite(strengths)]
    return {"First-stage F": ", ".join(f"{f:,.1f}" for f in shown)}
