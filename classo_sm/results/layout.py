"""Decide what a summary shows, and how its numbers are rounded."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..records import FitRecord, ScanRecord, Setup
from .summary import Summary, Table

_METHODS = {
    "classo": "Constrained Lasso",
    "ds": "De-sparsified Lasso",
    "up": "Unpenalised-target Lasso",
    "double_selection": "Double selection",
    "post_lasso": "Naive post-Lasso",
}
_MODELS = {"ols": "Linear", "logit": "Logit", "poisson": "Poisson", "iv": "Instrumental"}
_UNPENALISED = {"ols": "Least Squares", "iv": "Two-stage Least Squares"}
_RATIOS = {"logit": "odds ratio", "poisson": "rate ratio"}
_LONGEST = 24
_TINY, _HUGE = 1e-5, 1e8  # beyond these, numbers are written with exponents


def figure(value: float, places: int = 4) -> str:
    """Round to fixed places, unless that would hide a small number or sprawl a large one."""
    if math.isnan(value):
        return "-"
    if value == 0 or 10.0 ** (1 - places) <= abs(value) < 1e5:
        return f"{value:.{places}f}"
    return f"{value:.3g}"


def pvalue(value: float, places: int = 3) -> str:
    """Round a p-value, and give an exponent to one that would round to nothing."""
    return f"{value:.1e}" if 0 < value < 10.0**-places else _fixed(value, places)


def _fixed(value: float, places: int) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.{places}f}" if abs(value) < _HUGE else f"{value:.3e}"


def rounded(values: pd.Series, errors: pd.Series, places: int = 4) -> list[str]:
    """Give a column one number of decimals, enough for two digits of its smallest error.

    A row on a far smaller scale than any decimals could show is written with exponents.
    """
    least = errors[errors >= _TINY].min()
    if np.isfinite(least):
        needed = 1 - math.floor(math.log10(least))
        places = 1 if least >= 1000 else max(places, needed)
    return [
        f"{value:.3e}" if 0 < error < _TINY and 0 < abs(value) < 1e-3 else _fixed(value, places)
        for value, error in zip(values, errors, strict=True)
    ]


def _table(header: list[str], names: Iterable[object], *columns: Iterable[str]) -> Table:
    return Table(header, [[str(name), *rest] for name, *rest in zip(names, *columns, strict=True)])


def _limits(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def coefficients(
    frame: pd.DataFrame, use_t: bool, alpha: float, label: str = "coef", fine: bool = False
) -> Table:
    """Lay out a `summary_frame`. With ``fine``, small p-values keep their digits."""
    letter, errors = "t" if use_t else "z", frame["std_err"]
    return _table(
        ["", label, "std err", letter, f"P>|{letter}|", *_limits(alpha)],
        frame.index,
        rounded(frame["coef"], errors),
        rounded(errors, errors),
        [_fixed(value, 3) for value in frame["statistic"]],
        [pvalue(value) if fine else _fixed(value, 3) for value in frame["pvalue"]],
        rounded(frame["ci_lower"], errors, 3),
        rounded(frame["ci_upper"], errors, 3),
    )


def _method(setup: Setup) -> str:
    return _METHODS.get(setup.method) or _UNPENALISED.get(setup.kind, "Maximum Likelihood")


def _facts(setup: Setup) -> tuple[list[tuple[str, str]], list[tuple[str, str]], list[str]]:
    """Return the model's facts, the counts and the notes that fits and scans share."""
    name, notes = setup.endog_name, list(setup.notes)
    if len(name) > _LONGEST:
        name, notes = name[: _LONGEST - 3] + "...", [f"The outcome is {name}.", *notes]
    facts = [("Dep. Variable", name), ("Model", _MODELS[setup.kind]), ("Method", _method(setup))]
    if setup.method != "ols":
        shape = "" if setup.penalty_type == "lasso" else f" ({setup.penalty_type.upper()})"
        facts += [("Tuning", setup.tuning), ("Penalty", figure(setup.penalty) + shape)]
    if setup.kind not in _RATIOS and setup.sigma:
        facts.append(("Noise sd (sigma)", figure(setup.sigma)))
    facts.append(("Covariance Type", setup.cov_type))
    counts = [("No. Observations", f"{setup.nobs}"), ("Rows dropped", f"{setup.dropped}")]
    return facts, counts, notes


def _title(setup: Setup, what: str) -> str:
    if setup.method == "ols" and setup.kind in _RATIOS:
        return f"{_MODELS[setup.kind]} {what}"
    return f"{'CLasso' if setup.method == 'classo' else _method(setup)} {what}"


def _offered(record: FitRecord) -> int:
    return len(record.column_names) - record.basis.size


def fit_summary(
    record: FitRecord, frame: pd.DataFrame, ratios: pd.DataFrame | None, alpha: float, said: list
) -> Summary:
    setup = record.setup
    facts, counts, notes = _facts(setup)
    counts.append(("Df Residuals", f"{record.df_resid:.0f}"))
    if setup.use_t and record.df_inference != record.df_resid:
        counts.append(("Df for t and F", f"{record.df_inference:.0f}"))
    if setup.method != "ols":
        counts.append(("Controls offered", f"{_offered(record)}"))
        counts.append(("Controls selected", f"{record.selected.size}"))
    elif _offered(record):
        counts.append(("Controls", f"{_offered(record)}"))
    if setup.method != "ols" or setup.kind in _RATIOS or not record.converged:
        counts.append(("Converged", "yes" if record.converged else "NO"))
        counts.append(("Iterations", f"{len(record.history) - 1}"))
    tables = [coefficients(frame, setup.use_t, alpha)]
    if ratios is not None:
        columns = (map(figure, ratios[column]) for column in ratios)
        tables.append(_table(["", _RATIOS[setup.kind], *_limits(alpha)], ratios.index, *columns))
    if record.first_stage is not None:
        strengths = ("exogenous" if math.isinf(f) else _fixed(f, 2) for f in record.first_stage)
        tables.append(_table(["", "first-stage F"], record.names, strengths))
    return Summary(_title(setup, "Regression Results"), facts, tables, notes + said, counts=counts)


def scan_summary(
    record: ScanRecord, frame: pd.DataFrame, holm: pd.Series, top: int, alpha: float, said: list
) -> Summary:
    setup = record.setup
    facts, counts, notes = _facts(setup)
    tested = int(frame["pvalue"].notna().sum())
    counts += [
        ("Columns", f"{record.columns}"),
        ("Targets tested", f"{tested}"),
        ("Not testable", f"{len(frame) - tested}"),
        (f"p < {alpha:g}", f"{(frame['pvalue'] < alpha).sum()}"),
        (f"Holm p < {alpha:g}", f"{(holm < alpha).sum()}"),
    ]
    order = frame["pvalue"].to_numpy().argsort(kind="stable")[: min(top, tested)]
    header, rows = coefficients(frame.iloc[order], setup.use_t, alpha, fine=True)
    rows = [[*row, pvalue(p)] for row, p in zip(rows, holm.iloc[order], strict=True)]
    shown = f"The {len(rows)} smallest p-values are shown. " * (1 < len(rows) < tested)
    shown = "The smallest p-value is shown. " if len(rows) == 1 < tested else shown
    tables = [Table([*header, "Holm p"], rows)] if rows else []
    caption, title = shown + "summary_frame() has every row.", _title(setup, "Scan Results")
    return Summary(title, facts, tables, notes + said, counts=counts, caption=caption)


def comparison(table: pd.DataFrame) -> Summary:
    """Lay out a table that is indexed by target and method."""
    targets, methods = (table.index.get_level_values(level) for level in ("target", "method"))
    errors = table["std_err"]
    laid = _table(
        ["", "method", "coef", "std err", "p-value", "lower", "upper"],
        targets,
        methods,
        rounded(table["coef"], errors),
        rounded(errors, errors),
        [_fixed(value, 3) for value in table["pvalue"]],
        rounded(table["ci_lower"], errors, 3),
        rounded(table["ci_upper"], errors, 3),
    )
    tunings = dict(zip(methods, table["tuning"], strict=True))
    caption = ", ".join(f"{tuning} for {method}" for method, tuning in tunings.items())
    caption = f"Tuning: {caption}."
    return Summary("Comparison of Methods", [], [laid], [], caption=caption, grouped=True)


def brief(record: FitRecord, frame: pd.DataFrame, most: int) -> Summary:
    """Return the first rows alone, for showing a result at a prompt or in a notebook."""
    setup = record.setup
    parts = [f"{setup.nobs:,} rows"]
    if setup.method != "ols":
        parts.append(f"{record.selected.size:,} of {_offered(record):,} controls selected")
    parts += [f"{setup.cov_type} errors", *["NOT converged"] * (not record.converged)]
    rest = f" The first {most} of {len(frame):,} targets are shown." if len(frame) > most else ""
    caption = f"{', '.join(parts)}.{rest} See summary()."
    table = coefficients(frame.iloc[:most], setup.use_t, 0.05)
    return Summary(_title(setup, f"fit of {setup.endog_name}"), [], [table], [], caption=caption)
