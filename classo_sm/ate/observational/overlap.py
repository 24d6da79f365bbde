"""Whether an average effect's arms overlap, and how well its weights balance the controls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...design import Design
from ...exceptions import DataError, listing
from ...results.records import Checks
from ..arms import Arms
from ..doubly_robust import Weighting
from ..estimand import USUAL_TRIM, Estimand

_BLOCK = 1 << 20  # values that are held at once
BINS = 40
_SMALL_ARM = 0.1  # of the rows: every chance of a smaller arm is low, and its floor falls in step
_FEW_LIKE_IT = 3  # rows: what the other arm would have, were every row like this one
_UNBALANCED, _BEYOND_CHANCE = 0.25, 4.0  # in standard deviations of a control, and of its noise
_MOST_NAMED = 5
_MOST_WITHOUT_OVERLAP = 0.04  # of those averaged over: with more, intervals cover under 0.9


def _needed(propensities: np.ndarray, estimand: str) -> np.ndarray:
    """Return those divided by. The treated need untreated rows like them, but not the reverse."""
    return propensities[:, : {"att": 1, "overlap": 0}.get(estimand)]


@dataclass(frozen=True)
class Overlap:
    fitted: Floats  # (n, arms) the propensities
    arms: Arms
    shares: Floats  # (n,) the sampling weights, which sum to 1
    asked: Estimand

    @cached_property
    def weightings(self) -> dict[int, Weighting]:
        """Those whom each arm's effect is averaged over."""
        codes = self.arms.codes
        others = range(1, len(self.arms.labels))
        return {
            k: Weighting.of(self.asked.estimand, k, codes, self.trimmed, self.shares)
            for k in others
        }

    def weights(self, arm: int, effect: int) -> Floats:
        """Return b, which makes an arm like the population that arm ``effect``'s effect is for."""
        weights = self.shares * (self.arms.codes == arm) / self.trimmed[:, arm]
        weights *= self.weightings[effect].tilt
        return weights / weights.sum()

    def _floors(self, trim: float) -> Floats:
        return trim * np.minimum(np.bincount(self.arms.codes, self.shares) / _SMALL_ARM, 1.0)[None]

    @cached_property
    def trimmed(self) -> Floats:
        """The propensities, with those that are divided by raised to their floor.

        No row is dropped.
        """
        found = np.maximum(self.fitted, np.finfo(float).eps)
        estimand = self.asked.estimand
        needed = _needed(found, estimand)
        np.maximum(needed, _needed(self._floors(self.asked.trim), estimand), out=needed)
        return found

    def _below(self, trim: float) -> Bools:
        return np.any(_needed(self.fitted < self._floors(trim), self.asked.estimand), axis=1)

    def trimming(self) -> list[str]:
        count = int(self._below(self.asked.trim).sum())
        said = (
            f"{count:,} row(s) had so low a chance of some arm that it was trimmed "
            f"(trim={self.asked.trim:g}). They stay in the average."
        )
        return [said] * bool(count)

    def refuse_poor(self) -> None:
        """Refuse if many rows with next to no chance of an arm would rest on extrapolation.

        The limit on their share is the same for any large table. In a small one the propensities
        are noisy, and the standard error is large beside the bias, so it is ``1 / sqrt(n)``.
        """
        codes = self.arms.codes
        shares = self.shares * (codes > 0 if self.asked.estimand == "att" else 1.0)
        least = min(max(self.asked.trim, _FEW_LIKE_IT / codes.size), USUAL_TRIM)
        share = shares @ self._below(least) / shares.sum()
        if share > max(_MOST_WITHOUT_OVERLAP, np.count_nonzero(shares) ** -0.5):
            raise DataError(
                f"Overlap is too poor for an interval: {share:.1%} of those to be averaged over "
                f"had next to no chance of some arm of {self.arms.assigned!r}, so nobody shows "
                "what would have become of them there. Pass estimand='overlap', for the effect "
                "where the arms can be compared; or keep comparable rows with subset=."
            )

    def histograms(self) -> Floats:
        """Return, for each effect, the chance of its arm among the reference's rows and its own."""
        codes = self.arms.codes
        propensities = self.fitted
        return np.array(
            [
                [np.histogram(propensities[codes == a, k], BINS, (0, 1))[0] for a in (0, k)]
                for k in range(1, propensities.shape[1])
            ],
            float,
        )

    def imbalances(self, design: Design, implied: Sequence[Floats], arm_of_row: Ints) -> Floats:
        """Return (effects, 2, controls) standardised differences, before and after weighting.

        ``implied`` has the weights that each effect puts on the outcomes.
        """
        n, p = design.columns.shape
        parts = np.array_split(np.arange(p), 1 + n * p // _BLOCK)
        blocks = chain([design.unpenalised[:, 1:].copy()], map(design.dense, parts))
        return np.concatenate(
            [self._imbalances(block, implied, arm_of_row) for block in blocks], axis=2
        )

    def _imbalances(self, columns: Floats, implied: Sequence[Floats], arm_of_row: Ints) -> Floats:
        found = []
        columns -= columns[0]  # so that a constant's differences are exactly 0
        columns -= self.shares @ columns  # a binary outcome's weights only nearly sum to 0
        for k, weights in zip(arm_of_row, implied, strict=True):
            plain = [self.shares * (self.arms.codes == a) for a in (k, 0)]
            plain = [w / w.sum() for w in plain]
            spread = np.sqrt(np.mean([w @ (columns - w @ columns) ** 2 for w in plain], axis=0))
            differences = np.array([plain[0] - plain[1], weights]) @ columns
            found.append(differences / np.where(spread > 0, spread, np.inf))
        return np.array(found)

    def checks(
        self, imbalance: Floats, controls: list[str], selected: int, arm_of_row: Ints
    ) -> Checks:
        codes = self.arms.codes
        rows = []
        said = []
        for k, (before, after) in zip(arm_of_row, np.abs(imbalance), strict=True):
            worst = np.argsort(-after)[:_MOST_NAMED]
            sizes = [1 / (self.weights(a, k) ** 2).sum() for a in (k, 0)]
            rows.append(
                {
                    "n_treated": int((codes == k).sum()),
                    "n_reference": int((codes == 0).sum()),
                    "effective_treated": float(sizes[0]),
                    "effective_reference": float(sizes[1]),
                    "propensity_min": float(self.fitted[:, k].min()),
                    "propensity_max": float(self.fitted[:, k].max()),
                    "n_trimmed": int(self._below(self.asked.trim).sum()),
                    "imbalance_before": float(before.max(initial=0.0)),
                    "imbalance_after": float(after.max(initial=0.0)),
                    "least_balanced": [controls[j] for j in worst],
                    "n_selected": selected,
                }
            )
            limit = max(_UNBALANCED, _BEYOND_CHANCE * np.sqrt(sum(1 / size for size in sizes)))
            if left := [repr(controls[j]) for j in worst if after[j] > limit]:
                said.append(
                    f"For {self.arms.names[k - 1]!r} the weights do not balance {listing(left)}, "
                    "which biases the estimate if they move the outcome. See plot_balance()."
                )
        return Checks(
            table={key: [row[key] for row in rows] for key in rows[0]},
            notes=list(dict.fromkeys(said)),
        )
