"""The results of a scan."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from .. import plots
from .._typing import Floats
from ..core.inference.multitest import correlation_root
from ..core.methods import METHODS
from ..design import TargetTerm
from ..exceptions import FormulaError, did_you_mean
from ..fitting.analysis import Analysis
from ..fitting.checking import choice, flag, number, whole
from ..fitting.diagnostics import diagnose
from ..fitting.options import LINEAR, Options
from ..fitting.scanning import Scan
from ..fitting.signatures import CALLER, UNCHANGED, Clusters, Column, Terms, given, other_keywords
from ..records import ScanRecord
from ..storage import writing
from ..storage.privacy import Privacy
from . import contents, groups, inverting
from .backing import NO_DATA, NotAvailable
from .comparing import PENALTY_MULTIPLES, checked_factors
from .estimates import JointEstimates
from .fit import Results, present
from .groups import ClusterTable, GroupTable, GroupTest
from .summary import Summary
from .tables import Diagnostics, Sensitivity, noted, stacked

_CHECKED = 5  # the strongest rows, whose diagnostics the summary reports


class ScanResults(JointEstimates):
    """A row for each column that took its turn as the target, from `scan`.

    A column that could not be tested has NaN, and its reason in `summary_frame`.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(200, 50, design="independent", seed=1)
    >>> found = classo.scan("y ~ .", data=df).adjust("holm") < 0.05
    >>> list(found.index[found])
    ['x1', 'x2', 'x3', 'x4', 'x5']
    """

    def __init__(
        self,
        record: ScanRecord,
        scan: Scan | Callable[[EvalEnvironment | None], Scan] | None,
        root: Floats | None = None,
        notes: list[str] | None = None,
    ) -> None:
        super().__init__(record)
        self._record, self._scan, self._root, self._known_notes = record, scan, root, notes

    @property
    def assumes_sparsity(self) -> pd.Series:
        """For each row, whether its test assumes that only a few of the other columns matter."""
        record = self._record
        forced = np.full(record.params.size, METHODS[record.setup.method].dense)
        dense = forced if record.dense is None else record.dense
        return pd.Series(~dense & contents.assumes_sparsity(record.setup), self._index)

    def _live(self, env: EvalEnvironment | None = None) -> Scan:
        """Return the scan with its data. A loaded one runs again on first need."""
        if self._scan is None:
            raise NotAvailable(NO_DATA)
        if not isinstance(self._scan, Scan):
            self._scan = self._scan(env)
        return self._scan

    def _correlation_root(self) -> Floats:
        if self._root is None:
            scores = self._live().scores
            self._root = correlation_root(np.array(scores).T) if scores else np.empty((0, 0))
        return self._root

    def _terms(self, targets: Sequence[str] | None) -> list[TargetTerm]:
        """Return the terms of the named rows; by default, of every row that was tested."""
        terms = self._live().model.design.terms
        by_name = {name: term for term in terms for name in (term.name, *term.names)}
        if targets is None:
            targets = list(self._index[np.isfinite(self._params)])
        chosen = {}
        for name in [targets] if isinstance(targets, str) else targets:
            if name not in by_name:
                raise FormulaError(f"{name!r} was not scanned.{did_you_mean(str(name), by_name)}")
            chosen[by_name[name].name] = by_name[name]
        return list(chosen.values())

    def _analyses(self, targets: Sequence[str] | None = None) -> Iterator[Analysis]:
        return map(self._live().analysis, self._terms(targets))

    def _inverted(self, alpha: float, bootstrap: bool) -> Floats:
        out = np.full((self._params.size, 2), np.nan)
        if found := [inverting.limits(one, alpha, bootstrap) for one in self._analyses()]:
            out[np.isfinite(self._params)] = np.vstack(found)
        return out

    def result(self, target: str) -> Results:
        """Return the full results for one target, with its row's estimate and test.

        Parameters
        ----------
        target : str
            A row's name.

        Returns
        -------
        Results
        """
        return present(next(self._analyses([target])))

    @other_keywords(Options(family=LINEAR).changed)
    def fit(
        self,
        *,
        n_jobs: int | None = UNCHANGED,
        progress: bool | None = UNCHANGED,
        method: str = UNCHANGED,
        tuning: str | None = UNCHANGED,
        penalty: float | None = UNCHANGED,
        node_penalty: float | None = UNCHANGED,
        penalty_type: str = UNCHANGED,
        solver: str = UNCHANGED,
        schedule: float = UNCHANGED,
        maxiter: int = UNCHANGED,
        tol: float = UNCHANGED,
        seed: int = UNCHANGED,
        cov_type: str | None = UNCHANGED,
        cov_kwds: Mapping[str, Any] | None = UNCHANGED,
        use_t: bool | None = UNCHANGED,
        cluster: Clusters | None = UNCHANGED,
        always: Terms | None = UNCHANGED,
        absorb: Terms | None = UNCHANGED,
        strata: Terms | None = UNCHANGED,
        ties: str = UNCHANGED,
        weights: Column | None = UNCHANGED,
        firth: bool | None = UNCHANGED,
        offset: Column | None = UNCHANGED,
        exposure: Column | None = UNCHANGED,
        subset: Column | None = UNCHANGED,
        missing: str | None = UNCHANGED,
    ) -> ScanResults:
        """Scan again under changed options.

        The options are those of `scan`. One that is not given stays as it was.

        Returns
        -------
        ScanResults
        """
        if not (changes := given(locals())):
            return self
        env = EvalEnvironment.capture(CALLER)
        old = self._live(env)
        running = changes.pop("n_jobs", old.n_jobs), changes.pop("progress", old.progress)
        options = old.options.changed(changes)
        return present_scan(Scan(old.model.with_options(options, env), options, *running))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return every row, unrounded.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            The columns of `Results.summary_frame`, then ``reason`` (why a row could not be
            tested) and ``caution`` (what a single fit would warn of). Both are mostly empty.
        """
        record = self._record
        return super().summary_frame(alpha).assign(reason=record.reasons, caution=record.cautions)

    def group_test(
        self, names: Iterable[str] | Mapping[Any, Iterable[str]] | None = None, adjust: str = "holm"
    ) -> GroupTest | GroupTable:
        """Test whether any term of a group matters, given the columns outside it.

        Parameters
        ----------
        names : list of str, or dict of such lists, optional
            One group, of any size; or several, such as gene sets. By default each term is a
            group with its duplicates, so that a factor has one test.
        adjust : {"holm", "bonferroni", "fdr_bh", "fdr_by"}
            How to adjust for several groups.

        Returns
        -------
        GroupTest or GroupTable
            For one group, a result with a ``pvalue``. Otherwise a row for each.
        """
        return groups.group_test(self._live(), names, adjust)

    def cluster_test(self, alpha: float = 0.05) -> ClusterTable:
        """Descend a tree of correlated terms, and return the smallest groups that matter.

        Parameters
        ----------
        alpha : float
            The chance of any false rejection in the whole tree.

        Returns
        -------
        ClusterTable
            A row for each group, as from `group_test`. It has its own ``plot()``.
        """
        return groups.cluster_test(self._live(), number("alpha", alpha, below=1.0))

    def diagnostics(self, targets: Sequence[str] | None = None) -> pd.DataFrame:
        """Return `Results.diagnostics` for some targets, each fitted on its own.

        Parameters
        ----------
        targets : sequence of str, optional
            By default all that were tested, which takes several times as long as the scan.

        Returns
        -------
        pandas.DataFrame
        """
        tables = [pd.DataFrame(diagnose(one).table, one.names) for one in self._analyses(targets)]
        return Diagnostics(pd.concat(tables) if tables else None)

    def sensitivity(
        self, factors: Sequence[float] = PENALTY_MULTIPLES, alpha: float = 0.05
    ) -> Sensitivity:
        """Scan again with both penalties multiplied by each of several factors.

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
        frames = {}
        for factor in checked_factors(factors):
            scan = self._live().with_penalties_times(factor)
            frames[factor] = frame = ScanResults(scan.record, scan).summary_frame(alpha)
            frame.insert(0, "penalty", scan.record.setup.penalty)
        return noted(Sensitivity(stacked(frames, "factor")), self._setup.outcome_notes)

    def _notes(self) -> list[str]:
        if self._known_notes is None:
            strongest = list(self.pvalues.dropna().nsmallest(_CHECKED).index)
            checks = [diagnose(one, len(strongest)) for one in self._analyses(strongest)]
            said = [note for check in checks for note in check.notes]
            self._known_notes = list(dict.fromkeys(said))
        return self._known_notes

    def summary(self, top: int = 10, alpha: float = 0.05) -> Summary:
        """Return the printed summary of the strongest rows. Its notes check the first five.

        Parameters
        ----------
        top : int
            How many rows to show.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
        """
        frame, holm = self.summary_frame(alpha), self.adjust("holm")
        top = whole("top", top, 1)
        return contents.scan_summary(self._record, frame, holm, top, alpha, self._notes())

    def save(self, path: str | os.PathLike[str], *, include_data: bool = False) -> None:
        """Write the scan to a file that `load` opens, in this release and every later one.

        Parameters
        ----------
        path : path
            A file of ours is replaced, whole or not at all. Any other is refused.
        include_data : bool
            Keep the data too. Refits, `result`, diagnostics and score intervals need them.
        """
        scan = self._live() if flag("include_data", include_data) else None
        kept = self if scan else copy.copy(self)
        if not scan:
            kept.remove_data()
        writing.write_scan(path, kept._record, kept._correlation_root(), kept._notes(), scan)

    def remove_data(self) -> None:
        """Keep only what `save` writes by default, so that a pickle holds no row or person."""
        privacy = Privacy(None if self._scan is None else self._live().model.encoder)
        root, notes = self._correlation_root(), privacy.masked(self._notes())
        ScanResults.__init__(self, privacy.masked(self._record), None, root, notes)

    def plot(self, kind: str = "qq", ax: Any = None) -> Any:
        """Draw the p-values.

        Parameters
        ----------
        kind : {"qq", "hist", "volcano"}
            Against uniform quantiles, as a histogram, or against the estimates.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        kind = choice("kind", kind, ("qq", "hist", "volcano"))
        frame = self.summary_frame().assign(holm=self.adjust("holm")).dropna(subset="pvalue")
        if kind == "volcano":
            return plots.volcano(frame, ax)
        draw = plots.pvalue_quantiles if kind == "qq" else plots.pvalue_histogram
        return draw(frame["pvalue"].to_numpy(), ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def present_scan(scan: Scan) -> ScanResults:
    """Give a scan's warnings, and wrap it for the user."""
    scan.give_warnings()
    return ScanResults(scan.record, scan)
