"""Decide which tests hold with these instruments."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._typing import Bools
from ..core.inference.first_stage import ReducedForm, overidentification, strength
from ..core.inference.score_test import Test
from ..core.methods import Fit
from ..core.problem.problem import Targets
from ..exceptions import ClassoWarning, DataError, listing
from ..model.analysis import SPECIAL_ANALYSES, Analysis
from ..model.notes import Caution
from ..results.records import Checks
from .jackknife_score import jackknife_score
from .sup_score import sup_score
from .weakness import about_test, weakness

# Instruments that pass a Lasso have an F of about 16. At twice that, their noise did not pick them.
_WELL_PAST_SELECTION = 32.0
_LEANS = 0.1  # of an exogenous target's variance: the share that comes from a weak one's
_TOO_FEW_SELECTED = (
    "Fewer instruments were selected than there are endogenous targets, so these have no "
    "estimates. Instrument one target alone, which has a confidence set even then."
)
_NONE_SELECTED = (
    "No instrument was selected, since none plainly moves the target. So there is no estimate, and "
    "the interval is the sup-score set, which holds however weak they are."
)
_DISAGREE = 0.05


class IVAnalysis(Analysis):
    kind = "iv"

    def _estimate(self, solved: tuple[Targets, Fit] | None) -> None:
        super()._estimate(solved)
        self.choice = self.model.choice(self.settings)
        self.estimated = self.choice is None or self.choice.enough
        with self.model.explaining(self.terms):
            form = ReducedForm(self.targets, self.fit)
            self.strength = strength(form, self.covariance)
            self.weak = self._weak()
            self._choose_test(form)
        self.withheld |= self.weak
        if not self.estimated:
            self.params, self.bse = self.params * np.nan, self.bse * np.nan

    def _weak(self) -> Bools:
        """Mark where Wald's test fails."""
        weak, matrix = self.strength.weak, self.variance.matrix
        if self.choice:
            weak |= self.strength.effective_f < _WELL_PAST_SELECTION
        leans = matrix[:, weak] ** 2 > _LEANS * np.outer(np.diag(matrix), np.diag(matrix)[weak])
        return weak | leans.any(axis=1) | (not self.estimated)

    def _choose_test(self, form: ReducedForm) -> None:
        """Give a lone endogenous target the test that holds however weak its instruments are."""
        if (endogenous := np.flatnonzero(np.isfinite(self.strength.f))).size == 1:
            j, scale = int(endogenous[0]), float(self.targets.scales[endogenous[0]])
            if self.choice:
                found = sup_score(self.model.problem, self.targets, self.fit, self.covariance, j)
                self.ratio_test = self.sup_score = replace(found, scale=scale)
            if not (self.choice and self.weak[j]):
                self.ratio_test = replace(jackknife_score(form, self.covariance, j), scale=scale)
        elif not self.estimated:
            raise DataError(_TOO_FEW_SELECTED)

    @property
    def selected_instruments(self) -> list[str] | None:
        unnamed = self.names[0] == "Intercept"  # as a target, it is the first instrument
        names = self.model.design.instrument_names
        return [names[j - unnamed] for j in self.choice.selected] if self.choice else None

    def cautions(self) -> list[Caution]:
        if not self.estimated:
            return [(_NONE_SELECTED, ClassoWarning)]
        said = weakness(self.strength, self.weak, self.ratio_test, self.names)
        return super().cautions() + [(text, ClassoWarning) for text in said]

    def own_notes(self) -> list[str]:
        said = []
        if test := self.ratio_test:
            name = "the jackknife score" if self.strength.spare else "Anderson and Rubin's"
            name = "the sup-score" if test is self.sup_score else name
            said.append(about_test(self.names[test.position], name, test))
        if (selected := self.selected_instruments) and self.estimated:
            said.append(f"Instruments selected ({len(selected):,}): {listing(selected, 10)}.")
        return said

    def own_checks(self, among: int) -> Checks:
        fit, d = self.fit, len(self.names)
        test = fit.converged and self.estimated and overidentification(fit, self.covariance)
        if not test:
            return super().own_checks(among)
        said = _overidentified(test, fit.nodewise.resid.shape[1] - d)
        return Checks(table={"overid_pvalue": [test.pvalue] * d}, notes=[said])


def _overidentified(test: Test, restrictions: int) -> str:
    verdict = (
        "The instruments disagree: one may be invalid, or they move different people's effects."
        if test.pvalue < _DISAGREE
        else "It cannot see a fault that all the instruments share."
    )
    return (
        f"Over-identification test of {restrictions:,} restriction(s): F = {test.f:.3g}, "
        f"p = {test.pvalue:.2g}. {verdict}"
    )


SPECIAL_ANALYSES["iv"] = IVAnalysis
