"""Rubin's rules for what follows from each fit: arms' means, marginal effects and curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from .._typing import Floats
from ..ate.results import EffectResults
from ..exceptions import DataError
from ..postestimation.effects.curves import Contrasts
from ..postestimation.effects.marginal import MarginsRecord
from ..results.results import Results
from . import rubin


@dataclass(frozen=True, kw_only=True)
class PooledArms:
    label: str  # what their means are
    arms: Annotated[list[str], "2 d"]  # each effect's two
    means: Annotated[Floats, 2, "2 d"]  # over their standard errors
    others: Annotated[list[str], "other arms"]
    superiority: Annotated[Floats | None, 3, "other arms"]


def pooled_arms(fits: Sequence[Results]) -> PooledArms | None:
    """Return them, if the fits are average effects that have them."""
    effects = [x for x in fits if isinstance(x, EffectResults) and x._details.means is not None]
    if len(effects) < len(fits):
        return None
    first = effects[0]
    means, errors = np.array([x.means().to_numpy().T for x in effects]).swapaxes(0, 1)
    chances = [x._details.superiority for x in effects if x._details.superiority is not None]
    return PooledArms(
        label=first._mean_label,
        arms=list(first.means().index.get_level_values("arm")),
        means=rubin.each(means, errors, np.ones(means.shape))[:2],
        others=first._arm_names[1:],
        superiority=rubin.each(*np.swapaxes(chances, 0, 1)) if chances else None,
    )


def pooled_margins(records: Sequence[MarginsRecord], complete: float) -> MarginsRecord:
    """``complete`` is the degrees of freedom that stand in for the normal's."""
    _require_alike([x.names for x in records], "marginal effects")
    params, bse, df = np.array([[x.params, x.bse, x.df] for x in records]).swapaxes(0, 1)
    params, bse, df = rubin.each(params, bse, np.where(np.isinf(df), complete, df))
    notes = [*dict.fromkeys(note for x in records for note in x.notes), _joined(records)]
    return replace(records[0], params=params, bse=bse, df=df, notes=notes)


def pooled_contrasts(
    fits: Sequence[Any], variable: str | None, at: Any, ref: Any, by: str | None, complete: float
) -> Contrasts:
    """Each fit is asked at the first one's values, since an imputed column's quantiles differ."""
    first: Contrasts = fits[0]._contrasts(variable, at, ref, by)
    values = list(first.index.unique(-1) if by else first.index)
    found = [first, *(fit._contrasts(variable, values, first.ref, by) for fit in fits[1:])]
    _require_alike([list(x.index) for x in found], "groups")
    parts = np.array([[x.params, np.sqrt(np.diag(x.cov)), x.df] for x in found])
    estimates, errors, df = parts.swapaxes(0, 1)
    params, _, df = rubin.each(estimates, errors, np.where(np.isinf(df), complete, df))
    cov = rubin.total(estimates, np.mean([x.cov for x in found], axis=0))
    return first._replace(params=params, cov=cov, df=df, notes=[*first.notes, _joined(fits)])


def _joined(fits: Sequence[Any]) -> str:
    return f"Rubin's rules join {len(fits)} fits."


def _require_alike(labels: Sequence[Sequence[Any]], what: str) -> None:
    if any(own != labels[0] for own in labels):
        raise DataError(
            f"The fits have different {what}, since an imputed column sets them. Cut it at values "
            "of your own, in the formula."
        )
