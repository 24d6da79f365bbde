"""The results of one fit."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from statsmodels.base.wrapper import ResultsWrapper

from .. import saving
from ..exceptions import OptionError
from ..fitting.analysis import Analysis
from ..fitting.options import choice, flag, number
from . import layout, prediction
from .drawing import Drawing
from .margins import Margins
from .summary import Summary
from .tables import Comparison, Sensitivity, stacked
from .testing import Testing

STRETCHES = tuple(round(2 ** (k / 4), 3) for k in range(-4, 5))
_MOST_SHOWN = 20


class Results(Testing, Drawing, ResultsWrapper):
    """Estimates, tests and intervals for the targets of one fit.

    `ols`, `logit`, `poisson`, `iv`, `CLasso.fit` and `load` return these. Names that
    statsmodels also has mean the same here, for the targets alone.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(100, 500, seed=1)
    >>> res = classo.ols("y ~ x3 + x7 | .", data=df)
    >>> list(res.params.index), res.converged
    (['x3', 'x7'], True)
    >>> res.fit(cov_type="HC3").cov_type
    'HC3'
    """

    # Table makers such as Stargazer recognise statsmodels' wrapper by its class. Nothing is
    # wrapped here, so its way of finding attributes is not wanted.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    def fit(self, **changes: Any) -> Results:
        """Return the results under changed options.

        Nothing is solved again when only the covariance changes, unless naming other
        clusters changes the rows, or what ``.`` stands for.

        Parameters
        ----------
        **changes
            Any options of `ols`.

        Returns
        -------
        Results
        """
        if not changes:
            return self
        env = EvalEnvironment.capture(1)
        analysis = self._live(env)
        options = analysis.options.changed(changes, analysis.model.design.has_bar)
        return present(analysis.under(options, env))

    def predict(
        self, exog: Any = None, *, which: str = "mean", offset: Any = None, exposure: Any = None
    ) -> pd.Series:
        """Return fitted means for new rows.

        Parameters
        ----------
        exog : data frame, dict or arrays, optional
            The new rows; by default, those fitted. After `CLasso`, pass ``(targets, controls)``.
            A row that lacks a needed value gives NaN, with a warning.
        which : {"mean", "linear"}
            For logit and Poisson, ``"linear"`` gives the linear predictor.
        offset, exposure : array or number, optional
            Needed when the fit had them as arrays rather than as columns.

        Returns
        -------
        pandas.Series
        """
        linear = choice("which", which, ("mean", "linear")) == "linear"
        if exog is None:
            if offset is not None or exposure is not None:
                raise OptionError("offset= and exposure= belong to new rows. Pass those too.")
            return prediction.link(self._record, self.fittedvalues) if linear else self.fittedvalues
        env = EvalEnvironment.capture(1)
        return prediction.predict(self._record, self._encoder, exog, linear, offset, exposure, env)

    def get_margeff(self, at: str = "overall", method: str = "dydx") -> Margins:
        """Return the targets' average marginal effects in a logit or Poisson model.

        Parameters
        ----------
        at : {"overall"}
            The effect is averaged over the rows.
        method : {"dydx"}
            The effect is the derivative of the mean.

        Returns
        -------
        Margins
        """
        choice("at", at, ("overall",))
        choice("method", method, ("dydx",))
        if self._record.margins is None:
            raise OptionError("A linear model's marginal effects are its params. Read those.")
        slopes = self._index != "Intercept"
        effects, errors = self._record.margins[:, slopes]
        return Margins(self._index[slopes], effects, errors, self._df)

    def compare(self, methods: Sequence[str] | None = None, alpha: float = 0.05) -> Comparison:
        """Put other methods' estimates beside each other.

        Each has its own default tuning and covariance, unless this fit named one.

        Parameters
        ----------
        methods : sequence of str, optional
            From ``"classo"``, ``"ds"``, ``"up"``, ``"double_selection"``, ``"ols"`` (on all the
            controls) and the naive ``"post_lasso"``. By default ``("classo", "ds")``, or with
            instruments ``("classo", "double_selection")``.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Comparison
        """
        analysis = self._penalised("compare()")
        if methods is None:
            methods = ("classo", "double_selection" if self._kind == "iv" else "ds")
        frames = {}
        for method in [methods] if isinstance(methods, str) else methods:
            other = analysis.under(analysis.options.changed({"method": method}))
            res = present(other, f"method={method!r}: ") if other.fit is not analysis.fit else self
            frames[res.method] = frame = res.summary_frame(alpha)
            frame.insert(0, "tuning", res.tuning)
        if not frames:
            raise OptionError("Name at least one method, as in methods=('classo', 'ds').")
        return Comparison(stacked(frames, "method"))

    def sensitivity(self, factors: Sequence[float] = STRETCHES, alpha: float = 0.05) -> Sensitivity:
        """Refit with both penalties multiplied by each of several factors.

        An estimate that drifts one way as the penalties fall suggests many small confounders.

        Parameters
        ----------
        factors : sequence of float
            By default nine, from a half to two.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Sensitivity
        """
        analysis, frames = self._penalised("sensitivity()"), {}
        for factor in checked_factors(factors):
            other = analysis.stretched(factor)
            if not other.fit.converged:
                other.give_warnings(f"At {factor:g} times the penalties: ")
            res = Results(other.record, self._encoder, other)
            frames[factor] = frame = res.summary_frame(alpha)
            frame.insert(0, "n_selected", len(res.selected))
            frame.insert(0, "penalty", res.penalty)
        return Sensitivity(stacked(frames, "factor"))

    def diagnostics(self) -> pd.DataFrame:
        """Measure how well the data identify each target, and check sparsity.

        Returns
        -------
        pandas.DataFrame
            A row for each target. ``variance_left`` is its share of variance that the controls
            leave; ``n_explaining`` counts those controls, and ``explained_by`` lists the ten
            strongest. ``slope_share`` (near 0 or negative is bad) and ``condition`` describe the
            constraint's slope J. ``n_selected`` stands against ``nobs``. A small
            ``sparsity_pvalue`` points to many small confounders, and ``sparsity_doubted`` says
            whether the summary has a note of it.
        """
        return pd.DataFrame(self._checks.table, index=self._index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the printed summary, with a note for anything that gives cause for doubt.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
        """
        ratios = self.ratios(alpha) if self._kind in ("logit", "poisson") else None
        frame, said = self.summary_frame(alpha), self._checks.notes
        return layout.fit_summary(self._record, frame, ratios, alpha, said)

    def save(self, path: str | os.PathLike[str], *, include_data: bool = False) -> None:
        """Write the results to a file that `load` opens, in this release and every later one.

        Parameters
        ----------
        path : path
            The file is replaced whole or not at all.
        include_data : bool
            Keep the data too. Refits, score intervals and residuals need them.
        """
        data = (self._live(), self._rows) if flag("include_data", include_data) else None
        saving.write_fit(path, self._record, self._encoder, self._checks, data)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Refuse to unpickle, as statsmodels' method of this name would. Use `classo_sm.load`."""
        raise OptionError("Open saved results with classo_sm.load(path), which runs no code.")

    def _brief(self) -> Summary:
        return layout.brief(self._record, self.summary_frame(), _MOST_SHOWN)

    def __repr__(self) -> str:
        return self._brief().as_text()

    def _repr_html_(self) -> str:
        return self._brief().as_html()


def present(analysis: Analysis, prefix: str = "") -> Results:
    """Give an analysis's warnings, and wrap it for the user."""
    analysis.give_warnings(prefix)
    return Results(analysis.record, analysis.model.encoder, analysis)


def checked_factors(factors: Sequence[float]) -> list[float]:
    if np.ndim(factors) != 1 or len(factors) == 0:
        raise OptionError("factors must be a list of multiples, such as [0.5, 1, 2].")
    return [number("Each factor", factor) for factor in factors]
