"""The methods of `Results` that ask what the fitted model says of some rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from ..exceptions import OptionError
from ..fitting.checking import choice
from ..fitting.signatures import CALLER
from ..formula import Encoder
from ..records import FitRecord
from . import effects, margins, prediction
from .backing import Backing, require_estimate
from .effects import Effect
from .margins import Margins
from .prediction import NewData, Prediction


class Predicting:
    _record: FitRecord
    _encoder: Encoder
    _backing: Backing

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
            For a binary or count outcome, ``"linear"`` gives the linear predictor. A Cox
            model's mean is the hazard, relative to that of the average row.
        offset, exposure : array or number, optional
            Needed when the fit had them as arrays rather than as columns.

        Returns
        -------
        pandas.Series
        """
        linear = choice("which", which, ("mean", "linear")) == "linear"
        new = _new_data(exog, offset, exposure)
        if exog is not None:
            return prediction.predict(self._record, self._encoder, new, linear)
        rows = self._backing.rows()
        if linear and rows.linear is None:
            rows = self._backing.analysis().rows
        if self._record.baselines is not None and not linear:
            return np.exp(self._by_row(rows.linear))
        return self._by_row(rows.linear if linear else rows.fitted)

    def predict_survival(self, exog: Any, times: Any = None, *, offset: Any = None) -> pd.DataFrame:
        """Return a Cox model's chance that each new row has had no event, by each time.

        Parameters
        ----------
        exog, offset
            As for `predict`.
        times : sequence of float, optional
            By default those of the events. After the last follow-up in its stratum, a curve is NaN.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each new row, so that ``plot()`` draws the curves.
        """
        new = _new_data(exog, offset, None)
        return prediction.survival(self._record, self._encoder, new, times)

    def get_prediction(
        self, exog: Any = None, *, weights: Any = None, offset: Any = None, exposure: Any = None
    ) -> Prediction:
        """Return predictions with their intervals.

        With no penalty these are statsmodels'. With penalised controls, a new observation gets the
        CV+ interval, which assumes no model and takes ten more fits; the mean gets none.

        Parameters
        ----------
        exog, offset, exposure
            As for `predict`.
        weights : array or number, optional
            The new rows' weights, which scale the noise in an observation's interval.

        Returns
        -------
        Prediction
            See its ``summary_frame()``.
        """
        new = _new_data(exog, offset, exposure)
        return prediction.with_intervals(self._record, self._encoder, self._backing, new, weights)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[Any, Any] | None = None,
        dummy: bool | None = None,
    ) -> Margins:
        """Return the effect on the fitted mean of each variable in the targets.

        A variable moves through every term that uses it, so ``d + d:t`` has one effect, of ``d``.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Average the effect over the rows, or take it at one such row.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative; or an elasticity, where "e" marks what is in logarithms.
        atexog : dict, optional
            Values to give some variables in every row, such as ``{"age": 40}``.
        dummy : bool, optional
            By default a factor or a boolean gives the change from its reference level: for a binary
            outcome, a difference in risk. True does the same for a number that is 0 or 1. False
            gives derivatives throughout, as statsmodels does.

        Returns
        -------
        Margins
        """
        request = margins.checked(at, method, atexog, dummy)
        found = margins.margins(self._record, self._backing, request)
        return Margins(found, request, self._record.setup.outcome_notes)

    def effect(
        self,
        variable: str,
        *,
        at: Any = None,
        ref: Any = None,
        by: str | None = None,
        alpha: float = 0.05,
    ) -> Effect:
        """Return the adjusted curve of a variable in the targets, or a factor's levels.

        Each row is a change in the linear predictor from the reference value.

        Parameters
        ----------
        variable : str
            A column, such as ``"age"`` for the target ``ns(age, 4)``.
        at : sequence, optional
            Its values. By default every level, or fifty points across a number's range.
        ref : optional
            By default the model's reference level, or a number's median.
        by : str, optional
            Another variable: there is a curve for each of its levels, or for its quartiles.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Effect
            A data frame, with its own ``plot()``.
        """
        return effects.effect(self._backing.analysis(), variable, at, ref, by, alpha)

    def _by_row(self, values: Any) -> pd.Series:
        require_estimate(self._record)
        return pd.Series(values, self._backing.rows().index.copy(), copy=True)


def _new_data(exog: Any, offset: Any, exposure: Any) -> NewData:
    if exog is None and (offset is not None or exposure is not None):
        raise OptionError("offset= and exposure= belong to new rows. Pass those too.")
    return NewData(data=exog, offset=offset, exposure=exposure, env=EvalEnvironment.capture(CALLER))
