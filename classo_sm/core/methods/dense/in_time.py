"""Join the correction of `feedback` to the dense weights, for rows in time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ...._typing import Floats
from ...covariances.whitened import Whitening
from ...problem.projections import padded, residualise
from .. import feedback
from .rotated import Rotated


def without_feedback(
    data: Rotated, whitening: Whitening, shares_of: Callable[[Floats], list[Floats]]
) -> tuple[Rotated, Whitening]:
    """Return both, with leads added to the columns that X~ is made from.

    ``shares_of`` gives each g and h as they would be for other columns.
    """
    model = data.model
    root = whitening.root
    assert model.problem.time_index is not None
    fixed, confounding, x = data.basis.rows(
        root.transposed_times(whitening.fixed),
        root.transposed_times(whitening.hat_of_directions),
        residualise(data.fixed, data.exogenous),
    )

    def leave(v: Floats) -> Floats:
        """Return the residual of the fit with no g."""
        inside = model.spectrum.into(v)
        fitted = model.spectrum.back(inside - root.transposed_times(root.times(inside)))
        return v - fitted - fixed @ (fixed.T @ v)

    shares = feedback.Shares(
        make=lambda v: data.basis.rows(*shares_of(data.basis.of_spanned(v))),
        fitted=lambda v: confounding @ (confounding.T @ v),
    )
    leads = feedback.leads(
        model.problem.time_index, model.working, leave, x, shares if confounding.any() else None
    )
    data, leads = data.extended(leads)
    whitening = whitening._replace(
        fixed=padded(whitening.fixed, len(leads)),
        directions=padded(whitening.directions, len(leads)),
    )
    return replace(data, exogenous=data.exogenous + leads), whitening
