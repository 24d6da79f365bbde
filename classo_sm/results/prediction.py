"""Fitted means for new rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from scipy import sparse

from ..core.families import FAMILIES
from ..exceptions import DataError, warn
from ..formula import Encoder
from ..records import FitRecord


def predict(
    record: FitRecord,
    encoder: Encoder,
    data: Any,
    linear: bool,
    offset: Any,
    exposure: Any,
    env: EvalEnvironment,
) -> pd.Series:
    coef, appended = record.coef, np.zeros(1)
    if record.array_targets is not None:
        data, controls = _split(record, record.array_targets, data)
        own = len(record.array_targets)
        coef, appended = coef[:own], np.asarray(controls @ coef[own:]).ravel()
    # Factors are read even when unselected, so that an unseen level never passes unnoticed.
    used = np.union1d(np.flatnonzero(coef), np.union1d(record.basis, encoder.factor_columns()))
    rows = encoder.transform(data, used, offset=offset, exposure=exposure, env=env)
    values = rows.columns @ coef[used] + rows.unpenalised @ record.unpenalised + appended
    for effect, codes in zip(record.effects, rows.absorbed, strict=True):
        values += effect[codes]
    if rows.offset is not None:
        values += rows.offset
    values[~rows.complete] = np.nan
    if lacking := int(np.isnan(values).sum()):
        warn(f"{lacking:,} new row(s) lack a value that the model needs, so they predict NaN.")
    return pd.Series(values if linear else FAMILIES[record.setup.family].mean(values), rows.index)


def _split(record: FitRecord, names: list[str], data: Any) -> tuple[pd.DataFrame, Any]:
    """Read ``(targets, controls)``, or one matrix with the targets first."""
    d, p = len(names), len(record.column_names) - len(names)
    shape = f"Pass (targets, controls) with {d} and {p} columns, or one matrix with {d + p}."
    try:
        if isinstance(data, tuple):
            targets, controls = data
            index = targets.index if isinstance(targets, pd.Series | pd.DataFrame) else None
        else:
            index = data.index if isinstance(data, pd.DataFrame) else None
            data = data.tocsc() if sparse.issparse(data) else np.atleast_2d(np.asarray(data, float))
            targets, controls = data[:, :d], data[:, d:]
        targets = np.asarray(targets.toarray() if sparse.issparse(targets) else targets, float)
        targets = targets[:, None] if targets.ndim == 1 else targets
        controls = controls if sparse.issparse(controls) else np.asarray(controls, float)
    except (TypeError, ValueError) as error:
        raise DataError(f"The new data are not numeric arrays ({error}). {shape}") from None
    if targets.shape[1:] != (d,) or controls.shape != (len(targets), p):
        raise DataError(f"The new data do not have the fit's shape. {shape}")
    return pd.DataFrame(targets, index, names), controls


def link(record: FitRecord, means: pd.Series) -> pd.Series:
    """Return the linear predictor that gives these means."""
    return pd.Series(FAMILIES[record.setup.family].link(means.to_numpy(copy=True)), means.index)
