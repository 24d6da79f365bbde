"""The results of a scan."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from .._typing import Floats
from ..core.families import FAMILIES
from ..core.inference.multitest import correlation_root
from ..core.methods import METHODS
from ..design import TargetTerm
from ..docstrings import documented, examples
from ..exceptions import FormulaError, did_you_mean
from ..model.analysis import Analysis
from ..model.model import Model
from ..options.checking import choice, number, whole
from ..options.options import LINEAR, Options, own_options
from ..options.signatures import CALLER, UNCHANGED, Clusters, Column, Terms, given, other_keywords
from ..postestimation import score
from ..postestimation.comparing import PENALTY_MULTIPLES, Sensitivity, checked_factors
from ..postestimation.diagnostics import diagnose
from ..regression.results import RegressionResults, present
from ..results import contents
from ..results.estimates import Estimates
from ..results.joint import Ratios
from ..results.printing.rounding import pvalue
from ..results.printing.summary import Cells, Summary
from ..results.printing.tables import Diagnostics, noted, stacked
from ..results.stored import Stored
from ..storage.inputs import Inputs
from ..storage.privacy import Privacy
from . import group_results, plots
from .analysis import LEVEL, Scan, ScanRecord
from .group_results import ClusterTable, GroupTable, GroupTest

_CHECKED = 5  # the strongest rows, whose diagnostics the summary reports


@dataclass(frozen=True, kw_only=True)
class SavedScan:
    """A new result finds what is None here when it is first needed."""

    scan: ScanRecord
    correlation_root: Annotated[Floats | None, "directions", "tested"] = None
    notes: list[str] | None = None  # the diagnostics' notes on the strongest rows
    data: Inputs | None = None


class ScanResults(Ratios, Stored[SavedScan, Scan]):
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

    _kind = _type = "scan"
    _saved_as = SavedScan
    _intervals = "wald", "score", "bootstrap"

    def __init__(self, saved: SavedScan, live: Scan | None = None) -> None:
        self._record = record = saved.scan
        Stored.__init__(self, saved, live)
        Estimates.__init__(self, record.names, record.params, record.bse, record.df)
        self._wald = Estimates(record.names, record.params, record.bse, record.df)
        self._setup = record.setup
        self._use_t = bool(np.isfinite(record.df).any())
        self._root = saved.correlation_root

    @property
    def _options(self) -> list[str]:
        return ["n_jobs", "progress", *own_options(FAMILIES[self._setup.family], False)]

    @property
    def penalty(self) -> float:
        """The outcome's penalty, which the targets share; under double selection, their median."""
        return self._setup.penalty

    @property
    def assumes_sparsity(self) -> pd.Series:
        """For each row, whether its test assumes that only a few of the other columns matter."""
        record = self._record
        forced = np.full(record.params.size, METHODS[record.setup.method].dense)
        dense = forced if record.dense is None else record.dense
        return pd.Series(~dense & self._selects, self._index)

    def _solve(self, data: Inputs) -> Scan:
        return Scan(Model(data.source, data.options, scan=True), data.options, None, None)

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
        if found := [score.limits(one, alpha, bootstrap) for one in self._analyses()]:
            out[np.isfinite(self._params)] = np.vstack(found)
        return out

    @documented(examples.SCAN)
    def result(self, target: str) -> RegressionResults:
        """Return the full results for one target, with its row's estimate and test.

        Parameters
        ----------
        target : str
            A row's name.

        Returns
        -------
        Results
            Those of the family's own function, with that one target.

        Examples
        --------
        >>> res.result("x3").conf_int().round(2)
               0     1
        x3 -2.12 -1.75
        """
        return present(next(self._analyses([target])))

    @documented(examples.SCAN)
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
        sampling_strata: Column | None = UNCHANGED,
        time: str | None = UNCHANGED,
        panel: str | None = UNCHANGED,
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
        """Scan again under changed options. One that is not given stays as it was.

        Returns
        -------
        ScanResults
            A new scan. This one is left as it was.

        Examples
        --------
        >>> res.fit(cov_type="HC1").cov_type
        'HC1'
        """
        if not (changes := given(locals())):
            return self
        env = EvalEnvironment.capture(CALLER)
        old = self._live(env)
        running = changes.pop("n_jobs", old.n_jobs), changes.pop("progress", old.progress)
        options = old.options.changed(changes, old.model.form)
        return present_scan(Scan(old.model.with_options(options, env), options, *running))

    @documented(examples.SCAN)
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return every row, unrounded.

        Returns
        -------
        pandas.DataFrame
            The columns of `Results.summary_frame`, then ``reason`` (why a row could not be
            tested) and ``caution`` (what a single fit would warn of). Both are mostly empty.

        Examples
        --------
        >>> res.summary_frame()[["coef", "std_err"]].head(3).round(2)
            coef  std_err
        x1  2.12     0.09
        x2 -1.07     0.10
        x3 -1.94     0.09
        """
        record = self._record
        return super().summary_frame(alpha).assign(reason=record.reasons, caution=record.cautions)

    @documented(examples.SCAN)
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

        Examples
        --------
        >>> res.group_test(["x5", "x6", "x7"]).strongest
        'x5'
        """
        return group_results.group_test(self._live(), names, adjust)

    @documented(examples.SCAN)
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

        Examples
        --------
        >>> sorted(res.cluster_test().strongest)
        ['x1', 'x2', 'x3', 'x4', 'x5']
        """
        return group_results.cluster_test(self._live(), number("alpha", alpha, below=1.0))

    @documented(examples.SCAN)
    def diagnostics(self, targets: Sequence[str] | None = None) -> pd.DataFrame:
        """Return `Results.diagnostics` for some targets, each fitted on its own.

        Parameters
        ----------
        targets : sequence of str, optional
            By default all that were tested, which takes several times as long as the scan.

        Returns
        -------
        pandas.DataFrame
            A row for each of those targets.

        Examples
        --------
        >>> res.diagnostics(["x1"]).variance_left.round(2).to_dict()
        {'x1': 0.81}
        """
        tables = [pd.DataFrame(diagnose(one).table, one.names) for one in self._analyses(targets)]
        return Diagnostics(pd.concat(tables) if tables else None)

    @documented(examples.SCAN)
    def sensitivity(
        self, factors: Sequence[float] = PENALTY_MULTIPLES, alpha: float = 0.05
    ) -> Sensitivity:
        """Scan again with both penalties multiplied by each of several factors.

        Parameters
        ----------
        factors : sequence of float
            By default nine, from a half to two.

        Returns
        -------
        Sensitivity
            A data frame with a row for each target and factor, and its own ``plot()``.

        Examples
        --------
        >>> figure = res.sensitivity([0.5, 1, 2]).plot(targets="x3")
        """
        frames = {}
        for factor in checked_factors(factors):
            scan = self._live().with_penalties_times(factor)
            frames[factor] = frame = ScanResults(SavedScan(scan=scan.record), scan).summary_frame(
                alpha
            )
            frame.insert(0, "penalty", scan.record.setup.penalty)
        return noted(Sensitivity(stacked(frames, "factor")), self._setup.outcome_notes)

    @cached_property
    def _notes(self) -> list[str]:
        if self._saved.notes is not None:
            return self._saved.notes
        strongest = list(self.pvalues.dropna().nsmallest(_CHECKED).index)
        checks = [diagnose(one, len(strongest)) for one in self._analyses(strongest)]
        said = list(dict.fromkeys(note for check in checks for note in check.notes))
        if strongest and self.adjust("holm").min() >= LEVEL:
            said.insert(0, self._live().what_was_missed())
        return said

    @documented(examples.SCAN)
    def summary(self, top: int = 10, alpha: float = 0.05) -> Summary:
        """Return the printed summary of the strongest rows. Its notes check the first five.

        Parameters
        ----------
        top : int
            How many rows to show.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html()``, ``as_latex()`` and ``as_csv()``.

        Examples
        --------
        >>> text = res.summary(top=5).as_text()
        """
        frame = self.summary_frame(alpha)
        holm = self.adjust("holm")
        top = whole("top", top, 1)
        facts, counts, notes = self._heading(self._setup.endog_name)
        tested = int(frame["pvalue"].notna().sum())
        counts += [
            ("Columns", f"{self._record.columns}"),
            ("Targets tested", f"{tested}"),
            ("Not testable", f"{len(frame) - tested}"),
            (f"p < {alpha:g}", f"{(frame['pvalue'] < alpha).sum()}"),
            (f"Holm p < {alpha:g}", f"{(holm < alpha).sum()}"),
        ]
        order = frame["pvalue"].to_numpy().argsort(kind="stable")[: min(top, tested)]
        header, rows = contents.coefficients(frame.iloc[order], self.use_t, alpha, fine=True)
        rows = [[*row, pvalue(p)] for row, p in zip(rows, holm.iloc[order], strict=True)]
        shown = f"The {len(rows)} smallest p-values are shown. " * (1 < len(rows) < tested)
        shown = "The smallest p-value is shown. " if len(rows) == 1 < tested else shown
        tables = [Cells([*header, "Holm p"], rows)] if rows else []
        caption = shown + "summary_frame() has every row."
        title = f"{self._described.title} Scan Results"
        return Summary(title, facts, tables, notes + self._notes, counts=counts, caption=caption)

    def _with_data(self) -> SavedScan:
        scan = self._live()
        data = Inputs(
            source=scan.model.source, scope=scan.model.encoder.scope, options=scan.options
        )
        return replace(self._completed(), data=data)

    def _without_data(self) -> SavedScan:
        has_data = self._solved or self._saved.data
        return Privacy([self._live().model.encoder] if has_data else []).masked(self._completed())

    def _completed(self) -> SavedScan:
        return SavedScan(
            scan=self._record, correlation_root=self._correlation_root(), notes=self._notes
        )

    @documented(examples.SCAN)
    def plot(self, kind: str = "qq", ax: Any = None) -> Any:
        """Return a figure of the p-values.

        Parameters
        ----------
        kind : {"qq", "hist", "volcano"}
            Against uniform quantiles, as a histogram, or against the estimates.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which its ``savefig`` writes to a file.

        Examples
        --------
        >>> figure = res.plot("volcano")
        """
        kind = choice("kind", kind, ("qq", "hist", "volcano"))
        frame = self.summary_frame().assign(holm=self.adjust("holm")).dropna(subset="pvalue")
        if kind == "volcano":
            return plots.volcano(frame, ax)
        draw = plots.pvalue_quantiles if kind == "qq" else plots.pvalue_histogram
        return draw(frame["pvalue"].to_numpy(), ax)


def present_scan(scan: Scan) -> ScanResults:
    """Return the results, and give their warnings."""
    scan.give_warnings()
    return ScanResults(SavedScan(scan=scan.record), scan)
