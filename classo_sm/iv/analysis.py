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
from .weakness import about_tests, weakness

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
            self._choose_tests(form)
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

    def _choose_tests(self, form: ReducedForm) -> None:
        """Give tests that hold however weak the instruments are.

        Each endogenous target has one, and so has any other that leans on a weak one.
        """
        is_endogenous = np.isfinite(self.strength.f)
        self.lone_endogenous = int(is_endogenous.argmax()) if is_endogenous.sum() == 1 else None
        if self.lone_endogenous is None and not self.estimated:
            raise DataError(_TOO_FEW_SELECTED)
        tests = []
        if self.choice and (j := self.lone_endogenous) is not None:
            found = sup_score(
                self.model.problem, self.estimator, self.targets, self.fit, self.covariance, j
            )
            self.sup_score = replace(found, scale=float(self.targets.scales[j]))
        if self.choice and self.weak.any():  # their own noise may have selected the instruments
            self.ratio_tests = [self.sup_score] if self.sup_score else []
            return
        for j in np.flatnonzero(is_endogenous | self.weak).tolist():
            found = jackknife_score(form, self.covariance, j)
            tests.append(replace(found, scale=float(self.targets.scales[j])))
        self.ratio_tests = tests

    @property
    def selected_instruments(self) -> list[str] | None:
        unnamed = self.names[0] == "Intercept"  # as a target, it is the first instrument
        names = self.model.design.instrument_names
        return [names[j - unnamed] for j in self.choice.selected] if self.choice else None

    def cautions(self) -> list[Caution]:
        if not self.estimated:
            return [(_NONE_SELECTED, ClassoWarning)]
        said = weakness(self.strength, self.weak, self.ratio_tests, self.names)
        return super().cautions() + [(text, ClassoWarning) for text in said]

    def own_notes(self) -> list[str]:
        said = []
        if tests := self.ratio_tests:
            name = "the jackknife score" if self.strength.spare else "Anderson and Rubin's"
            name = "the sup-score" if tests[0] is self.sup_score else name
            said.append(about_tests(self.names, name, tests))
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
