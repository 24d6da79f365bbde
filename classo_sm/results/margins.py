"""Average marginal effects, under statsmodels' names."""

from __future__ import annotations

from collections.abc import Sequence

from .._typing import Floats
from . import contents
from .estimates import Estimates
from .summary import Summary


class Margins(Estimates):
    """The average slope of the fitted mean in each target, from `Results.get_margeff`."""

    def __init__(
        self, names: Sequence[str], params: Floats, bse: Floats, df: Floats | None, notes: list[str]
    ) -> None:
        super().__init__(names, params, bse, df)
        self._notes = notes

    @property
    def margeff(self) -> Floats:
        """The effects, as an array."""
        return self._params.copy()

    @property
    def margeff_se(self) -> Floats:
        """Their standard errors, as an array."""
        return self._bse.copy()

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a printable table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
        """
        table = contents.coefficients(self.summary_frame(alpha), self.use_t, alpha, "dy/dx")
        note = "Each is a derivative, for a 0/1 target too, with the other columns held fixed."
        return Summary("Average Marginal Effects", [], [table], [note, *self._notes])

    def __repr__(self) -> str:
        return self.summary().as_text()
