"""Decide which tests hold with these instruments, and say so."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._typing import Bools
from ..core.inference.fieller import Pieces, RatioTest
from ..core.inference.first_stage import ReducedForm, Strength, strength
from ..core.inference.jackknife_score import jackknife_score
from ..core.inference.sup_score import sup_score
from ..exceptions import DataError
from .notes import named

if TYPE_CHECKING:
    from .analysis import Analysis

# Instruments that pass a Lasso have an F of about 16. At twice that, their noise did not pick them.
_WELL_PAST_SELECTION = 32.0
_LEANS = 0.1  # of an exogenous target's variance: the share that comes from a weak one's
_TOO_FEW_SELECTED = (
    "Fewer instruments were selected than there are endogenous targets, so these have no "
    "estimates. Instrument one target alone, which has a confidence set even then."
)


class Instruments:
    """``test`` is that of a lone endogenous target, and ``weak`` marks where Wald's test fails."""

    def __init__(self, analysis: Analysis) -> None:
        self._names = analysis.names
        targets, fit, covariance = analysis.targets, analysis.fit, analysis.covariance
        form = ReducedForm(targets, fit)
        self.strength = strength(form, covariance)
        self._count, weak = self.strength.spare + 1, self.strength.weak
        if analysis.choice:
            weak |= self.strength.effective_f < _WELL_PAST_SELECTION
        matrix = analysis.variance.matrix
        leans = matrix[:, weak] ** 2 > _LEANS * np.outer(np.diag(matrix), np.diag(matrix)[weak])
        self.weak = weak | leans.any(axis=1) | (not analysis.estimated)
        self.test: RatioTest | None = None
        self.sup_score: RatioTest | None = None
        if (endogenous := np.flatnonzero(np.isfinite(self.strength.f))).size == 1:
            j, scale = int(endogenous[0]), float(targets.scales[endogenous[0]])
            if analysis.choice:
                found = sup_score(analysis.model.problem, targets, fit, covariance, j)
                self.test = self.sup_score = replace(found, scale=scale)
            if not (analysis.choice and self.weak[j]):
                self.test = replace(jackknife_score(form, covariance, j), scale=scale)
        elif not analysis.estimated:
            raise DataError(_TOO_FEW_SELECTED)

    def cautions(self) -> list[str]:
        return weakness(self.strength, self.weak, self.test, self._names)

    def notes(self) -> list[str]:
        if self.test is None:
            return []
        name = "Anderson and Rubin's" if self._count == 1 else "the jackknife score"
        name = "the sup-score" if self.test is self.sup_score else name
        return [about_test(self._names[self.test.position], name, self.test)]


def weakness(
    strength: Strength, weak: Bools, test: RatioTest | None, names: list[str]
) -> list[str]:
    if not weak.any():
        return []
    least, others = np.minimum(strength.f, strength.effective_f).min(), weak.copy()
    said = f"The instruments are weak{' for their number' * bool(strength.spare)} (F {least:.3g})."
    if test:
        others[test.position] = False
        said += f" Read the interval of {names[test.position]!r}, which allows for that."
    if others.any():
        said += (
            f" There is no test or interval for {named(names, others)}. Find stronger instruments, "
            "or instrument one target alone."
        )
    return [said]


def about_test(target: str, name: str, test: RatioTest) -> str:
    said = f"The test and interval of {target!r} are from {name} test, valid with weak instruments."
    if len(pieces := test.accepted(0.05)) != 1 or not np.isfinite(pieces).all():
        said += f" The 95% set is {describe_set(pieces)}"
    return said


def describe_set(pieces: Pieces) -> str:
    if not pieces:
        return "empty, since every value is rejected. The model or an instrument may be wrong."
    text = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in pieces)
    return text + ("." if np.isfinite(pieces).all() else ", which is unbounded.")
