"""The results of a network."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..docstrings import documented, examples
from ..options import vocabulary
from ..options.checking import choice, number, whole
from ..results.contents import limits
from ..results.estimates import PVALUE_ADJUSTMENTS, Estimates, adjust_pvalues
from ..results.printing.rounding import fixed, pvalue
from ..results.printing.summary import Cells, Summary
from ..results.stored import Stored
from . import plots
from .analysis import NetworkRecord


def _square(by_pair: np.ndarray) -> np.ndarray:
    from scipy.spatial.distance import squareform

    return squareform(by_pair)


@dataclass(frozen=True)
class SavedNetwork:
    network: NetworkRecord


class NetworkResults(Stored[SavedNetwork, None]):
    """A partial correlation for each pair of columns, from `network`.

    Each pair appears once, indexed by ``(first, second)`` in the order of the columns.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(400, 20, seed=1).drop(columns="y")
    >>> bool(classo.network(df).adjacency().loc["x2", "x1"])
    True
    """

    _kind = _type = "network"
    _saved_as = SavedNetwork

    @property
    def _record(self) -> NetworkRecord:
        return self._saved.network

    @cached_property
    def _fisher(self) -> Estimates:
        """The estimates on Fisher's scale, where their errors are normal."""
        z = np.arctanh(self._record.correlations)
        return Estimates(self._index, z, self._record.errors, np.inf)

    @cached_property
    def _index(self) -> pd.MultiIndex:
        names = self._record.names
        return pd.MultiIndex([names] * 2, np.triu_indices(len(names), 1), names=["first", "second"])

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._record.nobs

    @property
    def params(self) -> pd.Series:
        """Each pair's correlation, with every other column held fixed."""
        return pd.Series(self._record.correlations, self._index, copy=True)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a partial correlation of zero."""
        return self._fisher.pvalues

    @documented(examples.NETWORK)
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each pair's interval, from Fisher's z.

        Returns
        -------
        pandas.DataFrame
            Lower limits in column 0 and upper limits in column 1.

        Examples
        --------
        >>> res.conf_int().loc["x1", "x2"].round(2).tolist()
        [0.57, 0.69]
        """
        return np.tanh(self._fisher.conf_int(alpha))

    @documented(examples.NETWORK)
    def adjust(self, method: str = "holm") -> pd.Series:
        """Return p-values adjusted for testing every pair once.

        Parameters
        ----------
        method : {"holm", "bonferroni", "fdr_bh", "fdr_by"}
            The first two control the chance of any false rejection, and the others the false
            discovery rate.

        Returns
        -------
        pandas.Series
            One for each pair.

        Examples
        --------
        >>> res.adjust("holm").round(2).to_dict()
        {('x1', 'x2'): 0.0, ('x1', 'x3'): 0.54, ('x2', 'x3'): 0.0}
        """
        method = choice("method", method, PVALUE_ADJUSTMENTS, vocabulary.ADJUSTMENTS)
        return pd.Series(adjust_pvalues(self.pvalues.to_numpy(), method), self._index)

    @documented(examples.NETWORK)
    def adjacency(self, alpha: float = 0.05, method: str = "fdr_bh") -> pd.DataFrame:
        """Return the symmetric matrix of the pairs that are significant.

        Parameters
        ----------
        alpha : float
            The level of the adjusted tests.
        method : {"holm", "bonferroni", "fdr_bh", "fdr_by"}
            How the p-values are adjusted, as for `adjust`.

        Returns
        -------
        pandas.DataFrame
            True or False, with a row and a column for each node.

        Examples
        --------
        >>> res.adjacency()
               x1     x2     x3
        x1  False   True  False
        x2   True  False   True
        x3  False   True  False
        """
        edges = self.adjust(method).to_numpy() < number("alpha", alpha, below=1.0)
        return pd.DataFrame(_square(edges), self._record.names, self._record.names)

    @documented(examples.NETWORK)
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return every pair's ``partial_corr``, ``pvalue``, ``ci_lower`` and ``ci_upper``.

        Returns
        -------
        pandas.DataFrame
            A row for each pair, unrounded.

        Examples
        --------
        >>> res.summary_frame().partial_corr.round(2).to_dict()
        {('x1', 'x2'): 0.64, ('x1', 'x3'): 0.03, ('x2', 'x3'): 0.66}
        """
        frame = self.conf_int(alpha).set_axis(["ci_lower", "ci_upper"], axis=1)
        frame.insert(0, "partial_corr", self._record.correlations)
        frame.insert(1, "pvalue", self.pvalues.to_numpy())
        return frame

    @documented(examples.NETWORK)
    def summary(self, top: int = 10, alpha: float = 0.05) -> Summary:
        """Return the printed summary of the strongest pairs.

        Parameters
        ----------
        top : int
            How many pairs to show.
        alpha : float
            One minus the confidence level, and the false discovery rate.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html()``, ``as_latex()`` and ``as_csv()``.

        Examples
        --------
        >>> text = res.summary(top=2).as_text()
        """
        record, frame = self._record, self.summary_frame(alpha)
        frame["adjusted"] = adjust_pvalues(frame["pvalue"].to_numpy(), "fdr_bh")
        strength = self._fisher.tvalues.abs().to_numpy()
        best = frame.iloc[np.argsort(-strength, kind="stable")[: whole("top", top, 1)]]
        rows = [
            [" & ".join(pair), fixed(r, 3), pvalue(p), fixed(low, 3), fixed(high, 3), pvalue(q)]
            for pair, r, p, low, high, q in best.itertuples()
        ]
        header = ["", "partial r", "P>|z|", *limits(alpha), "FDR p"]
        facts = [
            ("Columns", f"{len(record.names)}"),
            ("Pairs", f"{len(frame)}"),
            (f"Edges at FDR {alpha:g}", f"{(frame['adjusted'] < alpha).sum()}"),
        ]
        counts = [("No. Observations", f"{record.nobs}"), ("Rows dropped", f"{record.dropped}")]
        caption = "The strongest pairs are shown. summary_frame() has every pair."
        tables, title = [Cells(header, rows)], "Partial Correlation Network"
        return Summary(title, facts, tables, list(record.notes), counts=counts, caption=caption)

    @documented(examples.NETWORK)
    def plot(self, ax: Any = None, *, alpha: float = 0.05, method: str = "fdr_bh") -> Any:
        """Return a figure of the significant pairs.

        Parameters
        ----------
        alpha, method
            As for `adjacency`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which its ``savefig`` writes to a file.

        Examples
        --------
        >>> figure = res.plot()
        """
        weights = _square(self._record.correlations) * self.adjacency(alpha, method).to_numpy()
        return plots.network(weights, self._record.names, ax)
