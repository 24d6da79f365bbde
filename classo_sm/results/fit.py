"""The results of one fit. This is the public face alone: other modules do the work."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from statsmodels.base.wrapper import ResultsWrapper

from .._typing import Floats
from ..core.families import FAMILIES
from ..core.inference import multitest
from ..exceptions import ClassoError, OptionError
from ..fitting.analysis import Analysis
from ..fitting.checking import flag
from ..fitting.marginal import Request
from ..fitting.options import refuse_unknown
from ..fitting.signatures import CALLER, UNCHANGED, Clusters, Column, Terms, given, other_keywords
from ..fitting.statistics import Statistics
from ..formula import Encoder
from ..formula.r_factors import HIDDEN
from ..records import Checks, FitRecord, MarginsRecord
from ..storage import writing
from ..storage.privacy import Privacy, stripped
from . import (
    comparing,
    contents,
    extractor,
    hypotheses,
    inverting,
    margins,
)
from .backing import Backing
from .comparing import PENALTY_MULTIPLES
from .estimates import JointEstimates
from .figures import Figures
from .fitted import Predicting
from .habits import Habits
from .robustness import Robustness
from .summary import Cells, Summary
from .tables import Comparison, Diagnostics, Sensitivity

_MOST_SHOWN = 20

extractor.register_when_imported()


class Results(JointEstimates, Predicting, Figures, Habits, ResultsWrapper):
    """Estimates, tests and intervals for the targets of one fit.

    `ols` and the other models, `CLasso.fit` and `load` return these. Names that statsmodels
    also has mean the same here, for the targets alone.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(100, 500, seed=1)
    >>> res = classo.ols("y ~ x3 + x7 | .", data=df)
    >>> list(res.params.index), res.converged
    (['x3', 'x7'], True)
    >>> res.fit(cov_type="HC1").cov_type
    'HC1'
    """

    # Table makers such as Stargazer recognise statsmodels' wrapper by its class. Nothing is
    # wrapped here, so its way of finding attributes is not wanted.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    def __init__(self, record: FitRecord, encoder: Encoder, backing: Backing) -> None:
        super().__init__(record)
        self._record, self._encoder, self._backing = record, encoder, backing

    # What the fit holds

    @property
    def method(self) -> str:
        """The estimator: ``"ols"`` for a formula with no bar."""
        return self._record.setup.method

    @property
    def tuning(self) -> str:
        """How the penalties were chosen."""
        return self._record.setup.tuning

    @property
    def assumes_sparsity(self) -> bool:
        """Whether the intervals assume that only a few of the controls matter."""
        return contents.assumes_sparsity(self._setup) and not self._record.dense

    @property
    def df_resid(self) -> float:
        """Rows, less the targets, the unpenalised columns and the shared controls."""
        return self._record.df_resid

    @property
    def df_model(self) -> float:
        """What `df_resid` takes from the rows, less one for a constant, written or implied."""
        record = self._record
        written = "Intercept" in [*record.names, *record.unpenalised_names] or bool(record.effects)
        return self.nobs - self.df_resid - (written or bool(record.has_constant))

    @property
    def scale(self) -> float:
        """The noise variance behind the standard errors; 1 for a binary or count outcome."""
        return self._record.scale

    @property
    def sigma(self) -> float:
        """The noise standard deviation that the penalty was chosen from."""
        return self._record.setup.sigma

    @property
    def converged(self) -> bool:
        """Whether every solver met its tolerance."""
        return self._record.converged

    @property
    def n_iter(self) -> int:
        """The number of steps that the targets took."""
        return len(self._record.history) - 1

    @property
    def history(self) -> pd.DataFrame:
        """The targets at each step, beginning with the Lasso's own estimate."""
        return pd.DataFrame(self._record.history, columns=self._index, copy=True)

    @property
    def selected(self) -> list[str]:
        """The names of the controls that the outcome's Lasso selected."""
        return [self._record.column_names[j] for j in self._record.selected]

    @property
    def nuisance_params(self) -> pd.Series:
        """The intercept and every control's coefficient, in the data's units.

        Penalised ones are shrunken, and have no standard errors.
        """
        record = self._record
        controls = pd.Series(record.coef, record.column_names)
        controls = controls.iloc[np.setdiff1d(np.arange(record.coef.size), record.basis)]
        names = [*record.unpenalised_names, *controls.index]
        found = pd.Series(np.concatenate([record.unpenalised, controls]), names)
        return found[[HIDDEN.partition("{")[0] not in name for name in names]]

    @property
    def resid(self) -> pd.Series:
        """The outcome less its fitted mean."""
        return self._by_row(self._backing.rows().resid)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row used."""
        return self._by_row(self._backing.rows().fitted)

    @property
    def target_resid(self) -> pd.DataFrame:
        """X~, or the targets without the controls: the residual is orthogonal to it."""
        return pd.DataFrame(
            self._backing.rows().target_resid,
            self._backing.rows().index.copy(),
            self._index,
            copy=True,
        )

    @property
    def first_stage(self) -> pd.Series:
        """Each target's first-stage F statistic, given the others; only with instruments."""
        if self._record.first_stage is None:
            raise AttributeError("Only a fit from classo.iv has a first stage.")
        return self._series(self._record.first_stage)

    @property
    def selected_instruments(self) -> list[str]:
        """The names of those that ``select_instruments=True`` kept."""
        if self._record.selected_instruments is None:
            raise AttributeError("Only a fit with select_instruments=True selects instruments.")
        return list(self._record.selected_instruments)

    def cov_params(self) -> pd.DataFrame:
        """Return the targets' covariance matrix.

        Returns
        -------
        pandas.DataFrame
        """
        return pd.DataFrame(self._record.cov, self._index, self._index, copy=True)

    # Tests

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> Any:
        """Test linear hypotheses about the targets, one at a time.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels: ``"x3 = x7"``, a matrix R, or ``(R, q)``.
        use_t : bool, optional
            Overrides the fit's choice between t and the normal.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return hypotheses.t_test(self._record, r_matrix, use_t)

    def f_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses about the targets together, with an F statistic.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As for `t_test`, such as ``"x3 = 0, x7 = 0"``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return hypotheses.wald_test(self._record, r_matrix, use_f=True)

    def wald_test(self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True) -> Any:
        """Test linear hypotheses together, with F or chi-squared as the fit uses t or not.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As for `f_test`.
        use_f : bool, optional
            Overrides that choice.
        scalar : bool
            Taken for statsmodels' sake. It must be True.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        hypotheses.require_scalar(scalar)
        return hypotheses.wald_test(self._record, r_matrix, use_f)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test each target term, such as a factor or a spline, as a whole.

        Parameters
        ----------
        skip_single : bool
            Leave out terms with one column.
        extra_constraints : list of (name, hypothesis), optional
            More rows for the table.
        combine_terms : list of str, optional
            For each, test together all the terms whose names contain it.
        scalar : bool
            Taken for statsmodels' sake. It must be True.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
        """
        hypotheses.require_scalar(scalar)
        extra, combined = extra_constraints or (), combine_terms or ()
        return hypotheses.wald_test_terms(self._record, skip_single, extra, combined)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> Any:
        """Compare every pair of a target factor's levels.

        Parameters
        ----------
        term_name : str
            The factor, as the formula has it.
        method : str or list of str
            Adjustments for multiple testing, as statsmodels names them.
        alpha : float
            The level for rejection.
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            The table is its ``result_frame``.
        """
        record = self._record
        return hypotheses.t_test_pairwise(self, record, term_name, method, alpha, factor_labels)

    def score_test(self, value: float = 0.0, *, bootstrap: bool = False) -> pd.Series:
        """Test each target against a value, refitting everything else under that null.

        Parameters
        ----------
        value : float
            The coefficient under the null.
        bootstrap : bool
            Use a wild cluster bootstrap, which suits few clusters.

        Returns
        -------
        pandas.Series
            P-values. `conf_int` inverts these tests.
        """
        analysis, bootstrap = self._backing.analysis(), flag("bootstrap", bootstrap)
        return self._series(inverting.pvalues(analysis, value, bootstrap))

    # Refits and tables

    @other_keywords(refuse_unknown)
    def fit(
        self,
        *,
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
        instruments: Terms | None = UNCHANGED,
        select_instruments: bool = UNCHANGED,
        firth: bool | None = UNCHANGED,
        offset: Column | None = UNCHANGED,
        exposure: Column | None = UNCHANGED,
        subset: Column | None = UNCHANGED,
        missing: str | None = UNCHANGED,
    ) -> Results:
        """Return the results under changed options.

        Nothing is solved again when only the covariance changes, unless naming other
        clusters changes the rows, or what ``.`` stands for, or the penalties count clusters.

        The options are those of `ols`, and of the other models. One that is not given stays
        as it was.

        Returns
        -------
        Results
        """
        if not (changes := given(locals())):
            return self
        env = EvalEnvironment.capture(CALLER)
        analysis = self._backing.analysis(env)
        options = analysis.options.changed(changes, analysis.model.design.has_bar)
        return present(analysis.with_options(options, env))

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **cov_kwds: Any
    ) -> Results:
        """Return the results under another covariance, as `fit` does, in statsmodels' spelling.

        Parameters
        ----------
        cov_type : str
            As for `ols`. Other keywords, such as ``groups``, are its ``cov_kwds``.
        use_t : bool, optional
            By default a fit that used t goes on doing so.

        Returns
        -------
        Results
        """
        use_t = self._setup.use_t or None if use_t is None else use_t
        return self.fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t)

    def compare(self, methods: Sequence[str] | None = None, alpha: float = 0.05) -> Comparison:
        """Put other methods' estimates beside each other.

        Each has its own default tuning and covariance, unless this fit named one.

        Parameters
        ----------
        methods : sequence of str, optional
            From ``"classo"``, ``"ds"``, ``"up"``, ``"double_selection"``, ``"ols"`` (on all the
            controls), ``"dense"`` and the naive ``"post_lasso"``. By default
            ``("classo", "ds")``, or with instruments ``("classo", "double_selection")``.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Comparison
        """
        return comparing.compare(self._backing.penalised("compare()"), self._record, methods, alpha)

    def sensitivity(
        self, factors: Sequence[float] = PENALTY_MULTIPLES, alpha: float = 0.05
    ) -> Sensitivity:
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
        return comparing.sensitivity(self._backing.penalised("sensitivity()"), factors, alpha)

    def robustness(
        self,
        target: str | None = None,
        *,
        benchmark: str | Sequence[str] | None = None,
        kd: float | Sequence[float] = (1, 2, 3),
        ky: float | Sequence[float] | None = None,
        q: float = 1.0,
        alpha: float = 0.05,
    ) -> Robustness:
        """Say how strong a confounder that was never measured must be to erase a finding.

        Parameters
        ----------
        target : str, optional
            By default the first in the formula.
        benchmark : str or sequence of str, optional
            Controls to compare such a confounder with. They need not have been selected.
        kd, ky : float or sequence of float
            How many times as strong as a benchmark it is, for the target and for the outcome. By
            default ``ky`` is ``kd``.
        q : float
            The share of the estimate that would have to go.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Robustness
            It prints a report, and has a ``plot()``.
        """
        return Robustness(self._backing.analysis(), target, benchmark, kd, ky, q, alpha)

    def diagnostics(self) -> pd.DataFrame:
        """Measure how well the data identify each target, and what speaks against sparsity.

        Returns
        -------
        pandas.DataFrame
            A row for each target. ``variance_left`` is its share of variance that the controls
            leave; ``n_explaining`` counts those controls, and ``explained_by`` lists the ten
            strongest. ``slope_share`` (near 0 or negative is bad) and ``condition`` describe the
            constraint's slope J. ``n_selected`` stands against ``nobs``. ``price`` is how many
            times longer the dense weights are than the sparse ones, and ``evidence`` is a
            likelihood ratio for many small controls. ``sparsity_pvalue`` comes from that, and
            ``sparsity_doubted`` says whether it is under 0.05 over the number of targets. With
            more instruments than targets, ``overid_pvalue`` tests whether they agree.
        """
        return Diagnostics(copy.deepcopy(self._backing.checks().table), index=self._index)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
    ) -> Summary:
        """Return the printed summary, with a note for anything that gives cause for doubt.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        yname, xname, title : optional
            Another name for the outcome, a list of names for the targets, and another title.

        Returns
        -------
        Summary
        """
        record = contents.renamed(self._record, yname, xname)
        frame = self.summary_frame(alpha).set_axis(record.names)
        return contents.fit_summary(
            record,
            frame,
            alpha,
            self._backing.checks(),
            self._ratios(alpha),
            title,
            self._more_tables(),
        )

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Any:
        """Return the summary in statsmodels' second form, whose ``tables`` are data frames.

        Parameters
        ----------
        yname, xname, title, alpha
            As for `summary`.
        float_format : str
            How the numbers are printed.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
        """
        summary = self.summary(alpha, yname=yname, xname=xname, title=title)
        frame = self.summary_frame(alpha).set_axis(self._index if xname is None else list(xname))
        return summary._second_form(frame, float_format)

    # Files and display

    def save(self, path: str | os.PathLike[str], *, include_data: bool = False) -> None:
        """Write the results to a file that `load` opens, in this release and every later one.

        Parameters
        ----------
        path : path
            A file of ours is replaced, whole or not at all. Any other is refused.
        include_data : bool
            Keep the data too. Refits, score intervals and residuals need them.
        """
        if flag("include_data", include_data):
            data = self._backing.analysis(), self._backing.rows()
            writing.write_fit(path, self._record, self._encoder, *self._computed(), data)
        else:
            writing.write_fit(path, *self._without_data(), None)

    def remove_data(self) -> None:
        """Keep only what `save` writes by default, so that a pickle holds no row or person."""
        record, encoder, checks, statistics, usual = self._without_data()
        Results.__init__(self, record, encoder, Backing(None, checks, None, statistics, usual))

    def _computed(self) -> tuple[Checks, Statistics | None, MarginsRecord | None]:
        """Return what needs the data, but is offered without them."""
        backing, statistics, usual = self._backing, None, None
        with suppress(ClassoError):  # an older file, opened without its data, has neither
            statistics = backing.statistics()
        with suppress(ClassoError):
            if backing.has_data or backing.margins:
                usual = margins.margins(self._record, backing, Request())
        return backing.checks(), statistics, usual

    def _without_data(
        self,
    ) -> tuple[FitRecord, Encoder, Checks, Statistics | None, MarginsRecord | None]:
        backing = self._backing
        encoder = backing.analysis().model.encoder if backing.has_data else self._encoder
        privacy, (checks, statistics, usual) = Privacy(encoder), self._computed()
        record, checks = privacy.fit(self._record), privacy.masked(checks)
        return record, stripped(encoder), checks, statistics, privacy.masked(usual)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Refuse to unpickle, as statsmodels' method of this name would. Use `classo_sm.load`."""
        raise OptionError("Open saved results with classo_sm.load(path), which runs no code.")

    def _ratios(self, alpha: float) -> tuple[str, pd.DataFrame] | None:
        label = FAMILIES[self._setup.family].ratio_label
        return (label, self.ratios(alpha)) if label else None

    def _more_tables(self) -> list[Cells]:
        return []

    def _brief(self) -> Summary:
        return contents.brief(self._record, self.summary_frame(), _MOST_SHOWN)

    def __repr__(self) -> str:
        return self._brief().as_text()

    def _repr_html_(self) -> str:
        return self._brief().as_html()

    def _correlation_root(self) -> Floats:
        return multitest.root_of(self._record.cov)

    def _inverted(self, alpha: float, bootstrap: bool) -> Floats:
        return inverting.limits(self._backing.analysis(), alpha, bootstrap)


def results_of(analysis: Analysis) -> Results:
    return Results(analysis.record, analysis.model.encoder, Backing(analysis))


def present(analysis: Analysis) -> Results:
    """Give an analysis's warnings, and wrap it for the user."""
    analysis.give_warnings()
    return results_of(analysis)
