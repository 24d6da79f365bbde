"""Data frames that print whole, and know how to draw themselves."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ...docstrings import documented, examples
from ...plots import intervals
from . import rounding
from .escaping import without_maths

Printed = TypeVar("Printed", bound="PrintedFrame")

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


def noted(table: Printed, notes: Sequence[str]) -> Printed:
    table._notes = notes
    return table


def stacked(frames: Mapping[Any, pd.DataFrame], level: str) -> pd.DataFrame:
    """Join tables that have a row for each target, keeping each target's rows together."""
    table = pd.concat(frames, names=[level, "target"]).swaplevel()
    order = pd.factorize(table.index.get_level_values("target"))[0].argsort(kind="stable")
    return table.iloc[order].drop(columns="statistic")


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


def tidy(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a table by target, with the targets as its first column."""
    return frame.rename_axis("target").reset_index()


class RatioTable(PrintedFrame):
    """A data frame of odds, rate, hazard or risk ratios, with a row for each target."""

    _metadata = ["_notes", "_label", "_alpha"]
    _label: str
    _alpha: float

    @classmethod
    def _of(cls, logs: pd.DataFrame, label: str, alpha: float) -> RatioTable:
        """Return the table, from a `summary_frame` of their logarithms."""
        with np.errstate(over="ignore"):
            ratios = np.exp(logs[["coef", "ci_lower", "ci_upper"]])
        table = cls(ratios.rename(columns={"coef": "ratio"}).assign(pvalue=logs["pvalue"]))
        table._label, table._alpha = label, alpha
        return table

    @documented(examples.LOGIT)
    def plot(self, ax: Any = None) -> Any:
        """Return a forest plot, on a logarithmic axis.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which its ``savefig`` writes to a file.

        Examples
        --------
        >>> figure = res.ratios().plot()
        """
        return intervals.forest(pd.DataFrame(self), self._label, self._alpha, ax)
