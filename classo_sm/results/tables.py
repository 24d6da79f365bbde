"""Data frames that print whole, and know how to draw themselves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .. import plots

_MOST_ROWS = 60


class _Table(pd.DataFrame):
    """Whatever is derived from one of these is a plain data frame."""

    def __repr__(self) -> str:
        return self.to_string(max_rows=_MOST_ROWS, float_format=_rounded)

    def _repr_html_(self) -> str:
        return self.to_html(max_rows=_MOST_ROWS, float_format=_rounded)


def _rounded(value: float) -> str:
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e5 else f"{value:.2e}"


def stacked(frames: Mapping[Any, pd.DataFrame], level: str) -> pd.DataFrame:
    """Join tables that have a row for each target, keeping each target's rows together."""
    table = pd.concat(frames, names=[level, "target"]).swaplevel()
    order = pd.factorize(table.index.get_level_values("target"))[0].argsort(kind="stable")
    return table.iloc[order].drop(columns="statistic")


class Comparison(_Table):
    """A data frame of estimates by target and method, from `Results.compare`.

    Its columns are ``tuning``, ``coef``, ``std_err``, ``pvalue``, ``ci_lower``, ``ci_upper``.
    """

    def plot(self, ax: Any = None) -> Any:
        """Draw the methods' intervals side by side.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.comparison(self, ax)


class Sensitivity(_Table):
    """A data frame of estimates by target and multiple of the penalties.

    It comes from `Results.sensitivity`. Its columns are ``penalty``, ``n_selected`` (for a
    single fit), ``coef``, ``std_err``, ``pvalue``, ``ci_lower`` and ``ci_upper``.
    """

    def plot(self, ax: Any = None) -> Any:
        """Draw each estimate and its interval against the multiple of the penalties.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.sensitivity(self, ax)


class CoverageStudy(_Table):
    """A data frame with a row for each target and method, from `coverage_study`.

    Attributes
    ----------
    draws : pandas.DataFrame
        A row for each replication, method and target.
    """

    _metadata = ["draws"]
    draws: pd.DataFrame

    def plot(self, ax: Any = None) -> Any:
        """Draw the methods' sampling distributions around the truth.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.sampling_distributions(self.draws, ax)
