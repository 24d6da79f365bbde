"""statsmodels' measures of fit. Each is a number, or a sentence on why the fit has none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from .._typing import Floats
from ..core.inference import functionals
from ..core.inference.joint import joint_test
from ..core.solver import lasso
from ..core.solver.regressors import gather
from ..core.tolerances import REPRODUCED
from ..model.analysis import Analysis
from ..model.model import interruptible

_COUNTED = "the controls were chosen from the data, so the fit has no fixed number of parameters"
_UNSAVED = "it was not saved"

Measures = dict[str, float | str]


@dataclass(frozen=True, kw_only=True)
class Statistics:
    ssr: float | str = _UNSAVED
    rsquared: float | str = _UNSAVED
    rsquared_adj: float | str = _UNSAVED
    fvalue: float | str = _UNSAVED
    f_pvalue: float | str = _UNSAVED
    llf: float | str = _UNSAVED
    aic: float | str = _UNSAVED
    bic: float | str = _UNSAVED
    llnull: float | str = _UNSAVED
    prsquared: float | str = _UNSAVED


@interruptible
def fit_statistics(analysis: Analysis) -> Statistics:
    if not (analysis.estimated and analysis.fit.converged):
        why = "the fit did not converge" if analysis.estimated else "no instrument was selected"
        return Statistics(**dict.fromkeys(vars(Statistics()), why))
    design, family = analysis.model.design, analysis.model.problem.family
    y, eta, rank = design.endog, analysis.rows.linear, analysis.rank
    assert eta is not None
    weights = np.ones(y.size) if design.weights is None else design.weights
    offset = np.zeros(y.size) + analysis.model.problem.offset
    llf = family.log_likelihood(y, eta, weights)
    bic = np.log(family.sample_size(y)) * rank - 2 * llf
    found: Measures = {"llf": llf, "aic": 2 * rank - 2 * llf, "bic": bic}
    if not analysis.unpenalised:
        found |= dict.fromkeys(("aic", "bic"), f"{_COUNTED}. Compare predictions on new rows")
    if family.linear:
        return Statistics(**found, **_squares(analysis, y - offset, y - eta, weights))
    null = family.log_likelihood(y, family.null_predictor(y, offset, weights), weights)
    return Statistics(**found, llnull=null, prsquared=1 - llf / null)


def _squares(analysis: Analysis, y: Floats, resid: Floats, weights: Floats) -> Measures:
    constant, rank = has_constant(analysis), analysis.rank
    centred = y - constant * np.average(y, weights=weights)
    ssr, total = float(weights @ resid**2), float(weights @ centred**2)
    adjusted = 1 - ssr / total * (y.size - constant) / max(y.size - rank, 1)
    found: Measures = {"ssr": ssr, "rsquared": 1 - ssr / total, "rsquared_adj": adjusted}
    if analysis.unpenalised:
        return found | _overall_test(analysis, ssr, total, constant)
    # The number that a Lasso selects is unbiased for its degrees of freedom; a refit's is not.
    if analysis.fit.solution.penalty == 0:
        found["rsquared_adj"] = f"{_COUNTED}. Read rsquared"
    return found | dict.fromkeys(("fvalue", "f_pvalue"), f"{_COUNTED}. Test the targets: f_test()")


def has_constant(analysis: Analysis) -> bool:
    """Whether the columns in use span a constant, as a factor with all its levels does."""
    design, problem = analysis.model.design, analysis.model.problem
    if design.absorbed or "Intercept" in (*analysis.names[:1], *design.unpenalised_names[:1]):
        return True
    ones = np.ones((problem.nobs, 1), order="F")
    problem.unpenalised.remove(ones)
    z, both = problem.regressors, np.hstack([ones, analysis.targets.columns])
    left = lasso.residualise(z, lasso.span(z, analysis.fit.selected), both)
    left = left[:, 0] - left[:, 1:] @ np.linalg.lstsq(left[:, 1:], left[:, 0], rcond=None)[0]
    return bool(left @ left < REPRODUCED**2 * problem.nobs)


def _overall_test(analysis: Analysis, ssr: float, total: float, constant: bool) -> Measures:
    """Return the F test of every coefficient but the constant."""
    problem, fit, n = analysis.model.problem, analysis.fit, analysis.model.design.endog.size
    m, df = analysis.rank - constant, float(n - analysis.rank)
    if m == 0 or df < 1 or ssr == 0:
        return dict.fromkeys(("fvalue", "f_pvalue"), "there is nothing to test")
    f = (total - ssr) / m / (ssr / df)
    if analysis.covariance.robust or analysis.options.instrumented:
        if problem.unpenalised.effects:
            return dict.fromkeys(
                ("fvalue", "f_pvalue"), "absorbed effects have no robust covariance"
            )
        directions = _directions(analysis, constant)
        none = np.zeros((problem.scales.size, m)), np.zeros((problem.unpenalised.size, m))
        scores = functionals.influence(
            problem, analysis.targets, fit, columns=none[0], unpenalised=none[1], rows=directions
        )
        variance, reference = analysis.variance_of(scores)
        estimates = directions.T @ analysis.coefficients.predictor
        test = joint_test(estimates, np.eye(m), variance.matrix, reference)
        if test.rank < m or not test.df:
            return dict.fromkeys(
                ("fvalue", "f_pvalue"), "the covariance cannot support so many tests"
            )
        if reference.supports:
            return {"fvalue": test.statistic / m, "f_pvalue": test.pvalue}
        f, df = test.statistic / m, variance.df if analysis.covariance.clusters else df
    return {"fvalue": f, "f_pvalue": float(fdtrc(m, df, f))}


def _directions(analysis: Analysis, constant: bool) -> Floats:
    """Return weights on the rows that span the model, but for its constant."""
    problem = analysis.model.problem
    root = problem.unpenalised.root_weights[:, None]
    chosen = gather(problem.regressors, lasso.active_columns(analysis.fit.solution.state.ws))
    span = np.hstack([problem.unpenalised.basis.T, analysis.targets.columns, chosen])
    span = np.linalg.qr(span)[0]
    if constant:
        span = span - root * (root.T @ span) / root.size
    vectors, values, _ = np.linalg.svd(span, full_matrices=False)
    return root * vectors[:, values > np.sqrt(REPRODUCED)]
