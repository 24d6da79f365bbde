"""Fitted means for new rows, and their intervals."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from scipy import sparse

from .._typing import Bools, Floats, Ints
from ..core.families import FAMILIES
from ..core.inference import conformal
from ..core.tolerances import SAME_TIME
from ..exceptions import DataError, OptionError, listing, warn
from ..fitting import predicting
from ..fitting.checking import number
from ..fitting.coefficients import Coefficients
from ..fitting.predicting import Coded
from ..formula import Encoder
from ..formula.r_functions import days
from ..records import FitRecord
from .backing import (
    NO_DATA,
    Backing,
    NotAvailable,
    require_estimate,
    require_mean,
    require_unmatched,
)
from .estimates import critical_value, half_widths

_NO_MEAN = (
    "With penalised controls the mean has no interval: a row's combination of many coefficients "
    "is not sparse, and intervals for it did not cover. Read the interval for a new observation, "
    "or call effect() for a change in the targets."
)


@dataclass(frozen=True, kw_only=True)
class NewData:
    data: Any
    offset: Any
    exposure: Any
    env: EvalEnvironment


def code(
    record: FitRecord, encoder: Encoder, new: NewData, used: Ints
) -> tuple[Coded, pd.Index, Bools]:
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
    found = Coded(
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


def _predictor(record: FitRecord, rows: Coded, complete: Bools) -> Floats:
    return np.where(
        complete, rows.predictor(record.coef, record.unpenalised, record.effects), np.nan
    )


def predict(record: FitRecord, encoder: Encoder, new: NewData, linear: bool) -> pd.Series:
    require_estimate(record)
    require_unmatched(record)
    rows, index, complete = code(record, encoder, new, needed(record, encoder))
    values = _predictor(record, rows, complete)
    return pd.Series(values if linear else FAMILIES[record.setup.family].mean(values), index.copy())


def survival(record: FitRecord, encoder: Encoder, new: NewData, times: Any) -> pd.DataFrame:
    if record.baselines is None:
        raise OptionError("Only a Cox model has survival curves. Use predict().")
    if not record.baselines[0].size and record.follow_up is None:
        raise NotAvailable(NO_DATA)
    if times is None:
        times = np.unique(np.concatenate([x[0] for x in record.baselines]))
    try:
        times = days(pd.Series(list(times) if np.ndim(times) else [times])).to_numpy()
    except TypeError:
        times = np.full(1, np.nan)
    if np.isnan(times).any():
        raise OptionError("times must be a list of numbers, or of durations.")
    rows, index, complete = code(record, encoder, new, needed(record, encoder))
    steps = np.array(
        [
            np.append(0.0, totals)[np.searchsorted(at, times, "right")]
            for at, totals in record.baselines
        ]
    )
    strata = rows.absorbed[0] if rows.absorbed else np.zeros(len(index), np.int64)
    curves = np.exp(-steps[strata].T * np.exp(_predictor(record, rows, complete)))
    if record.follow_up is not None:
        ends = record.follow_up[strata]
        curves[late := times[:, None] > ends + SAME_TIME * np.abs(ends)] = np.nan
        if late.any():
            warn(
                f"Nobody was followed past {ends[late.any(axis=0)].min():g}, so survival after "
                "that is unknown, and NaN."
            )
    return pd.DataFrame(curves, pd.Index(times, name="time"), index.copy())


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


class Prediction:
    """Predictions with their intervals, from `Results.get_prediction`."""

    def __init__(
        self,
        record: FitRecord,
        index: pd.Index,
        eta: Floats,
        errors: Floats | None,
        observed: Callable[[float], Floats] | None,
    ) -> None:
        """``errors`` are ``eta``'s, over their df. ``observed`` gives an observation's limits."""
        self._family, self._index = FAMILIES[record.setup.family], index
        self._errors = None if errors is None else errors[0]
        self._df = np.inf if errors is None else errors[1]
        self._eta, self._observed = eta, observed

    @property
    def predicted(self) -> Floats:
        """The fitted means."""
        return self._family.mean(self._eta).copy()

    @property
    def se(self) -> Floats:
        """Their standard errors; only for a fit with no penalty."""
        if self._errors is None:
            raise NotAvailable(_NO_MEAN)
        return self._errors * self._family.mean_derivatives(self._eta)[0]

    predicted_mean, se_mean = predicted, se

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Floats:
        """Return lower and upper limits, a row for each prediction.

        Parameters
        ----------
        obs : bool
            For a new observation, rather than for the mean.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        numpy.ndarray
        """
        alpha = number("alpha", alpha, below=1.0)
        if obs and self._observed is None:
            raise OptionError(f"This {self._family.noun} fit has no interval for an observation.")
        if obs and self._observed is not None:
            return self._observed(alpha)
        if self._errors is None:
            raise OptionError(_NO_MEAN)
        reach = half_widths(alpha, self._df, self._errors)
        return self._family.mean(np.column_stack([self._eta - reach, self._eta + reach]))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the predictions and whichever intervals the fit has, in statsmodels' columns.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            For a linear model ``mean``, ``mean_se``, ``mean_ci_lower``, ``mean_ci_upper``,
            ``obs_ci_lower`` and ``obs_ci_upper``. Other models call the first four ``predicted``,
            ``se``, ``ci_lower`` and ``ci_upper``. With penalised controls, the mean has no error
            or interval.
        """
        linear = self._family.linear
        names = (
            ("mean", "mean_se", "mean_ci_lower", "mean_ci_upper")
            if linear
            else ("predicted", "se", "ci_lower", "ci_upper")
        )
        columns = {names[0]: self.predicted}
        if self._errors is not None:
            columns |= zip(names[1:], (self.se, *self.conf_int(False, alpha).T), strict=True)
        if self._observed is not None:
            columns |= zip(
                ("obs_ci_lower", "obs_ci_upper"), self.conf_int(True, alpha).T, strict=True
            )
        return pd.DataFrame(columns, self._index.copy())

    def __repr__(self) -> str:
        table = repr(self.summary_frame())
        return f"{table}\n{textwrap.fill(_NO_MEAN, 80)}" if self._errors is None else table


def with_intervals(
    record: FitRecord, encoder: Encoder, backing: Backing, new: NewData, weights: Any
) -> Prediction:
    analysis, family = backing.analysis(new.env), FAMILIES[record.setup.family]
    require_mean(record)
    if not record.converged:
        raise DataError("The fit did not converge, so its predictions have no intervals.")
    design = analysis.model.design
    folds = None if analysis.unpenalised or family.binary else backing.folds()
    if new.data is None:
        rows, index = predicting.coded(predicting.rebuilt(analysis)), design.index
        complete = np.ones(len(index), bool)
        weights = design.weights if weights is None else weights
    else:
        used = needed(record, encoder, folds.fits if folds else ())
        rows, index, complete = code(record, encoder, new, used)
    eta, spread = _predictor(record, rows, complete), _spread(weights, len(index))
    if analysis.unpenalised:
        errors = np.where(complete, predicting.predictor_errors(analysis, rows), np.nan)
        df = record.df_inference if record.setup.use_t else np.inf
        reach = np.hypot(errors[0], analysis.noise_sd * spread)

        def normal(alpha: float) -> Floats:
            return eta[:, None] + np.outer(critical_value(alpha, df) * reach, [-1, 1])

        return Prediction(record, index, eta, errors, normal if family.linear else None)
    if folds is None:
        return Prediction(record, index, eta, None, None)
    means = [family.mean(rows.predictor(x.columns, x.unpenalised, x.effects)) for x in folds.fits]
    scaled = folds.errors
    if weights is not None and design.weights is not None:
        scaled = scaled * np.sqrt(design.weights)

    def crossed(alpha: float) -> Floats:
        found = conformal.limits(np.column_stack(means), folds.fold, scaled, spread, alpha)
        if np.isinf(found).any():
            warn(f"{scaled.size} rows are too few for that level, so the limits are infinite.")
        found = found if family.linear else found.clip(0)
        return np.where(complete[:, None], found, np.nan)

    return Prediction(record, index, eta, None, crossed)


def _spread(weights: Any, size: int) -> Floats:
    """Return each new row's noise, as a multiple of that of a row of weight 1."""
    try:
        found = np.broadcast_to(np.asarray(1.0 if weights is None else weights, float), size)
    except (TypeError, ValueError):
        found = np.zeros(1)
    if not (found > 0).all():
        raise OptionError(f"weights must be {size:,} positive numbers, one for each new row.")
    return found**-0.5
