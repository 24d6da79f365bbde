"""Say whether a fit assumes sparsity, what speaks against it, and what doing without would cost."""

from __future__ import annotations

import numpy as np

from .._typing import Floats
from ..core.covariances.effective import t_quantile
from ..core.failure import Failure
from ..core.methods.constrained import Dense
from ..core.methods.dense import linear
from ..core.methods.dense.allowance import Allowance
from ..exceptions import DataError, span
from ..results import controls_entry
from .analysis import Analysis, analyse
from .model import interruptible

_LEVEL = 0.05
# Who asks for sparsity waits only for a spectrum of this size, and this many multiplications.
_LARGEST_SPECTRUM = 2500
_MOST_WORK = 2e11
_UNCHECKED = "At this size, that is not checked."


def _has_choice(analysis: Analysis) -> bool:
    """Whether any control is penalised."""
    return analysis.fit.penalty > 0 and analysis.targets.controls.size > 0 and analysis.estimated


def _affordable(analysis: Analysis) -> bool:
    """Whether the dense X~ is quick to find.

    A default fit has its spectrum already.
    """
    n = analysis.model.problem.nobs
    p = analysis.targets.controls.size
    quick = min(n, p) <= _LARGEST_SPECTRUM and float(n) * p * min(n, p) <= _MOST_WORK
    return quick or analysis.settings.dense


def _allowance(analysis: Analysis) -> Allowance:
    """Return the fit's own, or the one that the default would have made."""
    if analysis.fit.allowance:
        return analysis.fit.allowance
    try:
        return linear.dense_weights(analysis.estimator.controls, analysis.targets, False).allowance
    except Failure:
        none = np.zeros(())
        return Allowance(
            np.array(np.inf), np.ones(len(analysis.names)), none, none, none, 1 + none, none
        )


def columns(analysis: Analysis, among: int = 0) -> dict[str, list]:
    """Return the diagnostics' columns on sparsity, allowing for ``among`` targets being checked."""
    d = len(analysis.names)
    found = {}
    pvalues = np.full(d, np.nan if _has_choice(analysis) else 1.0)
    if _has_choice(analysis) and _affordable(analysis):
        allowance = _allowance(analysis)
        found = {"price": [float(allowance.price)] * d, "evidence": allowance.evidence.tolist()}
        pvalues = allowance.pvalues
    doubted = pvalues < _LEVEL / (among or d)
    return found | {"sparsity_pvalue": pvalues.tolist(), "sparsity_doubted": doubted.tolist()}


def _widths(analysis: Analysis) -> Floats:
    return analysis.bse * t_quantile(analysis.reference.df, 1 - _LEVEL / 2)


def _with_dense_weights(analysis: Analysis) -> Analysis:
    model = analysis.model
    options = analysis.options
    terms = analysis.terms
    if analysis.fit.allowance is None:
        return analyse(model, options.changed({"method": Dense.name}), terms)
    with model.explaining(terms):
        fit = Dense().dense_fit(analysis.estimator, analysis.targets, in_full=True)
        return analyse(model, options, terms, solved=(analysis.targets, fit))


@interruptible
def of_fit(analysis: Analysis) -> str:
    """Return the summary's line on the controls, which is empty if none is penalised."""
    if analysis.entries:
        said = controls_entry.sentence(analysis.entries)
    elif _has_choice(analysis):
        said = f"{controls_entry.SPARSE}."
    else:
        return ""
    if (
        _has_choice(analysis)
        and analysis.fit.assumes_sparsity
        and not analysis.settings.select_instruments
    ):
        return f"{said} {_without_sparsity(analysis)}".strip()
    return said


def _without_sparsity(analysis: Analysis) -> str:
    """Return a sentence on what the assumption saves; or nothing, if a fit has no test."""
    if not _affordable(analysis):
        return _UNCHECKED
    try:
        dense = _with_dense_weights(analysis)
    except DataError:
        return "Without that assumption, these data give no interval."
    tested = analysis.bse.all() and analysis.reference.df.all() and dense.reference.df.all()
    if not (analysis.fit.converged and dense.fit.converged and tested):
        return ""
    ratios = _widths(dense) / _widths(analysis)
    which = "interval" if ratios.size == 1 else "intervals"
    return f"Without that assumption, the {which} would be {span(ratios)} times as wide."
