"""The methods of `Results` that draw."""

from __future__ import annotations

from typing import Any

from .. import plots
from ..fitting.checking import choice
from ..records import FitRecord
from . import drawing, hypotheses
from .backing import Backing
from .estimates import Estimates


class Figures(Estimates):
    _record: FitRecord
    _backing: Backing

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
        j = hypotheses.position(self._record, target)
        return drawing.trace(self._backing.penalised("plot_trace()"), self._record, j, alpha, ax)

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
        j = hypotheses.position(self._record, target)
        return drawing.score(self._backing.analysis(), self._record, j, alpha, ax)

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
            return plots.residual_quantiles(self._backing.rows().resid, ax)
        return plots.residuals(self._backing.rows().fitted, self._backing.rows().resid, ax)
