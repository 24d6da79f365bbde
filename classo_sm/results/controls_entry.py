"""How the controls entered a default fit: the facts, and the words for a summary or a paper."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..exceptions import span

SPARSE = "Inference assumes that only a few of the controls matter (sparsity)"
NOT_SPARSE = "Inference does not assume sparsity"


@dataclass(frozen=True, kw_only=True)
class ControlsEntry:
    """The part that the controls had in one fit's estimate."""

    offered: int
    free: int  # how many were fitted with no penalty: all, if the fit is least squares
    factors: int  # common factors that were fitted in the same way
    assumes_sparsity: bool
    # With a likelihood, the rest describes X~, and the outcome's own model has this many controls.
    in_outcome_model: int | None = None
    prognostic: bool = False  # whether they only predict the outcome, as in a trial

    @classmethod
    def of_trial(cls, offered: int, free: int) -> ControlsEntry:
        return cls(offered=offered, free=free, factors=0, assumes_sparsity=False, prognostic=True)

    @property
    def least_squares(self) -> bool:
        return self.free == self.offered


def free_count(entries: Sequence[ControlsEntry]) -> str:
    return span([x.free for x in entries], ",")


def of_the_rest(entries: Sequence[ControlsEntry]) -> str:
    """Return a table's word for the controls that were not fitted freely; or none, if all were."""
    words = {
        "assumed sparse" if x.assumes_sparsity else "random effects"
        for x in entries
        if not x.least_squares
    }
    return " or ".join(sorted(words))


def sentence(entries: Sequence[ControlsEntry]) -> str:
    """Return one sentence on one fit, or on several that are reported together."""
    offered = span([x.offered for x in entries], ",")
    if all(x.prognostic for x in entries):
        return (
            "Inference rests on the randomisation, and the controls only predict the outcome: of "
            f"{offered}, {free_count(entries)} that the Lasso found large were fitted freely, and "
            "any others entered as random effects."
        )
    is_sparse = any(x.assumes_sparsity for x in entries)
    refitted = [x.in_outcome_model for x in entries if x.in_outcome_model is not None]
    freely = "partialled out" if refitted else "fitted freely"

    if all(x.least_squares for x in entries):
        subject = "the one control was" if offered == "1" else f"all {offered} controls were"
        how = f"{subject} {freely}, by least squares"
    else:
        large = f"{free_count(entries)} that the Lasso found large"
        if any(x.factors for x in entries):
            large += f" and {span([x.factors for x in entries], ',')} common factor(s)"
        rest = "were penalised" if is_sparse else "entered as random effects that may confound"
        how = f"of {offered} controls, {large} were {freely}, and the rest {rest}"
    if refitted:
        how += f"; the outcome's model has the {span(refitted, ',')} that the Lasso selected"
    return f"{SPARSE if is_sparse else NOT_SPARSE}: {how}."
