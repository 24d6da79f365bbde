"""Code new rows in a fit's columns, and predict them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from scipy import sparse

from ..._typing import Bools, Floats, Ints
from ...core.families import FAMILIES
from ...exceptions import DataError, OptionError, listing, warn
from ...formula import Encoder
from ...model.coefficients import Coefficients
from ...model.records import FitRecord
from ...options.signatures import CALLER
from .errors import CodedRows


@dataclass(frozen=True, kw_only=True)
class NewData:
    data: Any
    offset: Any
    exposure: Any
    env: EvalEnvironment


def code(
    record: FitRecord, encoder: Encoder, new: NewData, used: Ints
) -> tuple[CodedRows, pd.Index, Bools]:
    """Return the rows in the columns ``used``, their labels, and which are complete."""
    data, appended = new.data, None
    own = encoder.columns.size
    if record.array_targets is not None:
        data, appended = _split(record, record.array_targets, data)
    rows = encoder.transform(
        data, used[used < own], offset=new.offset, exposure=new.exposure, env=new.env
    )
    columns, complete = rows.columns, rows.complete
    if appended is not None:
        appended = appended[:, used[used >= own] - own]
        if sparse.issparse(appended):
            columns = sparse.hstack([columns, appended], format="csr")
        else:
            columns = np.hstack([columns, appended])
        complete = complete & ~np.isnan(columns @ np.ones(used.size))
    if lacking := int((~complete).sum()):
        warn(f"{lacking:,} new row(s) lack a value that the model needs, so they predict NaN.")
    offset = 0.0 if rows.offset is None else rows.offset
    if FAMILIES[record.setup.family].censored and (eventless := np.isinf(offset).sum()):
        raise DataError(
            f"{eventless:,} new row(s) lie in a stratum of "
            f"{listing([repr(x.factor.text) for x in encoder.absorbed[0].recipes])} that had no "
            "event, and so has no baseline hazard. Drop those rows, or merge small strata."
        )
    found = CodedRows(
        columns=columns,
        used=used,
        unpenalised=rows.unpenalised,
        absorbed=rows.absorbed,
        offset=offset,
    )
    return found, rows.index, complete


def needed(record: FitRecord, encoder: Encoder, others: Sequence[Coefficients] = ()) -> Ints:
    # Factors are read even when unselected, so that an unseen level never passes unnoticed.
    fitted = (np.flatnonzero(x) for x in (record.coef, *(other.columns for other in others)))
    return np.unique(np.concatenate([*fitted, record.basis, encoder.factor_columns()]))


def linear_predictor(record: FitRecord, rows: CodedRows, complete: Bools) -> Floats:
    return np.where(
        complete, rows.predictor(record.coef, record.unpenalised, record.effects), np.nan
    )


def predict(record: FitRecord, encoder: Encoder, new: NewData, linear: bool) -> pd.Series:
    record.require_estimate()
    rows, index, complete = code(record, encoder, new, needed(record, encoder))
    values = linear_predictor(record, rows, complete)
    return pd.Series(values if linear else FAMILIES[record.setup.family].mean(values), index.copy())


def _split(record: FitRecord, names: list[str], data: Any) -> tuple[pd.DataFrame, Any]:
    """Read ``(targets, controls)``, or one matrix with the targets first."""
    d, p = len(names), len(record.column_names) - len(names)
    shape = f"Pass (targets, controls) with {d} and {p} columns, or one matrix with {d + p}."
    others = list(record.column_names[d:])
    unnamed = {
        name
        for letter, given in (("x", names), ("z", others))
        for at, name in enumerate(given, 1)
        if name == f"{letter}{at}"
    }
    try:
        if isinstance(data, tuple):
            targets, controls = data
            targets, controls = (
                _by_name(targets, names, unnamed),
                _by_name(controls, others, unnamed),
            )
            index = targets.index if isinstance(targets, pd.Series | pd.DataFrame) else None
        else:
            data = _by_name(data, [*names, *others], unnamed)
            index = data.index if isinstance(data, pd.DataFrame) else None
            data = data.tocsc() if sparse.issparse(data) else np.atleast_2d(np.asarray(data, float))
            targets, controls = data[:, :d], data[:, d:]
        targets = np.asarray(targets.toarray() if sparse.issparse(targets) else targets, float)
        targets = targets[:, None] if targets.ndim == 1 else targets
        controls = (
            sparse.csc_matrix(controls)
            if sparse.issparse(controls)
            else np.asarray(controls, float)
        )
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(f"The new data are not numeric arrays ({error}). {shape}") from None
    if targets.shape[1:] != (d,) or controls.shape != (len(targets), p):
        raise DataError(f"The new data do not have the fit's shape. {shape}")
    return pd.DataFrame(targets, index, names), controls


def _by_name(data: Any, names: list[str], unnamed: set[str]) -> Any:
    """Return a frame's columns by the fit's names. Position serves where either side has none."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        return data
    labels = list(data.columns) if data.ndim == 2 else [data.name]
    if not (lacking := [name for name in names if name not in labels]):
        return data[names] if data.ndim == 2 else data
    if len(labels) == len(names) and any(
        isinstance(label, str) and label != name and (label in names or name not in unnamed)
        for name, label in zip(names, labels, strict=True)
    ):
        raise DataError(
            f"The new columns lack {listing([repr(name) for name in lacking])}. Give them the "
            "fit's names; or to match them by position, pass .to_numpy()."
        )
    return data


def new_data(exog: Any, offset: Any, exposure: Any) -> NewData:
    if exog is None and (offset is not None or exposure is not None):
        raise OptionError("offset= and exposure= belong to new rows. Pass those too.")
    return NewData(data=exog, offset=offset, exposure=exposure, env=EvalEnvironment.capture(CALLER))
