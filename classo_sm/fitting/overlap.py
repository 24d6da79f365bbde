"""Whether an average effect's arms overlap, and how well its weights balance the controls."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._typing import Bools, Floats
from ..core.inference.average import imbalance
from ..exceptions import DataError, listing
from ..records import Checks

if TYPE_CHECKING:
    from .averaging import Average

BINS = 40
USUAL_TRIM = 0.01
_SMALL_ARM = 0.1  # of the rows: every chance of a smaller arm is low, and its floor falls in step
_FEW_LIKE_IT = 3  # rows: what the other arm would have, were every row like this one
_UNBALANCED, _BEYOND_CHANCE = 0.25, 4.0  # in standard deviations of a control, and of its noise
_MOST_NAMED = 5


def _needed(chances: np.ndarray, estimand: str) -> np.ndarray:
    """The treated need untreated rows like them, but not the reverse. The overlap needs none."""
    return chances[:, : {"att": 1, "overlap": 0}.get(estimand)]


def _floors(fit: Average, trim: float) -> Floats:
    return trim * np.minimum(np.bincount(fit.arms.codes, fit.shares) / _SMALL_ARM, 1.0)[None]


def trimmed(fit: Average) -> Floats:
    """Raise the chances that are divided by to their floor. No row is dropped."""
    found, estimand = np.maximum(fit.raw_chances, np.finfo(float).eps), fit.aim.estimand
    needed = _needed(found, estimand)
    np.maximum(needed, _needed(_floors(fit, fit.aim.trim), estimand), out=needed)
    return found


def _below(fit: Average, trim: float) -> Bools:
    return np.any(_needed(fit.raw_chances < _floors(fit, trim), fit.aim.estimand), axis=1)


def trimming(fit: Average) -> list[str]:
    count = int(_below(fit, fit.aim.trim).sum())
    said = (
        f"{count:,} row(s) had so low a chance of some arm that it was trimmed "
        f"(trim={fit.aim.trim:g}). They stay in the average."
    )
    return [said] * bool(count)


def refuse_poor(fit: Average) -> None:
    """Rows with next to no chance of an arm rest on extrapolation.

    That bias grows with their share, while the error falls as ``1 / sqrt(n)``: the share's limit.
    """
    codes = fit.arms.codes
    least = _FEW_LIKE_IT / codes.size
    shares = fit.shares * (codes > 0 if fit.aim.estimand == "att" else 1.0)
    share = shares @ _below(fit, min(max(fit.aim.trim, least), USUAL_TRIM)) / shares.sum()
    if share > np.count_nonzero(shares) ** -0.5:
        lower = f" With so many rows, trim={least:.1g} may do." * (
            4 * least < USUAL_TRIM <= fit.aim.trim
        )
        raise DataError(
            f"Overlap is too poor for an interval: {share:.1%} of those to be averaged over had "
            f"next to no chance of some arm of {fit.arms.assigned!r}, so nobody shows what would "
            "have become of them there. Pass estimand='overlap', for the effect where the arms "
            f"can be compared; or keep comparable rows with subset=.{lower}"
        )


def histograms(fit: Average) -> Floats:
    """Return, for each effect, the chance of its arm among the reference's rows and its own."""
    codes, chances = fit.arms.codes, fit.raw_chances
    return np.array(
        [
            [np.histogram(chances[codes == a, k], BINS, (0, 1))[0] for a in (0, k)]
            for k in range(1, chances.shape[1])
        ],
        float,
    )


def imbalances(fit: Average) -> Floats:
    """Return (effects, 2, controls) standardised differences, before and after weighting."""
    design, found = fit.design, []
    columns = np.hstack([design.unpenalised[:, 1:], design.columns])
    columns -= columns[0]  # so that a constant's differences are exactly 0
    for k in range(1, len(fit.arms.labels)):
        plain = [fit.shares * (fit.arms.codes == a) for a in (k, 0)]
        plain = [w / w.sum() for w in plain]
        spread = np.sqrt(np.mean([w @ (columns - w @ columns) ** 2 for w in plain], axis=0))
        balanced = [fit.weights(a, k) for a in (k, 0)]
        found.append([imbalance(columns, a, b, spread) for a, b in (plain, balanced)])
    return np.array(found)


def checks(fit: Average) -> Checks:
    details, codes, rows, said = fit.details, fit.arms.codes, [], []
    for k in range(1, len(fit.arms.labels)):
        before, after = np.abs(details.imbalance[k - 1])
        worst = np.argsort(-after)[:_MOST_NAMED]
        sizes = [1 / (fit.weights(a, k) ** 2).sum() for a in (k, 0)]
        rows.append(
            {
                "n_treated": int((codes == k).sum()),
                "n_reference": int((codes == 0).sum()),
                "effective_treated": float(sizes[0]),
                "effective_reference": float(sizes[1]),
                "propensity_min": float(fit.raw_chances[:, k].min()),
                "propensity_max": float(fit.raw_chances[:, k].max()),
                "n_trimmed": int(_below(fit, fit.aim.trim).sum()),
                "imbalance_before": float(before.max(initial=0.0)),
                "imbalance_after": float(after.max(initial=0.0)),
                "least_balanced": [details.controls[j] for j in worst],
                "n_selected": int(fit.selected.size),
            }
        )
        limit = max(_UNBALANCED, _BEYOND_CHANCE * np.sqrt(sum(1 / size for size in sizes)))
        if left := [repr(details.controls[j]) for j in worst if after[j] > limit]:
            said.append(
                f"For {fit.arms.names[k - 1]!r} the weights do not balance {listing(left)}, so the "
                "estimate leans on the outcome's fit. See plot_balance()."
            )
    return Checks(table={key: [row[key] for row in rows] for key in rows[0]}, notes=said)
