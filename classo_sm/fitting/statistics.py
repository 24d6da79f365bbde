"""statsmodels' measures of fit. Each is a number, or a sentence on why the fit has none."""

from __future__ import annotations

import numpy as np
from scipy.special import fdtrc

from .._typing import Floats
from ..core.families import Family
from ..core.inference import functionals
from ..core.inference.joint import joint_test
from ..core.solver import lasso
from ..core.solver.regressors import gather
from ..core.tolerances import REPRODUCED
from ..core.waiting import imported
from .analysis import Analysis
from .model import patient

Statistics = dict[str, float | str]

_LINEAR = ("ssr", "rsquared", "rsquared_adj", "fvalue", "f_pvalue")
_LIKELIHOOD = ("llf", "aic", "bic")
_NULL = ("llnull", "prsquared")
_COUNTED = "the controls were chosen from the data, so the fit has no fixed number of parameters"


@patient
def fit_statistics(analysis: Analysis) -> Statistics:
    design, family, fit = analysis.model.design, analysis.model.problem.family, analysis.fit
    y, eta, n = design.endog, analysis.rows.linear, design.endog.size
    assert eta is not None
    weights = np.ones(n) if design.weights is None else design.weights
    offset = np.zeros(n) + analysis.model.problem.offset
    rank = analysis.model.problem.unpenalised.rank + len(analysis.names) + fit.solution.rank
    if family.timed:  # the constants belong to the baseline
        rank -= design.absorbed[0].size if design.absorbed else 1
    llf = family.log_likelihood(y, eta, weights)
    found: Statistics = {
        "llf": llf,
        "aic": 2 * rank - 2 * llf,
        "bic": np.log(y.sum() if family.timed else n) * rank - 2 * llf,
    }
    if family.linear:
        constant = analysis.has_constant
        centred = y - offset - constant * np.average(y - offset, weights=weights)
        ssr, total = float(weights @ (y - eta) ** 2), float(weights @ centred**2)
        adjusted = 1 - ssr / total * (n - constant) / max(n - rank, 1)
        found |= {"ssr": ssr, "rsquared": 1 - ssr / total, "rsquared_adj": adjusted}
        found |= dict.fromkeys(_NULL, "it is for a binary or count outcome. Read rsquared")
        if analysis.unpenalised:
            found |= _overall_test(analysis, ssr, total, rank)
    else:
        constant_only = offset if family.timed else _constant(family, y, offset, weights) + offset
        null = family.log_likelihood(y, constant_only, weights)
        found |= {"llnull": null, "prsquared": 1 - llf / null}
        found |= dict.fromkeys(_LINEAR, "it is for a linear model. Read llf or prsquared")
    if not analysis.unpenalised:
        found |= dict.fromkeys(("aic", "bic"), f"{_COUNTED}. Compare predictions on new rows")
        if family.linear:
            found |= dict.fromkeys(
                ("fvalue", "f_pvalue"), f"{_COUNTED}. Test the targets: f_test()"
            )
        # The number that a Lasso selects is unbiased for its degrees of freedom; a refit's is not.
        if family.linear and fit.solution.penalty == 0:
            found["rsquared_adj"] = f"{_COUNTED}. Read rsquared"
    if analysis.options.instrumented:
        found |= dict.fromkeys(_LIKELIHOOD, "a fit with instruments maximises no likelihood")
    if not analysis.estimated:
        return dict.fromkeys(found, "no instrument was selected")
    return found if fit.converged else dict.fromkeys(found, "the fit did not converge")


def _constant(family: Family, y: Floats, offset: Floats, weights: Floats) -> float:
    """Fit an intercept alone."""
    brentq = imported("scipy.optimize").brentq
    centre = float(family.link(np.average(y, weights=weights, keepdims=True))[0])
    ends = centre - offset.max() - 1, centre - offset.min() + 1
    return float(brentq(lambda a: weights @ family.score(y, a + offset), *ends))


def _overall_test(analysis: Analysis, ssr: float, total: float, rank: int) -> Statistics:
    """Test every coefficient but the constant."""
    problem, fit, n = analysis.model.problem, analysis.fit, analysis.model.design.endog.size
    m, df = rank - analysis.has_constant, float(n - rank)
    if m == 0 or df < 1 or ssr == 0:
        return dict.fromkeys(("fvalue", "f_pvalue"), "there is nothing to test")
    f = (total - ssr) / m / (ssr / df)
    if analysis.covariance.robust or analysis.options.instrumented:
        if problem.unpenalised.effects:
            return dict.fromkeys(("fvalue", "f_pvalue"), "absorbed effects have no robust errors")
        directions = _directions(analysis)
        none = np.zeros((problem.scales.size, m)), np.zeros((problem.unpenalised.size, m))
        scores = functionals.influence(
            problem, analysis.targets, fit, columns=none[0], unpenalised=none[1], rows=directions
        )
        variance, reference = analysis.variance_of(scores)
        estimates = directions.T @ analysis.coefficients.predictor
        test = joint_test(estimates, np.eye(m), variance.matrix, reference)
        if test.rank < m or not test.df:
            return dict.fromkeys(("fvalue", "f_pvalue"), "the errors cannot support so many tests")
        if reference.supports:
            return {"fvalue": test.statistic / m, "f_pvalue": test.pvalue}
        f, df = test.statistic / m, variance.df if analysis.covariance.clusters else df
    return {"fvalue": f, "f_pvalue": float(fdtrc(m, df, f))}


def _directions(analysis: Analysis) -> Floats:
    """Return weights on the rows that span the model, but for its constant."""
    problem = analysis.model.problem
    root = problem.unpenalised.root_weights[:, None]
    chosen = gather(problem.regressors, lasso.active_columns(analysis.fit.solution.state.ws))
    span = np.hstack([problem.unpenalised.basis.T, analysis.targets.columns, chosen])
    span = np.linalg.qr(span)[0]
    if analysis.has_constant:
        span = span - root * (root.T @ span) / root.size
    vectors, values, _ = np.linalg.svd(span, full_matrices=False)
    return root * vectors[:, values > np.sqrt(REPRODUCED)]
