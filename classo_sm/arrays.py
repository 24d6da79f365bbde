"""Fit a model from arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .docstrings import documented
from .exceptions import DataError, listing
from .formula import Source
from .formula.appended import Appended
from .formula.table import spell
from .model.analysis import analyse
from .model.model import Model, refuse_named_columns
from .options.checking import flag
from .options.options import LINEAR, Options, family_named
from .options.signatures import Clusters, Column, given, other_keywords
from .regression.results import present
from .results.results import Results


def _refuse_others(options: dict[str, Any]) -> None:
    refuse_named_columns(Options(family=LINEAR).changed(options))


class CLasso:
    """The Constrained Lasso on arrays, in statsmodels' manner.

    Parameters
    ----------
    endog : array of shape (n,)
        The outcome.
    targets : array of shape (n,) or (n, d)
        The columns to make inference on.
    controls : array or SciPy sparse matrix of shape (n, p)
        The penalised columns. Sparse ones are never made dense.
    intercept : bool
        Add an unpenalised intercept. Do not pass a column of ones.
    family : {"gaussian", "logit", "probit", "poisson"}
        The model: that of `ols`, `logit`, `probit` or `poisson`.
    control_names : sequence of str, optional
        Names for the controls, which a sparse matrix cannot carry.

    Notes
    -----
    Series and data frames lend their names, and must share one index. Other columns are
    called ``y``, ``x1, x2 ...`` and ``z1, z2 ...``. A missing or infinite value is an error.

    Examples
    --------
    >>> import classo_sm as classo
    >>> data = classo.make_sparse_regression(100, 500, seed=1).to_numpy()
    >>> res = classo.CLasso(data[:, 0], data[:, 1:3], data[:, 3:]).fit()
    >>> list(res.params.index)
    ['x1', 'x2']
    """

    def __init__(
        self,
        endog: Any,
        targets: Any,
        controls: Any,
        *,
        intercept: bool = True,
        family: str = "gaussian",
        control_names: Sequence[str] | None = None,
    ) -> None:
        self._family = family_named(family, formula=False)
        y, (outcome, *extra) = _matrix(endog, "endog", "y")
        x, names = _matrix(
            targets.toarray() if sparse.issparse(targets) else targets, "targets", "x"
        )
        z, found = _matrix(controls, "controls", "z")
        control_names = found if control_names is None else [str(x) for x in control_names]
        if len(control_names) != len(found):
            raise DataError(f"control_names must have {len(found)} names, one for each control.")
        if extra or not names:
            raise DataError("endog must have one column, and targets at least one.")
        if not len(y) == len(x) == z.shape[0]:
            raise DataError(
                f"endog, targets and controls have {len(y)}, {len(x)} and {z.shape[0]} rows. "
                "Give them one row each for every observation."
            )
        everyone = pd.Index([outcome, *names, *control_names])
        if everyone.has_duplicates:
            twice = [repr(name) for name in everyone[everyone.duplicated()]]
            raise DataError(f"These names occur twice: {listing(twice)}. Keep each column once.")
        index = _common_index(endog, targets, controls)
        frame = pd.DataFrame(np.hstack([y, x]), index, [outcome, *names])
        terms, constant = " + ".join(map(spell, names)), int(flag("intercept", intercept))
        self._source = Source(f"{spell(outcome)} ~ {terms} | {constant}", frame)
        self._controls = z, control_names

    @documented()
    @other_keywords(_refuse_others)
    def fit(
        self,
        *,
        method: str = "classo",
        tuning: str | None = None,
        penalty: float | None = None,
        node_penalty: float | None = None,
        penalty_type: str = "lasso",
        solver: str = "newton",
        schedule: float = 0.0,
        maxiter: int = 1000,
        tol: float = 1e-8,
        seed: int = 0,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        cluster: Clusters | None = None,
        sampling_strata: Column | None = None,
        weights: Column | None = None,
        firth: bool | None = None,
        offset: Column | None = None,
        exposure: Column | None = None,
        subset: Column | None = None,
        missing: str | None = None,
    ) -> Results:
        """Fit the model.

        There is no formula, so ``cluster``, ``weights``, ``offset`` and ``exposure`` take arrays.

        Returns
        -------
        Results
            Those of the family's own function, such as `ols`.

        Examples
        --------
        >>> data = classo.make_sparse_regression(200, 50, "independent", seed=1).to_numpy()
        >>> classo.CLasso(data[:, 0], data[:, 1], data[:, 2:]).fit().params.round(2).to_dict()
        {'x1': 2.12}
        """
        checked = Options(family=self._family).changed(given(locals()))
        model = Model(self._source, checked, appended=Appended.sealed(*self._controls))
        return present(analyse(model, checked))


def _matrix(values: Any, argument: str, prefix: str) -> tuple[Any, list[str]]:
    """Return a finite two-dimensional float matrix, and its columns' names."""
    if isinstance(values, pd.Series):
        values = values.to_numpy(na_value=np.nan) if values.name is None else values.to_frame()
    labels = list(values.columns) if isinstance(values, pd.DataFrame) else []
    try:
        if sparse.issparse(values):
            matrix = sparse.csc_matrix(values, dtype=float)
        elif isinstance(values, pd.DataFrame):
            matrix = values.to_numpy(float, na_value=np.nan)
        else:
            matrix = np.asarray(values)
            matrix = matrix.astype(
                float, copy=False, casting="same_kind" if matrix.dtype != object else "unsafe"
            )
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{argument} must hold real numbers ({error}). For factors, use a formula."
        ) from None
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2:
        raise DataError(f"{argument} must have one or two dimensions, not {matrix.ndim}.")
    if not (labels and all(isinstance(label, str) for label in labels)):
        labels = [f"{prefix}{j + 1}" for j in range(matrix.shape[1])]
        labels = ["y"] if labels == ["y1"] else labels
    with np.errstate(invalid="ignore", over="ignore"):
        bad = np.flatnonzero(~np.isfinite(matrix.sum(axis=0)))
    if bad.size:
        raise DataError(
            f"{argument} has missing or infinite values in {listing([labels[j] for j in bad])}. "
            "Drop those rows, or use a formula, which drops incomplete rows and counts them."
        )
    return matrix, labels


def _common_index(*arguments: Any) -> pd.Index | None:
    indexes = [x.index for x in arguments if isinstance(x, pd.Series | pd.DataFrame)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise DataError("endog, targets and controls have different indexes. Align them first.")
    return indexes[0] if indexes else None
