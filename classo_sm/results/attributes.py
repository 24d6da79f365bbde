"""What one fit holds, under statsmodels' names and ours."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from .._typing import Floats
from ..exceptions import OptionError
from ..fitting.analysis import Analysis
from ..fitting.diagnostics import diagnose
from ..formula import Encoder
from ..records import Checks, FitRecord, Rows
from . import inverting
from .estimates import JointEstimates


class Attributes(JointEstimates):
    """The record of a fit, labelled; and the way back to its data."""

    def __init__(
        self,
        record: FitRecord,
        encoder: Encoder,
        analysis: Analysis | Callable[[EvalEnvironment | None], Analysis],
        checks: Checks | None = None,
        rows: Rows | Callable[[], Rows] | None = None,
    ) -> None:
        df = record.df_inference if record.setup.use_t else None
        super().__init__(record.names, record.params, np.sqrt(np.diag(record.cov)), df)
        self._record, self._encoder, self._analysis = record, encoder, analysis
        self._seed, self._kind = record.setup.seed, record.setup.kind
        self._known_checks, self._known_rows = checks, rows

    def _live(self, env: EvalEnvironment | None = None) -> Analysis:
        """Return the fit with its data. A loaded result solves it again on first need."""
        if not isinstance(self._analysis, Analysis):
            self._analysis = self._analysis(env)
        return self._analysis

    @property
    def _checks(self) -> Checks:
        if self._known_checks is None:
            self._known_checks = diagnose(self._live())
        return self._known_checks

    @property
    def _rows(self) -> Rows:
        rows = self._known_rows
        return self._live().rows if rows is None else rows if isinstance(rows, Rows) else rows()

    @property
    def model(self) -> Any:
        """The model's ``formula``, ``endog_names`` and ``exog_names``."""
        setup, names = self._record.setup, list(self._record.names)
        data = SimpleNamespace(param_names=names, cov_names=names)
        return SimpleNamespace(
            formula=setup.formula, endog_names=setup.endog_name, exog_names=names, data=data
        )

    @property
    def method(self) -> str:
        """The estimator: ``"ols"`` for a formula with no bar."""
        return self._record.setup.method

    @property
    def tuning(self) -> str:
        """How the penalties were chosen."""
        return self._record.setup.tuning

    @property
    def cov_type(self) -> str:
        """The covariance type in use."""
        return self._record.setup.cov_type

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._record.setup.nobs

    @property
    def df_resid(self) -> float:
        """Rows, less the targets, the unpenalised columns and the shared controls."""
        return self._record.df_resid

    @property
    def df_model(self) -> float:
        """What `df_resid` takes from the rows, less one for the intercept."""
        constant = "Intercept" in [*self._record.names, *self._record.unpenalised_names]
        return self.nobs - self.df_resid - (constant or bool(self._record.effects))

    @property
    def scale(self) -> float:
        """The noise variance behind the standard errors; 1 for logit and Poisson."""
        return self._record.scale

    @property
    def sigma(self) -> float:
        """The noise standard deviation that the penalty was chosen from."""
        return self._record.setup.sigma

    @property
    def penalty(self) -> float:
        """The outcome's penalty, for controls scaled to mean square 1."""
        return self._record.setup.penalty

    @property
    def converged(self) -> bool:
        """Whether every solver met its tolerance."""
        return self._record.converged

    @property
    def n_iter(self) -> int:
        """The number of steps that the targets took."""
        return len(self._record.history) - 1

    @property
    def history(self) -> pd.DataFrame:
        """The targets at each step, beginning with the Lasso's own estimate."""
        return pd.DataFrame(self._record.history, columns=self._index, copy=True)

    @property
    def selected(self) -> list[str]:
        """The names of the controls that the outcome's Lasso selected."""
        return [self._record.column_names[j] for j in self._record.selected]

    @property
    def nuisance_params(self) -> pd.Series:
        """The intercept and every control's coefficient, in the data's units.

        Penalised ones are shrunken, and have no standard errors.
        """
        record = self._record
        controls = pd.Series(record.coef, record.column_names)
        controls = controls.iloc[np.setdiff1d(np.arange(record.coef.size), record.basis)]
        names = [*record.unpenalised_names, *controls.index]
        return pd.Series(np.concatenate([record.unpenalised, controls]), names)

    @property
    def resid(self) -> pd.Series:
        """The outcome less its fitted mean."""
        return pd.Series(self._rows.resid, self._rows.index, copy=True)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row used."""
        return pd.Series(self._rows.fitted, self._rows.index, copy=True)

    @property
    def target_resid(self) -> pd.DataFrame:
        """What the node-wise fits leave of the targets: the residual is orthogonal to it."""
        return pd.DataFrame(self._rows.target_resid, self._rows.index, self._index, copy=True)

    @property
    def first_stage(self) -> pd.Series:
        """Each target's first-stage F statistic, given the others; only with instruments."""
        if self._record.first_stage is None:
            raise AttributeError("Only a fit from classo.iv has a first stage.")
        return self._series(self._record.first_stage)

    def cov_params(self) -> pd.DataFrame:
        """Return the targets' covariance matrix.

        Returns
        -------
        pandas.DataFrame
        """
        return pd.DataFrame(self._record.cov, self._index, self._index, copy=True)

    def _correlation_root(self) -> Floats:
        sd = np.where(self._bse > 0, self._bse, 1.0)
        values, vectors = np.linalg.eigh(self._record.cov / np.outer(sd, sd))
        return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T

    def _inverted(self, alpha: float, bootstrap: bool) -> Floats:
        return inverting.limits(self._live(), alpha, bootstrap)

    def _penalised(self, what: str) -> Analysis:
        analysis = self._live()
        if not analysis.model.design.has_bar:
            raise OptionError(f"{what} needs penalised controls. Add them after '|'.")
        return analysis
