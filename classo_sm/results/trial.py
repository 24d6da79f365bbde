"""What the results of a declared trial add: the unadjusted estimates, and the baseline table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..docstrings import documented, examples
from ..exceptions import NotAvailable
from ..options.checking import whole
from ..storage.privacy import Privacy
from . import contents
from .estimates import Estimates
from .printing.rounding import rounded
from .printing.summary import Cells
from .printing.tables import PrintedFrame, noted, tidy
from .records import Inference

UNDECLARED = "only a declared trial has that. Pass randomized=True to classo.ate or classo.ols."
MOST_ARMS = 20
LEAST_ROWS = 5


@dataclass(frozen=True, kw_only=True)
class BaselineTable:
    assigned: str  # what the arms are levels of
    arms: Annotated[list[str], "baseline arms"]
    sizes: Annotated[Ints, "baseline arms"]
    controls: Annotated[list[str], "baseline rows"]
    means: Annotated[Floats, "baseline rows", "baseline arms"]
    differences: Annotated[Floats, "baseline rows"]  # from the first arm, in standard deviations
    is_private: Annotated[Bools, "baseline rows"]  # whether a mean is that of a few rows' values

    def anonymous(self, privacy: Privacy) -> BaselineTable:
        shown = np.flatnonzero(~(privacy.hidden(self.controls) | self.is_private))
        return replace(
            self,
            arms=privacy.levels(self.assigned, self.arms),
            controls=[self.controls[j] for j in shown],
            means=self.means[shown],
            differences=self.differences[shown],
            is_private=self.is_private[shown],
        )

    def frame(self) -> PrintedFrame:
        table = PrintedFrame(self.means, list(self.controls), list(self.arms), copy=True)
        table.insert(len(self.arms), "std_diff", self.differences, allow_duplicates=True)
        sizes = ", ".join(f"{n:,} for {arm}" for arm, n in zip(self.arms, self.sizes, strict=True))
        return noted(table, [f"Means by {self.assigned}. Rows: {sizes}."])


@dataclass(frozen=True, kw_only=True)
class TrialRecord:
    positions: Annotated[Ints, "<d"]  # of the treatment's effects, among all the estimates
    unadjusted: Annotated[Floats, 3, "effects"]  # over their standard errors and their df
    gained: Annotated[Floats, "effects"]  # the participants that the adjustment is worth
    baseline: BaselineTable | None

    @classmethod
    def of(
        cls, fit: Inference, positions: Ints, unadjusted: Floats, baseline: BaselineTable | None
    ) -> TrialRecord:
        """An unadjusted trial is as precise with ``n (its variance / the adjusted one)`` rows."""
        plain, adjusted = unadjusted[1] ** 2, fit.bse[positions] ** 2
        with np.errstate(divide="ignore", invalid="ignore"):  # the controls may fit exactly
            gained = np.where(plain > 0, fit.setup.nobs * (plain / adjusted - 1), 0.0)
        return cls(positions=positions, unadjusted=unadjusted, gained=gained, baseline=baseline)

    def anonymous(self, privacy: Privacy) -> TrialRecord:
        return replace(self, baseline=self.baseline and self.baseline.anonymous(privacy))


def joined(records: Sequence[TrialRecord], sizes: Sequence[int]) -> TrialRecord:
    """Return the record of several fits, which have so many estimates each.

    It has a baseline table only if they all have the same one.
    """
    starts = np.cumsum([0, *sizes[:-1]])
    first = records[0].baseline
    tables = (x.baseline for x in records)
    is_shared = first and all(x and np.array_equal(x.means, first.means) for x in tables)
    return TrialRecord(
        positions=np.concatenate([x.positions + at for x, at in zip(records, starts, strict=True)]),
        unadjusted=np.hstack([x.unadjusted for x in records]),
        gained=np.concatenate([x.gained for x in records]),
        baseline=first if is_shared else None,
    )


class Trials(ABC):
    """The members of a result whose treatment was declared random."""

    _record: Any

    @property
    @abstractmethod
    def _trial(self) -> TrialRecord: ...

    @abstractmethod
    def _redrawn(self, draws: int, seed: int) -> Floats:
        """Return the randomisation p-value of each effect."""

    @property
    def _effect_names(self) -> list[str]:
        return [self._record.names[j] for j in self._trial.positions]

    @documented(examples.TRIAL)
    def unadjusted(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a trial's estimates with no control, and what the adjustment is worth.

        They allow for the strata and clusters of the design.

        Returns
        -------
        pandas.DataFrame
            The columns of `summary_frame`, and ``participants_gained``: how many more an unadjusted
            trial would need, to be as precise as the adjusted one.

        Examples
        --------
        >>> res.unadjusted().std_err.round(2).to_dict(), res.bse.round(2).to_dict()
        ({'d': 0.59}, {'d': 0.14})
        """
        table = Estimates(self._effect_names, *self._trial.unadjusted).summary_frame(alpha)
        return PrintedFrame(table.assign(participants_gained=self._trial.gained))

    @documented(examples.TRIAL)
    def balance(self) -> pd.DataFrame:
        """Return a trial's baseline table: the mean of each control in each arm.

        Returns
        -------
        pandas.DataFrame
            A column for each arm, in which a factor's level has its share of the rows. Gaps that
            ``missing="indicator"`` filled are left out of the means, and have a row of their own.
            ``std_diff`` is the largest difference from the first arm, in standard deviations.

        Examples
        --------
        >>> res.balance().head(2).round(2)
               0     1  std_diff
        x1 -0.08 -0.06      0.02
        x2 -0.11 -0.07      0.04
        """
        if (table := self._trial.baseline) is None:
            raise NotAvailable(
                f"A baseline table needs at most {MOST_ARMS} arms, of {LEAST_ROWS} rows or more. "
                "Group the doses, as in cut(dose, 4)."
            )
        return table.frame()

    @documented(examples.TRIAL)
    def randomization_test(self, draws: int = 9999, seed: int | None = None) -> pd.Series:
        """Test that a trial's treatment had no effect on anyone, by redrawing the assignment.

        Rows, or whole clusters, are shuffled within their strata. The p-value is exact, however
        small the trial. The statistic is a robust t, of the residuals from a fit of the controls
        that never saw the treatment.

        Parameters
        ----------
        draws : int
            The number of assignments to draw. The least p-value is ``1 / (draws + 1)``.
        seed : int, optional
            By default the fit's own.

        Returns
        -------
        pandas.Series
            A two-sided p-value for each effect.

        Examples
        --------
        >>> res.randomization_test(draws=999).round(3).to_dict()
        {'d': 0.001}
        """
        names = self._effect_names
        seed = self._record.setup.seed if seed is None else whole("seed", seed, 0)
        return pd.Series(self._redrawn(whole("draws", draws, 1), seed), names)

    def _unadjusted_table(self, names: Sequence[str], alpha: float) -> Cells:
        table = self.unadjusted(alpha)
        errors = table["std_err"]
        return contents.cells(
            ["", "unadjusted", "std err", *contents.limits(alpha), "adjusting is worth"],
            [names[j] for j in self._trial.positions],
            rounded(table["coef"], errors),
            rounded(errors, errors),
            rounded(table["ci_lower"], errors, 3),
            rounded(table["ci_upper"], errors, 3),
            [f"{np.rint(count) + 0:+,.0f} rows" for count in table["participants_gained"]],
        )

    def _trial_json(self) -> dict[str, Any]:
        return {"unadjusted": tidy(pd.DataFrame(self.unadjusted()))}
