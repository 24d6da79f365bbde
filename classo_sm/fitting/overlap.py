"""Whether an average effect's arms overlap, and how well its weights balance the controls."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._typing import Floats
from ..core.inference.average import imbalance
from ..exceptions import DataError, listing
from ..records import Checks

if TYPE_CHECKING:
    from .averaging import Average

BINS = 40
# A row whose chance of an arm is under this, times the arm's share, has next to nobody to be
# compared with. With over this share of such rows, the estimate is an extrapolation.
_EXTREME, _MANY_EXTREME = 0.02, 0.05
_UNBALANCED, _BEYOND_CHANCE = 0.25, 4.0  # in standard deviations of a control, and of its noise
_MOST_NAMED = 5


def _needed(chances: Floats, estimand: str) -> Floats:
    """The treated need untreated rows like them, but not the reverse. The overlap needs none."""
    return chances[:, : {"att": 1, "overlap": 0}.get(estimand)]


def trimmed(chances: Floats, trim: float, estimand: str) -> Floats:
    """Raise the chances that are divided by to ``trim``. No row is dropped."""
    found = np.maximum(chances, np.finfo(float).eps)
    np.maximum(_needed(found, estimand), trim, out=_needed(found, estimand))
    return found


def _trimmed_rows(fit: Average) -> int:
    return int((_needed(fit.raw_chances, fit.aim.estimand) < fit.aim.trim).any(axis=1).sum())


def trimming(fit: Average) -> list[str]:
    trim, count = fit.aim.trim, _trimmed_rows(fit)
    said = (
        f"{count:,} row(s) had a chance below {trim:g} of some arm. It was trimmed to {trim:g}, "
        "and they stay in the average."
    )
    return [said] * bool(count)


def extreme_share(fit: Average) -> float:
    """Return the share of the population that has next to no chance of an arm that it needs."""
    codes, estimand = fit.arms.codes, fit.aim.estimand
    relative = fit.raw_chances / np.bincount(codes, fit.shares)
    extreme = (_needed(relative, estimand) < _EXTREME).any(axis=1)
    shares = fit.shares * (codes > 0 if estimand == "att" else 1.0)
    return float(shares @ extreme / shares.sum())


def refuse_poor(fit: Average) -> None:
    if (share := extreme_share(fit)) > _MANY_EXTREME:
        raise DataError(
            f"Overlap is too poor for an interval: {share:.0%} of those to be averaged over had "
            f"next to no chance of some arm of {fit.arms.assigned!r}, so nobody shows what would "
            "have become of them there. Pass estimand='overlap', for the effect where the arms "
            "can be compared; or keep comparable rows with subset=."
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
                "n_trimmed": _trimmed_rows(fit),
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
