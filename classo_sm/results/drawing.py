"""Gather the numbers for each figure of one fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import plots
from ..exceptions import FormulaError, OptionError, did_you_mean, listing
from ..fitting.options import choice
from . import inverting
from .attributes import Attributes
from .estimates import critical_value


class Drawing(Attributes):
    """The plot methods of `Results`."""

    def plot(self, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw the estimates with their intervals.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.estimates(self.summary_frame(alpha), alpha, ax)

    def plot_trace(self, target: str | None = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw the alternating iterates, from the Lasso's estimate to the final interval.

        Parameters
        ----------
        target : str, optional
            By default the first.
        alpha : float
            One minus the confidence level.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        j, analysis = self._position(target), self._penalised("plot_trace()")
        if analysis.settings.method not in ("classo", "up"):
            raise OptionError(f"method={self.method!r} has no iterates to draw. Use 'classo'.")
        traced = analysis.under(analysis.options.changed({"solver": "alternating"}))
        iterates = traced.fit.history[:, j] / traced.targets.scales[j]
        low, high = self.conf_int(alpha).iloc[j]
        settings = analysis.settings
        plain = (self._kind, settings.method, settings.penalty_type) == ("ols", "classo", "lasso")
        first = "De-sparsified step" if plain else "First step"
        return plots.trace(self._index[j], iterates, self._params[j], (low, high), alpha, first, ax)

    def plot_score(self, target: str | None = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw the constraint against the coefficient, with its root and the score interval.

        Parameters
        ----------
        target : str, optional
            By default the first.
        alpha : float
            One minus the confidence level.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        j, analysis = self._position(target), self._live()
        inverting.require_score(analysis, bootstrap=False)
        critical, root = float(critical_value(alpha, self._df)), self._params[j]
        pieces = analysis.accepted(j, alpha, bootstrap=False)
        ends = np.abs(np.ravel(pieces) - root)
        reach = 1.6 * ends[np.isfinite(ends)].max(initial=critical * self._bse[j])
        grid, profile = root + np.linspace(-reach, reach, 81), analysis.profile(j)
        with analysis.model.explaining(analysis.terms):
            curve = np.array([profile.statistic(v) for v in grid * analysis.targets.scales[j]])
        return plots.score(self._index[j], grid, curve, critical, root, pieces, alpha, ax)

    def plot_resid(self, kind: str = "fitted", ax: Any = None) -> Any:
        """Draw the residuals.

        Parameters
        ----------
        kind : {"fitted", "qq"}
            Against the fitted values, or against normal quantiles.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if choice("kind", kind, ("fitted", "qq")) == "qq":
            return plots.residual_quantiles(self._rows.resid, ax)
        return plots.residuals(self._rows.fitted, self._rows.resid, ax)

    def _position(self, target: str | None) -> int:
        names = self._record.names
        if target is not None and target not in names:
            raise FormulaError(
                f"{target!r} is not a target.{did_you_mean(str(target), names)} "
                f"The targets are {listing([repr(name) for name in names])}."
            )
        return 0 if target is None else names.index(target)
