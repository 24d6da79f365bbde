"""The results that rest on estimates, their covariance and their degrees of freedom."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper

from .._typing import Bools, Floats
from ..core.families import FAMILIES
from ..core.inference import multitest
from ..docstrings import documented, examples
from ..exceptions import NotAvailable, OptionError, span
from ..formula.encoder import Encoder
from ..plots import intervals
from . import contents, controls_entry, extractor, hypotheses
from .contents import Facts
from .estimates import Estimates
from .joint import JointEstimates
from .printing.rounding import figure
from .printing.summary import Cells, Summary
from .printing.tables import Diagnostics
from .records import Checks, Inference
from .stored import Live, Stored

_MOST_SHOWN = 20


class ModelView:
    """Stands where statsmodels has its model."""

    def __init__(self, record: Inference) -> None:
        self.formula, self.endog_names = record.setup.formula, record.setup.endog_name
        self.exog_names = list(record.names)
        self.data = SimpleNamespace(param_names=self.exog_names, cov_names=self.exog_names)


class Results(JointEstimates, Stored[Any, Live], ResultsWrapper):
    """Estimates, tests and intervals for the targets of one fit.

    Each model returns a subclass, which adds what works for it, such as ``predict``: see ``help``
    of a result. Names that statsmodels also has mean the same here, for the targets alone.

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

    # Members that only other kinds have, and what to do here. Each key is a list of names.
    _elsewhere: ClassVar[Mapping[str, str]] = {}

    def __init__(self, saved: Any, live: Live | None = None) -> None:
        self._record = record = saved.fit
        Stored.__init__(self, saved, live)
        names, params, bse, df = record.names, record.params, record.bse, record.table_df
        Estimates.__init__(self, names, params, bse, df, record.ratio_tests)
        self._wald = Estimates(names, params, bse, np.where(np.isnan(df), np.nan, record.df))
        self._setup, self._use_t = record.setup, record.use_t
        extractor.register(Results)

    def __getattr__(self, name: str) -> Any:
        extractor.register(Results)  # maketables asks for ``to_list`` before it reads a result
        for names, instead in self._elsewhere.items():
            if name in names.split() and not hasattr(type(self), name):
                raise NotAvailable(f"This fit has no {name}: {instead}")
        return object.__getattribute__(self, name)  # which raises a property's own error

    @property
    def _checks(self) -> Checks:
        return self._saved.checks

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
        return self._selects and not self._record.dense

    @property
    def df_resid(self) -> float:
        """Rows, less the targets, the unpenalised columns and the shared controls."""
        return self._record.df_resid

    @property
    def converged(self) -> bool:
        """Whether every solver met its tolerance."""
        return self._record.converged

    @property
    def selected(self) -> list[str]:
        """The names of the controls that the outcome's Lasso selected."""
        return [self._record.column_names[j] for j in self._record.selected]

    @property
    def model(self) -> Any:
        """What was fitted: its ``formula``, ``endog_names`` and ``exog_names``."""
        return ModelView(self._record)

    @documented(examples.FIT)
    def cov_params(self) -> pd.DataFrame:
        """Return the targets' covariance matrix.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each target.

        Examples
        --------
        >>> res.cov_params().round(3)
               x3     x7
        x3  0.009  0.001
        x7  0.001  0.005
        """
        return pd.DataFrame(self._record.cov, self._index, self._index, copy=True)

    def _correlation_root(self) -> Floats:
        return multitest.root_of(self._record.cov)

    @documented(examples.FIT)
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
            Its ``effect``, ``sd``, ``pvalue``, ``conf_int()`` and ``summary()`` are as in
            statsmodels.

        Examples
        --------
        >>> res.t_test("x3 = x7").conf_int().round(2).tolist()
        [[-2.2, -1.76]]
        """
        return hypotheses.t_test(self._record, r_matrix, use_t)

    @documented(examples.FIT)
    def f_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses about the targets together, with an F statistic.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As for `t_test`, such as ``"x3 = 0, x7 = 0"``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Its ``pvalue``, ``statistic`` and ``summary()`` are as in statsmodels.

        Examples
        --------
        >>> round(float(res.f_test("x3 = -2, x7 = 0").pvalue), 2)
        0.7
        """
        return hypotheses.wald_test(self._record, r_matrix, use_f=True)

    @documented(examples.FIT)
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
            Its ``pvalue``, ``statistic`` and ``summary()`` are as in statsmodels.

        Examples
        --------
        >>> round(float(res.wald_test("x3 = -2, x7 = 0").pvalue), 2)
        0.7
        """
        hypotheses.require_scalar(scalar)
        return hypotheses.wald_test(self._record, r_matrix, use_f)

    @documented(examples.FACTOR)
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
            Its ``table`` has a row for each term.

        Examples
        --------
        >>> res.wald_test_terms().table.df_constraint.to_dict()
        {'arm': 2}
        """
        hypotheses.require_scalar(scalar)
        extra, combined = extra_constraints or (), combine_terms or ()
        return hypotheses.wald_test_terms(self._record, skip_single, extra, combined)

    @documented(examples.FACTOR)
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

        Examples
        --------
        >>> res.t_test_pairwise("arm").result_frame.coef.round(2).to_dict()
        {'b-a': 0.34, 'c-a': 1.36, 'c-b': 1.02}
        """
        record = self._record
        return hypotheses.t_test_pairwise(self, record, term_name, method, alpha, factor_labels)

    @documented(examples.AVERAGE)
    def diagnostics(self) -> pd.DataFrame:
        """Return measures of how well the data support each estimate.

        Returns
        -------
        pandas.DataFrame
            A row for each target.

        Examples
        --------
        >>> res.diagnostics()[["propensity_min", "propensity_max"]].round(2).values.tolist()
        [[0.09, 0.94]]
        """
        return Diagnostics(copy.deepcopy(self._checks.table), index=self._index)

    @documented(examples.FIT)
    def plot(self, alpha: float = 0.05, ax: Any = None) -> Any:
        """Return a figure of the estimates with their intervals.

        Coefficients that are logarithms of ratios are drawn as those ratios, in a forest plot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which its ``savefig`` writes to a file.

        Examples
        --------
        >>> figure = res.plot()
        """
        if not self._setup.estimand and (ratios := self._ratios(alpha)) is not None:
            return ratios.plot(ax)
        return intervals.estimates(self.summary_frame(alpha), alpha, ax)

    @documented(examples.FIT)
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
        yname, xname, title : optional
            Another name for the outcome, a list of names for the targets, and another title.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html()``, ``as_latex()`` and ``as_csv()``.

        Examples
        --------
        >>> res.summary().notes[1]
        'Standard errors are robust to heteroskedasticity (HC3).'
        """
        names = self._record.names if xname is None else [str(name) for name in xname]
        if len(names) != self._params.size or isinstance(xname, str):
            raise OptionError(
                f"xname must be a list of {self._params.size} names, one for each target."
            )
        facts, counts, notes = self._heading(str(yname or self._setup.endog_name))
        named, checks = self._described, self._checks
        notes = [checks.assumption] * bool(checks.assumption) + notes + checks.notes
        title = title or f"{named.title} {named.subject}"
        return Summary(title, facts, self._tables(names, alpha), notes, counts=self._counts(counts))

    def _counts(self, first: Facts) -> Facts:
        """Return the right half of a summary's head."""
        record, counts = self._record, list(first)
        df = self._df[np.isfinite(self._df) & (self._df > 0)]
        if (df != record.df_resid).any():
            counts.append(("Df for t", span(df)))
        if penalised := self._described.penalised:
            counts.append(("Controls offered", self._offered_count("d")))
            if record.entries:
                counts.append(("Controls fitted freely", controls_entry.free_count(record.entries)))
            else:
                counts.append(("Controls selected", self._selected_count()))
        elif record.offered:
            counts.append(("Controls", self._offered_count("d")))
        if penalised or not FAMILIES[record.setup.family].linear or not record.converged:
            counts += self._convergence()
        return counts

    def _offered_count(self, form: str = ",") -> str:
        return format(self._record.offered, form)

    def _selected_count(self) -> str:
        return f"{self._record.selected.size:,}"

    def _convergence(self) -> Facts:
        return [("Converged", "yes" if self.converged else "NO")]

    @property
    def _is_plain(self) -> Bools:
        """Mark the coefficients that a summary shows. A curve has two tests in place of its own."""
        terms = self._record.terms
        return np.repeat([not term.is_curve for term in terms], [term.size for term in terms])

    def _curve_tables(self) -> list[Cells]:
        if self._is_plain.all():
            return []
        return [contents.curves(hypotheses.curve_tests(self._record), self.use_t)]

    def _tables(self, names: list[str], alpha: float) -> list[Cells]:
        if not (shown := self._is_plain).any():
            return self._curve_tables()
        frame = self.summary_frame(alpha).set_axis(names)[shown]
        tables = [contents.coefficients(frame, self.use_t, alpha), *self._curve_tables()]
        if (ratios := self._ratios(alpha)) is not None:
            columns = (map(figure, ratios[x][shown]) for x in ("ratio", "ci_lower", "ci_upper"))
            header = ["", ratios._label, *contents.limits(alpha)]
            tables.append(contents.cells(header, frame.index, *columns))
        return tables

    @documented(examples.FIT)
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
            The second of its ``tables`` holds the estimates.

        Examples
        --------
        >>> res.summary2().tables[1].iloc[:, :2].round(2)
            Coef.  Std.Err.
        x3  -1.94      0.10
        x7   0.04      0.07
        """
        summary = self.summary(alpha, yname=yname, xname=xname, title=title)
        frame = self.summary_frame(alpha).set_axis(self._index if xname is None else list(xname))
        header = contents.coefficients(frame.iloc[:0], self.use_t, alpha).header
        return summary._second_form(frame, header, float_format)

    @property
    def default_model_infos(self) -> dict[str, Callable[[Any], str]]:
        """Rows for a paper's table, each with a function of a fit. ``summary_col`` prints them."""
        return {label: partial(_cell, label) for label in self._table_rows()}

    @property
    def _absorbed(self) -> list[list[str]]:
        """The factors of each absorbed effect."""
        return []

    @property
    def _encoders(self) -> list[Encoder]:
        """Those that tell which levels only a few rows have."""
        return []

    def _table_rows(self) -> dict[str, str]:
        """Return what a paper's reader must be told of a fit. Rows that do not apply are empty."""
        record, setup, named = self._record, self._setup, self._described
        entries = record.entries
        clusters = zip(setup.cluster_names, setup.cluster_counts, strict=True)
        return {
            "Method": named.method + f" {named.model}" * bool(setup.estimand),
            "Controls offered": self._offered_count() if record.offered else "",
            "Controls selected": self._selected_count() if named.penalised and not entries else "",
            "Controls fitted freely": controls_entry.free_count(entries) if entries else "",
            "Other controls": controls_entry.of_the_rest(entries),
            FAMILIES[setup.family].effects_label: ", ".join(map(":".join, self._absorbed)),
            "Clusters": ", ".join(f"{name} ({count:,})" for name, count in clusters),
        }

    def _more_json(self) -> dict[str, Any]:
        """Return what the command line's JSON holds for this kind alone."""
        return {}

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Refuse to unpickle, as statsmodels' method of this name would. Use `classo_sm.load`."""
        raise OptionError("Open saved results with classo_sm.load(path), which runs no code.")

    def _shown(self) -> Summary:
        """Return the first rows alone, for showing a result at a prompt or in a notebook."""
        record, setup, frame = self._record, self._setup, self.summary_frame()[self._is_plain]
        parts = [f"{setup.nobs:,} rows"]
        if record.entries:
            free = controls_entry.free_count(record.entries)
            parts.append(f"{free} of {self._offered_count()} controls fitted freely")
        elif self._described.penalised:
            parts.append(f"{self._selected_count()} of {self._offered_count()} controls selected")
        parts += ["sparsity assumed"] * self.assumes_sparsity
        parts += [f"{setup.cov_type} standard errors", *["NOT converged"] * (not record.converged)]
        rest = f" The first {_MOST_SHOWN} of {len(frame):,} targets are shown."
        caption = f"{', '.join(parts)}.{rest * (len(frame) > _MOST_SHOWN)} See summary()."
        table = contents.coefficients(frame.iloc[:_MOST_SHOWN], self.use_t, 0.05)
        tables = [table] if len(frame) else []
        tables += self._curve_tables()
        title = f"{self._described.title} fit of {setup.endog_name}"
        return Summary(title, [], tables, setup.outcome_notes, caption=caption)


def _cell(label: str, results: Any) -> str:
    return results._table_rows().get(label, "") if isinstance(results, Results) else ""
