"""Data frames that print whole, and know how to draw themselves."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from .. import plots
from ..core.methods import method_label
from ..exceptions import FormulaError, did_you_mean
from . import contents, rounding
from .summary import Summary, without_maths

Table = TypeVar("Table", bound="PrintedFrame")

_MOST_ROWS, _WIDTH = 60, 80
_LISTS = ("explained_by", "least_balanced")  # columns of names, which are printed below
_MOST_ACROSS = 4  # so few targets read best as columns
_IN_UNITS = (
    "coef std_err ci_lower ci_upper joint_lower joint_upper truth bias bias_se rmse rmse_se width "
    "width_se"
)


class PrintedFrame(pd.DataFrame):
    """Whatever is derived from one of these is a plain data frame."""

    _metadata = ["_notes"]
    _notes: Sequence[str] = ()  # printed under the table

    def _printed(self) -> pd.DataFrame:
        """Return a plain frame with the estimates and p-values rounded, as text."""
        frame = pd.DataFrame(self, copy=True)
        errors = frame.get("std_err", frame.get("rmse"))
        for name, values in self.select_dtypes(float).items():
            if name == "pvalue":
                frame[name] = [rounding.pvalue(value, 4) for value in values]
            elif name in _IN_UNITS.split() and errors is not None:
                frame[name] = rounding.rounded(values, errors)
        return frame

    def _below(self) -> Sequence[str]:
        return self._notes

    def __repr__(self) -> str:
        text = self._printed().to_string(
            max_rows=_MOST_ROWS, float_format=rounding.figure, line_width=_WIDTH - 2
        )
        lines = (line.rstrip() for line in text.splitlines())
        return "\n".join([*lines, *(textwrap.fill(note, _WIDTH) for note in self._below())])

    def _repr_html_(self) -> str:
        markup = self._printed().to_html(max_rows=_MOST_ROWS, float_format=rounding.figure)
        return without_maths(markup + "".join(f"<p>{html.escape(x)}</p>" for x in self._below()))


def noted(table: Table, notes: Sequence[str]) -> Table:
    table._notes = notes
    return table


def stacked(frames: Mapping[Any, pd.DataFrame], level: str) -> pd.DataFrame:
    """Join tables that have a row for each target, keeping each target's rows together."""
    table = pd.concat(frames, names=[level, "target"]).swaplevel()
    order = pd.factorize(table.index.get_level_values("target"))[0].argsort(kind="stable")
    return table.iloc[order].drop(columns="statistic")


class Comparison(PrintedFrame):
    """A data frame of estimates by target and method, from `Results.compare`.

    Its columns are ``tuning``, ``coef``, ``std_err``, ``pvalue``, ``ci_lower``, ``ci_upper``.
    """

    def _printed(self) -> pd.DataFrame:
        return super()._printed().rename(index=method_label, level="method")

    def summary(self) -> Summary:
        """Return the table in the look of a fit's summary, for text, HTML, LaTeX or CSV.

        Returns
        -------
        Summary
        """
        return contents.comparison(self, list(self._notes))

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


class Sensitivity(PrintedFrame):
    """A data frame of estimates by target and multiple of the penalties.

    It comes from `Results.sensitivity`. Its columns are ``penalty``, ``n_selected`` (for a
    single fit), ``coef``, ``std_err``, ``pvalue``, ``ci_lower`` and ``ci_upper``.
    """

    def plot(self, ax: Any = None, *, targets: str | Sequence[str] | None = None) -> Any:
        """Draw each estimate and its interval against the multiple of the penalties.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        targets : str or sequence of str, optional
            Which to draw. Of more than four, those with the smallest p-values are drawn.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if targets is None:
            return plots.sensitivity(self, ax)
        known = self.index.unique("target")
        names = [targets] if isinstance(targets, str) else list(dict.fromkeys(targets))
        for name in names or [""]:
            if name not in known:
                raise FormulaError(f"{name!r} is not a target.{did_you_mean(str(name), known)}")
        return plots.sensitivity(self.loc[names], ax)


class Diagnostics(PrintedFrame):
    """A data frame with a row for each target, from `Results.diagnostics`."""

    def _printed(self) -> pd.DataFrame:
        frame = super()._printed().drop(columns=list(_LISTS), errors="ignore")
        if len(frame) > _MOST_ACROSS:
            return frame
        for name, values in frame.select_dtypes(float).items():
            frame[name] = list(map(rounding.figure, values))
        return frame.astype(str).T

    def _below(self) -> Sequence[str]:
        return [
            f"{column}, for {name}: {', '.join(found) or 'no control'}"
            for column in _LISTS
            if column in self
            for name, found in self[column].head(_MOST_ROWS).items()
        ]


class CoverageStudy(PrintedFrame):
    """A data frame with a row for each target and method, from `coverage_study`.

    Attributes
    ----------
    draws : pandas.DataFrame
        A row for each replication, method and target. Its ``dense`` marks the fits that took the
        dense weights.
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
