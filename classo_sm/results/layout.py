"""Decide what a summary shows, and how its numbers are rounded."""

from __future__ import annotations

import math

import pandas as pd

from ..records import FitRecord, ScanRecord, Setup
from .summary import Summary, Table

_METHODS = {
    "classo": "Constrained Lasso",
    "ds": "De-sparsified Lasso",
    "up": "Unpenalised-target Lasso",
    "double_selection": "Double selection",
    "post_lasso": "Naive post-Lasso",
    "ols": "Unpenalised",
}
_MODELS = {"ols": "Linear", "logit": "Logit", "poisson": "Poisson", "iv": "Instrumental"}
_RATIOS = {"logit": "odds ratio", "poisson": "rate ratio"}
_LONGEST = 24


def figure(value: float, places: int = 4) -> str:
    """Round to fixed places, unless that would hide a small number or sprawl a large one."""
    if math.isnan(value):
        return "-"
    if value == 0 or 10.0 ** (1 - places) <= abs(value) < 1e5:
        return f"{value:.{places}f}"
    return f"{value:.3g}"


def _limits(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def coefficients(
    frame: pd.DataFrame, use_t: bool, alpha: float, label: str = "coef", fine: bool = False
) -> Table:
    """Lay out a `summary_frame`. With ``fine``, small p-values keep their digits."""
    letter = "t" if use_t else "z"
    rows = [
        [
            str(name),
            figure(row.coef),
            figure(row.std_err),
            figure(row.statistic, 3) if abs(row.statistic) > 1 else f"{row.statistic:.3f}",
            figure(row.pvalue, 3) if fine else f"{row.pvalue:.3f}",
            figure(row.ci_lower, 3),
            figure(row.ci_upper, 3),
        ]
        for name, row in zip(frame.index, frame.itertuples(), strict=True)
    ]
    return Table(["", label, "std err", letter, f"P>|{letter}|", *_limits(alpha)], rows)


def _facts(setup: Setup) -> tuple[list[tuple[str, str]], list[tuple[str, str]], list[str]]:
    """Return the left and right columns that fits and scans share, and their notes."""
    name, notes = setup.endog_name, list(setup.notes)
    if len(name) > _LONGEST:
        name, notes = name[: _LONGEST - 3] + "...", [f"The outcome is {name}.", *notes]
    shape = "" if setup.penalty_type == "lasso" else f" ({setup.penalty_type.upper()})"
    left = [
        ("Dep. Variable", name),
        ("Model", _MODELS[setup.kind]),
        ("Method", _METHODS[setup.method]),
        ("Tuning", setup.tuning),
        ("Penalty", figure(setup.penalty) + shape),
    ]
    if setup.kind not in _RATIOS and setup.sigma:
        left.append(("Noise sd (sigma)", figure(setup.sigma)))
    left.append(("Covariance Type", setup.cov_type))
    right = [("No. Observations", f"{setup.nobs}"), ("Rows dropped", f"{setup.dropped}")]
    return left, right, notes


def _title(setup: Setup, what: str) -> str:
    return f"{'CLasso' if setup.method == 'classo' else _METHODS[setup.method]} {what}"


def fit_summary(
    record: FitRecord, frame: pd.DataFrame, ratios: pd.DataFrame | None, alpha: float, said: list
) -> Summary:
    setup = record.setup
    left, right, notes = _facts(setup)
    steps = len(record.history) - 1
    right += [
        ("Df Residuals", f"{record.df_resid:.0f}"),
        ("Controls offered", f"{len(record.column_names) - record.basis.size}"),
        ("Controls selected", f"{record.selected.size}"),
        ("Converged", "yes" if record.converged else "NO"),
        ("Iterations", f"{steps}"),
    ]
    if setup.use_t and record.df_inference != record.df_resid:
        left.append(("Df for t and F", f"{record.df_inference:.0f}"))
    tables = [coefficients(frame, setup.use_t, alpha)]
    if ratios is not None:
        rows = [[str(name), *map(figure, values)] for name, *values in ratios.itertuples()]
        tables.append(Table(["", _RATIOS[setup.kind], *_limits(alpha)], rows))
    if record.first_stage is not None:
        pairs = zip(record.names, record.first_stage, strict=True)
        rows = [[name, "exogenous" if math.isinf(f) else figure(f, 2)] for name, f in pairs]
        tables.append(Table(["", "first-stage F"], rows))
    return Summary(_title(setup, "Regression Results"), left + right, tables, notes + said)


def scan_summary(
    record: ScanRecord, frame: pd.DataFrame, holm: pd.Series, top: int, alpha: float, said: list
) -> Summary:
    setup = record.setup
    left, right, notes = _facts(setup)
    tested = int(frame["pvalue"].notna().sum())
    right += [
        ("Columns", f"{record.columns}"),
        ("Targets tested", f"{tested}"),
        ("Not testable", f"{len(frame) - tested}"),
        (f"p < {alpha:g}", f"{(frame['pvalue'] < alpha).sum()}"),
        (f"Holm p < {alpha:g}", f"{(holm < alpha).sum()}"),
    ]
    order = frame["pvalue"].to_numpy().argsort(kind="stable")[: min(top, tested)]
    header, rows = coefficients(frame.iloc[order], setup.use_t, alpha, fine=True)
    rows = [[*row, figure(p, 3)] for row, p in zip(rows, holm.iloc[order], strict=True)]
    shown = f"The {len(rows)} smallest p-values are shown. summary_frame() has every row."
    tables = [Table([*header, "Holm p"], rows)] if rows else []
    return Summary(_title(setup, "Scan Results"), left + right, tables, [shown, *notes, *said])


def brief(record: FitRecord, frame: pd.DataFrame, most: int) -> Summary:
    """Return the first rows alone, for showing a result at a prompt or in a notebook."""
    setup = record.setup
    rest = f" The first {most} of {len(frame)} targets are shown." if len(frame) > most else ""
    note = (
        f"{setup.nobs} rows, {record.selected.size} controls selected, {setup.cov_type} errors"
        f"{'' if record.converged else ', NOT converged'}.{rest} summary() has the checks."
    )
    table = coefficients(frame.iloc[:most], setup.use_t, 0.05)
    return Summary(_title(setup, f"fit of {setup.endog_name}"), [], [table], [note])
