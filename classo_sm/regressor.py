"""The Constrained Lasso as a scikit-learn estimator."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ._typing import Floats
from .arrays import CLasso
from .docstrings import documented, examples
from .exceptions import OptionError, did_you_mean


@documented(examples.REGRESSOR)
class CLassoRegressor(RegressorMixin, BaseEstimator):
    """A scikit-learn regressor whose ``results_`` hold inference for some of the features.

    For an option that it does not take, call ``results_.fit``.

    Parameters
    ----------
    targets : int, str or sequence of them
        The features to make inference on, by position or name. The rest are penalised.
    fit_intercept : bool
        Add an unpenalised intercept.

    Attributes
    ----------
    results_ : Results
        Estimates, intervals and tests for the targets.
    coef_ : array of shape (n_features,)
        Every feature's coefficient. Those of the controls are shrunken.
    intercept_ : float

    Examples
    --------
    >>> model.results_.conf_int().round(2)
           0     1
    x3 -2.12 -1.75
    """

    def __init__(
        self,
        targets: Any = 0,
        *,
        fit_intercept: bool = True,
        method: str = "classo",
        tuning: str | None = None,
        penalty: float | None = None,
        node_penalty: float | None = None,
        penalty_type: str = "lasso",
        cov_type: str | None = None,
        seed: int = 0,
    ) -> None:
        self.targets = targets
        self.fit_intercept = fit_intercept
        self.method = method
        self.tuning = tuning
        self.penalty = penalty
        self.node_penalty = node_penalty
        self.penalty_type = penalty_type
        self.cov_type = cov_type
        self.seed = seed

    @documented(examples.REGRESSOR)
    def fit(self, X: Any, y: Any) -> CLassoRegressor:
        """Fit the model.

        Parameters
        ----------
        X : array, data frame or sparse matrix of shape (n, n_features)
            The targets and the controls.
        y : array of shape (n,)
            The outcome.

        Returns
        -------
        CLassoRegressor
            This estimator, now with ``results_``, ``coef_`` and ``intercept_``.

        Examples
        --------
        >>> model.results_.params.round(2).to_dict()
        {'x3': -1.94}
        """
        outcome = getattr(y, "name", None)
        X, y = validate_data(
            self, X, y, accept_sparse="csc", dtype=np.float64, y_numeric=True, ensure_min_samples=3
        )
        names = list(getattr(self, "feature_names_in_", [f"x{j}" for j in range(X.shape[1])]))
        chosen = self._positions(names)
        others = np.setdiff1d(np.arange(len(names)), chosen)
        outcome = outcome if isinstance(outcome, str) else "y"
        while outcome in names:
            outcome += "_"
        x = X[:, chosen].toarray() if sparse.issparse(X) else X[:, chosen]
        model = CLasso(
            pd.Series(y, name=outcome),
            pd.DataFrame(x, columns=[names[j] for j in chosen]),
            X[:, others],
            intercept=self.fit_intercept,
            control_names=[names[j] for j in others],
        )
        options = self.get_params()
        del options["targets"], options["fit_intercept"]
        self.results_ = model.fit(**options)
        nuisance = self.results_.nuisance_params.to_numpy()
        self.coef_ = np.empty(len(names))
        self.coef_[chosen] = self.results_.params
        self.coef_[others] = nuisance[int(self.fit_intercept) :]
        self.intercept_ = float(nuisance[0]) if self.fit_intercept else 0.0
        return self

    def _positions(self, names: list[str]) -> list[int]:
        positions = []
        for target in [self.targets] if np.ndim(self.targets) == 0 else self.targets:
            if isinstance(target, str) and target in names:
                positions.append(names.index(target))
            elif isinstance(target, Integral) and -len(names) <= int(target) < len(names):
                positions.append(int(target) % len(names))
            else:
                raise OptionError(
                    f"The target {target!r} is not among the {len(names)} feature(s)."
                    f"{did_you_mean(str(target), names)} Give a position; or, for names in a "
                    "Pipeline, call its set_output(transform='pandas')."
                )
        return positions

    @documented(examples.REGRESSOR)
    def predict(self, X: Any) -> Floats:
        """Return fitted values.

        Parameters
        ----------
        X : array, data frame or sparse matrix of shape (m, n_features)
            New rows, with the features that were fitted.

        Returns
        -------
        array of shape (m,)
            A fitted mean for each row.

        Examples
        --------
        >>> model.predict(X[:3]).round(1).tolist()
        [-1.4, 2.6, 5.9]
        """
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=["csr", "csc"], reset=False)
        return X @ self.coef_ + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
