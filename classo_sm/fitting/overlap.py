"""Whether an average effect's arms overlap, and how well its weights balance the controls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._typing import Bools, Floats
from ..core.inference.average import imbalance
from ..exceptions import listing
from ..records import Checks

if TYPE_CHECKING:
    from .averaging import Average

BINS = 40
_EXTREME = 0.01  # a chance below this leaves a row with next to nobody to be compared with
_MANY_EXTREME = 0.05  # of the rows
_UNBALANCED, _BEYOND_CHANCE = 0.25, 4.0  # in standard deviations of a control, and of its noise
_MOST_NAMED = 5


def _needed(chances: Floats, on_treated: bool) -> Floats:
    """The treated need untreated rows like them, but not the reverse."""
    return chances[:, :1] if on_treated else chances


def trimmed(chances: Floats, trim: float, on_treated: bool) -> Floats:
    """Raise the chances that are divided by to ``trim``. No row is dropped."""
    found = np.maximum(chances, np.finfo(float).eps)
    np.maximum(_needed(found, on_treated), trim, out=_needed(found, on_treated))
    return found


def _below(fit: Average, limit: float) -> Bools:
    return _needed(fit.raw_chances, fit.aim.estimand == "att").min(axis=1) < limit


def trimming(fit: Average) -> list[str]:
    trim, count = fit.aim.trim, int(_below(fit, fit.aim.trim).sum())
    if not count:
        return [f"No propensity was trimmed (trim={trim:g})."]
    return [
        f"{count:,} row(s) had a chance below {trim:g} of some arm. It was trimmed to {trim:g}, "
        "and they stay in the average."
    ]


def cautions(fit: Average) -> list[str]:
    if (share := float(fit.shares @ _below(fit, _EXTREME))) <= _MANY_EXTREME:
        return []
    other = "" if fit.aim.estimand == "att" else ", try estimand='att'"
    return [
        f"Overlap is poor: {share:.0%} of the rows had under a {_EXTREME:.0%} chance of some arm. "
        "For them the estimate rests on extrapolation, and the interval may miss. See "
        f"plot_overlap(){other}, or keep comparable rows with subset=."
    ]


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


def imbalances(fit: Average, among: Sequence[int | None]) -> Floats:
    """Return (effects, 2, controls) standardised differences, before and after weighting."""
    design, found = fit.design, []
    columns = np.hstack([design.unpenalised[:, 1:], design.columns])
    columns -= columns[0]  # so that a constant's differences are exactly 0
    for k, population in enumerate(among, 1):
        plain = [fit.weights(a, a) for a in (k, 0)]
        spread = np.sqrt(np.mean([w @ (columns - w @ columns) ** 2 for w in plain], axis=0))
        balanced = [fit.weights(a, population) for a in (k, 0)]
        found.append([imbalance(columns, a, b, spread) for a, b in (plain, balanced)])
    return np.array(found)


def checks(fit: Average, among: Sequence[int | None]) -> Checks:
    details, codes, rows, said = fit.details, fit.arms.codes, [], []
    for k, population in enumerate(among, 1):
        before, after = np.abs(details.imbalance[k - 1])
        worst = np.argsort(-after)[:_MOST_NAMED]
        sizes = [1 / (fit.weights(a, population) ** 2).sum() for a in (k, 0)]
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
