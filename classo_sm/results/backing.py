"""The way from a result back to its data."""

from __future__ import annotations

from collections.abc import Callable

from patsy import EvalEnvironment

from ..exceptions import OptionError
from ..fitting.analysis import Analysis
from ..fitting.diagnostics import diagnose
from ..records import Checks, Rows


class Backing:
    """A new result has its analysis. A loaded one solves it again when it is first needed."""

    def __init__(
        self,
        analysis: Analysis | Callable[[EvalEnvironment | None], Analysis],
        checks: Checks | None = None,
        rows: Rows | Callable[[], Rows] | None = None,
    ) -> None:
        self._analysis, self._checks, self._rows = analysis, checks, rows

    def analysis(self, env: EvalEnvironment | None = None) -> Analysis:
        if not isinstance(self._analysis, Analysis):
            self._analysis = self._analysis(env)
        return self._analysis

    def penalised(self, what: str) -> Analysis:
        """Return the analysis, for ``what`` makes sense only with a bar."""
        analysis = self.analysis()
        if not analysis.model.design.has_bar:
            raise OptionError(f"{what} needs penalised controls. Add them after '|'.")
        return analysis

    def checks(self) -> Checks:
        if self._checks is None:
            self._checks = diagnose(self.analysis())
        return self._checks

    def rows(self) -> Rows:
        if self._rows is None:
            return self.analysis().rows
        return self._rows if isinstance(self._rows, Rows) else self._rows()
