"""The results of a pool."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ..ate.tables import NOT_ORDERED, arm_means, means_frame, superiority_cells, superiority_table
from ..docstrings import documented, examples
from ..exceptions import NotAvailable, span
from ..options.checking import number
from ..postestimation.effects import margins
from ..postestimation.effects.curves import Effect, effect
from ..postestimation.effects.margins import Margins
from ..results import contents
from ..results.contents import Described, Facts
from ..results.estimates import Estimates
from ..results.joint import Ratios
from ..results.printing.rounding import fixed
from ..results.printing.summary import Cells
from ..results.printing.tables import tidy
from ..results.results import Results
from ..storage.privacy import Privacy
from . import derived
from .joining import SavedPool
from .rubin import PooledRecord


class PooledResults(Ratios, Results[list[Any]]):
    """The results of `pool`."""

    _kind = _type = "pool"
    _saved_as = SavedPool
    _saved: SavedPool
    _record: PooledRecord
    _elsewhere = {
        "fit predict resid fittedvalues compare sensitivity robustness": (
            "a pool is no single fit. Ask each of the fits that it joins."
        )
    }

    @property
    def fmi(self) -> pd.Series:
        """Each target's fraction of missing information."""
        return self._series(self._record.fmi)

    @property
    def imputations(self) -> pd.DataFrame:
        """The estimates, with a row for each fit."""
        return pd.DataFrame(self._record.estimates, columns=self._index, copy=True)

    @documented(examples.IMPUTED)
    def means(self) -> pd.DataFrame:
        """Return each arm's pooled mean or risk, for average effects.

        Returns
        -------
        pandas.DataFrame
            Columns ``mean`` and ``std_err``, and two rows for each effect.

        Examples
        --------
        >>> res = classo.pool([classo.ate("y ~ d | .", table) for table in tables])
        >>> list(res.means().columns)
        ['mean', 'std_err']
        """
        if (arms := self._saved.arms) is None:
            raise NotAvailable("Only a pool of single average effects has the arms' means.")
        return means_frame(self._record.names, arms.arms, arms.means)

    @documented(examples.IMPUTED)
    def superiority(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the pooled chance that a treated person has a higher level than an untreated one.

        Returns
        -------
        pandas.DataFrame
            The columns of one fit's ``superiority``.

        Examples
        --------
        >>> import pandas as pd
        >>> graded = [table.assign(y=pd.qcut(table.y, 4)) for table in tables]
        >>> res = classo.pool([classo.ate("y ~ d | .", table) for table in graded])
        >>> res.superiority().index.tolist()
        ['d = 1']
        """
        if (arms := self._saved.arms) is None or arms.superiority is None:
            raise NotAvailable(NOT_ORDERED)
        return superiority_table(arms.others, arms.superiority, alpha)

    @documented(examples.IMPUTED)
    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[Any, Any] | None = None,
        dummy: bool | None = None,
    ) -> Margins:
        """Return the fits' marginal effects, joined by Rubin's rules.

        Parameters
        ----------
        at, method, atexog, dummy
            As for one fit's ``get_margeff``.

        Returns
        -------
        Margins
            Its ``summary()`` and ``summary_frame()`` have a row for each variable.

        Examples
        --------
        >>> res = classo.pool([classo.ols("y ~ d | .", table) for table in tables])
        >>> print(res.get_margeff().params.index[0])
        d
        """
        request = margins.checked(at, method, atexog, dummy)
        records = [fit._margins(request) for fit in self._fits_with("get_margeff")]
        found = derived.pooled_margins(records, self._record.df_inference)
        return Margins(found, request, self._setup.outcome_notes)

    @documented(examples.IMPUTED)
    def effect(
        self,
        variable: str | None = None,
        *,
        at: Any = None,
        ref: Any = None,
        by: str | None = None,
        alpha: float = 0.05,
    ) -> Effect:
        """Return the fits' curves of a variable, or a factor's levels, joined by Rubin's rules.

        Parameters
        ----------
        variable, at, ref, by, alpha
            As for one fit's ``effect``. By default the first fit chooses ``at`` and ``ref``.

        Returns
        -------
        Effect
            A data frame, with its own ``plot()``.

        Examples
        --------
        >>> res = classo.pool([classo.ols("y ~ d | .", table) for table in tables])
        >>> figure = res.effect("d").plot()
        """
        alpha = number("alpha", alpha, below=1.0)
        fits = self._fits_with("effect")
        found = derived.pooled_contrasts(fits, variable, at, ref, by, self._record.df_inference)
        return effect(found, alpha, self._setup.seed)

    def _fits_with(self, member: str) -> list[Any]:
        if self._solved is None:
            raise NotAvailable(
                f"A saved pool has no {member}, which needs the fits. Pool them again."
            )
        if not hasattr(type(self._solved[0]), member):
            raise NotAvailable(f"The pool has no {member}, since its fits have none.")
        return self._solved

    @property
    def _log_ratios(self) -> tuple[str, Estimates] | None:
        label, logs = self._saved.ratio_label, self._saved.log_ratios
        return None if label is None or logs is None else (label, Estimates(self._names, *logs))

    @property
    def _described(self) -> Described:
        return replace(self._saved.described, title=f"Pooled {self._saved.described.title}")

    @property
    def _absorbed(self) -> list[list[str]]:
        return self._saved.absorbed

    def _tuning_facts(self) -> Facts:
        return [("Tuning", self.tuning)] * self._described.penalised

    def _offered_count(self, form: str = ",") -> str:
        return span(self._record.offered_counts or [self._record.offered], form)

    def _selected_count(self) -> str:
        return span(self._record.selected_counts, ",")

    def _counts(self, first: Facts) -> Facts:
        return super()._counts([*first, ("Imputations", f"{len(self._record.estimates)}")])

    def _tables(self, names: list[str], alpha: float) -> list[Cells]:
        fmi = (fixed(x, 3) for x in self._record.fmi)
        missing = contents.cells(["", "fraction of missing information"], names, fmi)
        tables = super()._tables(names, alpha)
        if arms := self._saved.arms:
            tables.append(arm_means(self.means(), arms.label))
        if arms and arms.superiority is not None:
            tables.append(superiority_cells(self.superiority(alpha), alpha))
        return [*tables, missing]

    def _table_rows(self) -> dict[str, str]:
        return super()._table_rows() | {"Imputations": f"{len(self._record.estimates)}"}

    def _more_json(self) -> dict[str, Any]:
        found = {
            "imputations": len(self._record.estimates),
            "diagnostics": tidy(self.diagnostics()),
        }
        return found | {"means": self.means().reset_index()} if self._saved.arms else found

    def _without_data(self) -> SavedPool:
        saved = self._saved
        privacy = Privacy([x for fit in self._solved or () for x in fit._encoders])
        return replace(saved, fit=saved.fit.anonymous(privacy), checks=privacy.masked(saved.checks))
