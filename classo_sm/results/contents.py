"""Decide what a summary shows."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.families import FAMILIES
from ..core.methods import METHODS, method_label
from ..exceptions import OptionError, span
from ..records import Checks, FitRecord, ScanRecord, Setup
from .rounding import figure, fixed, pvalue, rounded
from .summary import Cells, Summary

_LONGEST = 24
_ESTIMANDS = {
    "ate": "Average Treatment Effect",
    "att": "Average Effect on the Treated",
    "overlap": "Average Effect in the Overlap",
    "lato": "Local Average Effect in the Overlap",
    "late": "Local Average Treatment Effect",
    "latt": "Local Average Effect on the Treated",
}


def _table(header: list[str], names: Iterable[object], *columns: Iterable[str]) -> Cells:
    return Cells(header, [[str(name), *rest] for name, *rest in zip(names, *columns, strict=True)])


def limits(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def coefficients(
    frame: pd.DataFrame, use_t: bool, alpha: float, label: str = "coef", fine: bool = False
) -> Cells:
    """Lay out a `summary_frame`. With ``fine``, small p-values keep their digits."""
    letter, errors = "t" if use_t else "z", frame["std_err"]
    untested = frame["pvalue"].isna() & np.isinf(frame["ci_upper"])
    pvalues = (pvalue(value) if fine else fixed(value, 3) for value in frame["pvalue"])
    return _table(
        ["", label, "std err", letter, f"P>|{letter}|", *limits(alpha)],
        frame.index,
        rounded(frame["coef"], errors),
        rounded(errors, errors),
        [fixed(value, 3) for value in frame["statistic"]],
        ["no test" if none else text for none, text in zip(untested, pvalues, strict=True)],
        rounded(frame["ci_lower"], errors, 3),
        rounded(frame["ci_upper"], errors, 3),
    )


class Described(NamedTuple):
    """How a summary names a fit."""

    model: str
    method: str
    title: str
    penalised: bool


def described(setup: Setup) -> Described:
    if setup.estimand:
        return Described(setup.estimand.upper(), "Doubly robust", _ESTIMANDS[setup.estimand], True)
    family, method, instrumented = FAMILIES[setup.family], METHODS[setup.method], setup.instrumented
    return Described(
        model="Instrumental" if instrumented else "Conditional " * setup.matched + family.label,
        method=method.description(family, instrumented),
        title=method.title(family, instrumented),
        penalised=method.penalised,
    )


def _facts(setup: Setup) -> tuple[list[tuple[str, str]], list[tuple[str, str]], list[str]]:
    """Return the model's facts, the counts and the notes that fits and scans share."""
    name, notes = setup.endog_name, list(setup.notes)
    if len(name) > _LONGEST:
        name, notes = name[: _LONGEST - 3] + "...", [f"The outcome is {name}.", *notes]
    family, named = FAMILIES[setup.family], described(setup)
    facts = [("Dep. Variable", name), ("Model", named.model), ("Method", named.method)]
    if setup.estimand:  # each of its fits has a penalty of its own
        facts.append(("Tuning", setup.tuning))
    elif named.penalised:
        shape = "" if setup.penalty_type == "lasso" else f" ({setup.penalty_type.upper()})"
        facts += [("Tuning", setup.tuning), ("Penalty", figure(setup.penalty) + shape)]
    if family.linear and setup.sigma:
        facts.append(("Noise sd (sigma)", figure(setup.sigma)))
    facts.append(("Covariance Type", setup.cov_type))
    counts = [("No. Observations", f"{setup.nobs}"), ("Rows dropped", f"{setup.dropped}")]
    return facts, counts, notes


def assumes_sparsity(setup: Setup) -> bool:
    """Whether a fit does, unless it took the dense X~."""
    return described(setup).penalised and setup.penalty != 0  # an average effect's is NaN


def _title(setup: Setup, what: str) -> str:
    return f"{described(setup).title} {what}"


def offered(record: FitRecord) -> int:
    return len(record.column_names) - record.basis.size


def renamed(record: FitRecord, yname: str | None, xname: Sequence[str] | None) -> FitRecord:
    names = record.names if xname is None else [str(name) for name in xname]
    if len(names) != len(record.names) or isinstance(xname, str):
        raise OptionError(
            f"xname must be a list of {len(record.names)} names, one for each target."
        )
    setup = replace(record.setup, endog_name=str(yname or record.setup.endog_name))
    return replace(record, names=names, setup=setup)


def fit_summary(
    record: FitRecord,
    frame: pd.DataFrame,
    alpha: float,
    checks: Checks,
    ratios: tuple[str, pd.DataFrame] | None,
    title: str | None,
    more: Sequence[Cells] = (),
) -> Summary:
    setup = record.setup
    family, method = FAMILIES[setup.family], described(setup)
    facts, counts, notes = _facts(setup)
    if record.events is not None:
        counts.insert(1, ("No. Events", f"{record.events}"))
    counts += [("Df Residuals", f"{record.df_resid:.0f}")] * (not setup.estimand)
    df = record.table_df[np.isfinite(record.table_df) & (record.table_df > 0)]
    if (df != record.df_resid).any():
        counts.append(("Df for t", span(df)))
    if method.penalised:
        counts.append(("Controls offered", f"{offered(record)}"))
        counts.append(("Controls selected", f"{record.selected.size}"))
    elif offered(record):
        counts.append(("Controls", f"{offered(record)}"))
    if method.penalised or not family.linear or not record.converged:
        counts.append(("Converged", "yes" if record.converged else "NO"))
        counts += [("Iterations", f"{len(record.history) - 1}")] * (not setup.estimand)
    tables = [coefficients(frame, record.use_t, alpha)]
    if ratios is not None:
        label, found = ratios
        columns = (map(figure, found[column]) for column in found)
        tables.append(_table(["", label, *limits(alpha)], record.names, *columns))
    tables += more
    if record.first_stage is not None and record.estimated:
        strengths = ("exogenous" if math.isinf(f) else fixed(f, 2) for f in record.first_stage)
        tables.append(_table(["", "first-stage F"], record.names, strengths))
    title = title or _title(setup, "Results" if setup.estimand else "Regression Results")
    notes = [checks.assumption] * bool(checks.assumption) + notes + checks.notes
    return Summary(title, facts, tables, notes, counts=counts)


def arm_means(means: pd.DataFrame, label: str) -> Cells:
    names = [arm if len(means) == 2 else f"{target}: {arm}" for target, arm in means.index]
    errors = means["std_err"]
    return _table(
        ["", label, "std err"], names, rounded(means["mean"], errors), rounded(errors, errors)
    )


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
    header, rows = coefficients(frame.iloc[order], record.use_t, alpha, fine=True)
    rows = [[*row, pvalue(p)] for row, p in zip(rows, holm.iloc[order], strict=True)]
    shown = f"The {len(rows)} smallest p-values are shown. " * (1 < len(rows) < tested)
    shown = "The smallest p-value is shown. " if len(rows) == 1 < tested else shown
    tables = [Cells([*header, "Holm p"], rows)] if rows else []
    caption, title = shown + "summary_frame() has every row.", _title(setup, "Scan Results")
    return Summary(title, facts, tables, notes + said, counts=counts, caption=caption)


def comparison(table: pd.DataFrame, notes: list[str]) -> Summary:
    """Lay out a table that is indexed by target and method."""
    targets, methods = (table.index.get_level_values(level) for level in ("target", "method"))
    errors, methods = table["std_err"], list(map(method_label, methods))
    laid = _table(
        ["", "method", "coef", "std err", "p-value", "lower", "upper"],
        targets,
        methods,
        rounded(table["coef"], errors),
        rounded(errors, errors),
        [fixed(value, 3) for value in table["pvalue"]],
        rounded(table["ci_lower"], errors, 3),
        rounded(table["ci_upper"], errors, 3),
    )
    tunings = dict(zip(methods, table["tuning"], strict=True))
    caption = ", ".join(f"{tuning} ({method})" for method, tuning in tunings.items())
    caption = f"Tuning: {caption}."
    return Summary("Comparison of Methods", [], [laid], notes, caption=caption, grouped=True)


def brief(record: FitRecord, frame: pd.DataFrame, most: int) -> Summary:
    """Return the first rows alone, for showing a result at a prompt or in a notebook."""
    setup = record.setup
    parts = [f"{setup.nobs:,} rows"]
    if described(setup).penalised:
        parts.append(f"{record.selected.size:,} of {offered(record):,} controls selected")
    parts += ["sparsity assumed"] * (assumes_sparsity(setup) and not record.dense)
    parts += [f"{setup.cov_type} errors", *["NOT converged"] * (not record.converged)]
    rest = f" The first {most} of {len(frame):,} targets are shown." if len(frame) > most else ""
    caption = f"{', '.join(parts)}.{rest} See summary()."
    table = coefficients(frame.iloc[:most], record.use_t, 0.05)
    return Summary(
        _title(setup, f"fit of {setup.endog_name}"),
        [],
        [table],
        setup.outcome_notes,
        caption=caption,
    )
