"""Say whether a fit assumes sparsity, what speaks against it, and what doing without would cost."""

from __future__ import annotations

import numpy as np

from .._typing import Floats
from ..core.covariances.effective import t_quantile
from ..core.failure import Failure
from ..core.methods.constrained import Dense
from ..core.methods.dense.sparsity import Sparsity
from ..exceptions import DataError, span
from .analysis import Analysis, analyse
from .model import interruptible

_LEVEL = 0.05
# Who asks for sparsity waits only for a spectrum of this size, and this many multiplications.
_LARGEST_SPECTRUM, _MOST_WORK = 2500, 2e11
SPARSE = "Inference assumes that only a few of the controls matter (sparsity)."
DENSE = (
    "Inference does not assume sparsity. It takes the dense weights, which let many controls "
    "matter a little."
)
_UNCHECKED = "At this size, that is not checked."


def _has_choice(analysis: Analysis) -> bool:
    """Whether any control is penalised."""
    return analysis.fit.penalty > 0 and analysis.targets.controls.size > 0 and analysis.estimated


def _affordable(analysis: Analysis) -> bool:
    """Whether the dense X~ is quick to find.

    A fit that weighed the two has its spectrum already.
    """
    n, p = analysis.model.problem.nobs, analysis.targets.controls.size
    quick = min(n, p) <= _LARGEST_SPECTRUM and float(n) * p * min(n, p) <= _MOST_WORK
    return quick or analysis.fit.sparsity is not None


def _weighed(analysis: Analysis) -> Sparsity:
    fit, estimator = analysis.fit, analysis.estimator
    if fit.sparsity:
        return fit.sparsity
    x_tilde = estimator.start.solution.working.weigh(fit.x_tilde)
    try:
        return estimator.weigh(analysis.targets, x_tilde)[1]
    except Failure:
        return Sparsity(np.inf, np.ones(len(analysis.names)))


def columns(analysis: Analysis, among: int = 0) -> dict[str, list]:
    """Return the diagnostics' columns on sparsity, allowing for ``among`` targets being checked."""
    d, found = len(analysis.names), {}
    pvalues = np.full(d, np.nan if _has_choice(analysis) else 1.0)
    if _has_choice(analysis) and _affordable(analysis):
        weighed = _weighed(analysis)
        found = {"price": [weighed.price] * d, "evidence": weighed.evidence.tolist()}
        pvalues = weighed.pvalues
    doubted = pvalues < _LEVEL / (among or d)
    return found | {"sparsity_pvalue": pvalues.tolist(), "sparsity_doubted": doubted.tolist()}


def _widths(analysis: Analysis) -> Floats:
    return analysis.bse * t_quantile(analysis.reference.df, 1 - _LEVEL / 2)


def _with_dense_weights(analysis: Analysis) -> Analysis:
    model, options, terms = analysis.model, analysis.options, analysis.terms
    if analysis.fit.if_dense is None:
        return analyse(model, options.changed({"method": Dense.name}), terms)
    with model.explaining(terms):
        return analyse(model, options, terms, solved=(analysis.targets, analysis.fit.if_dense()))


@interruptible
def of_fit(analysis: Analysis) -> str:
    """Return the summary's line, which is empty if no control is penalised."""
    if analysis.fit.dense:
        return DENSE
    if not _has_choice(analysis):
        return ""
    if analysis.settings.select_instruments:
        return SPARSE
    if not _affordable(analysis):
        return f"{SPARSE} {_UNCHECKED}"
    try:
        dense = _with_dense_weights(analysis)
    except DataError:
        return f"{SPARSE} Without that assumption, these data give no interval."
    tested = analysis.bse.all() and analysis.reference.df.all() and dense.reference.df.all()
    if not (analysis.fit.converged and dense.fit.converged and tested):
        return SPARSE
    ratios = _widths(dense) / _widths(analysis)
    which = "interval" if ratios.size == 1 else "intervals"
    return f"{SPARSE} Without that assumption, the {which} would be {span(ratios)} times as wide."
