"""The results of a pool."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from ..exceptions import span
from ..results import contents
from ..results.contents import Described, Facts
from ..results.estimates import Estimates
from ..results.joint import Ratios
from ..results.printing.rounding import fixed
from ..results.printing.summary import Cells
from ..results.printing.tables import tidy
from ..results.results import Results
from ..storage.privacy import Privacy
from .joining import SavedPool
from .rubin import PooledRecord


class PooledResults(Ratios, Results[Privacy]):
    """The results of `pool`."""

    _kind = _type = "pool"
    _saved_as = SavedPool
    _saved: SavedPool
    _record: PooledRecord
    _elsewhere = {
        "fit predict get_margeff effect resid fittedvalues compare sensitivity robustness means": (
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
        return [*super()._tables(names, alpha), missing]

    def _table_rows(self) -> dict[str, str]:
        return super()._table_rows() | {"Imputations": f"{len(self._record.estimates)}"}

    def _more_json(self) -> dict[str, Any]:
        return {"imputations": len(self._record.estimates), "diagnostics": tidy(self.diagnostics())}

    def _without_data(self) -> SavedPool:
        saved, privacy = self._saved, self._solved or Privacy([])
        return replace(saved, fit=saved.fit.anonymous(privacy), checks=privacy.masked(saved.checks))
