"""Fit a regression from a formula."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..core.families import FAMILIES
from ..docstrings import documented
from ..formula import Source
from ..formula.outcomes import outcomes_of
from ..model.analysis import analyse
from ..model.model import Model
from ..options.options import Options
from ..options.signatures import CALLER, Clusters, Column, Terms, environment, other_keywords
from .models import LikelihoodResults, LinearResults, RatioResults
from .outcomes import fit_outcomes
from .results import present
from .trial import LinearTrialResults


def model_of(family: str) -> Options:
    """Return a family's options, with none set."""
    return Options(family=FAMILIES[family])


def fit_formula(model: Options, /, formula: str, data: Any, eval_env: Any, **given: Any) -> Any:
    def check(prepared: Model) -> None:
        model.changed(given, prepared.form)

    options, source = model.changed(given), Source(formula, data, environment(eval_env, CALLER + 1))
    if outcomes := outcomes_of(source, options.time, options.panel, options.family.binary):
        return fit_outcomes(formula, outcomes, options, check)
    check(prepared := Model(source, options))
    return present(analyse(prepared, options))


@documented()
@other_keywords(model_of("gaussian").changed)
def ols(
    formula: str,
    data: Any,
    *,
    method: str = "classo",
    tuning: str | None = None,
    penalty: float | None = None,
    node_penalty: float | None = None,
    penalty_type: str = "lasso",
    solver: str = "newton",
    schedule: float = 0.0,
    maxiter: int = 1000,
    tol: float = 1e-8,
    seed: int = 0,
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    use_t: bool | None = None,
    cluster: Clusters | None = None,
    sampling_strata: Column | None = None,
    time: str | None = None,
    panel: str | None = None,
    always: Terms | None = None,
    absorb: Terms | None = None,
    weights: Column | None = None,
    subset: Column | None = None,
    missing: str | None = None,
    randomized: bool | Terms = False,
    eval_env: Any = None,
) -> LinearResults | LinearTrialResults:
    """Fit a linear model, with honest inference for a few targets among many controls.

    An option that is misspelt, or does not apply, is an error.

    Parameters
    ----------
    formula : str
        ``"outcome ~ targets | penalised controls"``, in R's or patsy's language. The targets get
        estimates and intervals, and ``.`` stands for every other column. ``c(y1, y2)`` gives
        several outcomes. With no bar the fit is ordinary least squares. A formula is Python code:
        run only those you trust.

    Returns
    -------
    LinearResults
        Estimates, tests and intervals for the targets, with statsmodels' names.

    Notes
    -----
    The Lasso shrinks the controls' coefficients, and a target that resembles those controls takes
    up what was lost. The Constrained Lasso avoids that bias. It chooses the targets' coefficients
    so that the residual is uncorrelated with the part of each target that the controls do not
    explain.

    By default, the few controls with large effects are fitted with no penalty, and the rest are
    treated as random effects that may confound. With ten or more rows for each control, the result
    is least squares on all of them. With far more controls than rows, and no sign of many small
    effects, it assumes that few controls matter. The summary's first note says which happened.

    References
    ----------
    Yang, Y. (2017). Statistical inference for high dimensional regression via Constrained Lasso.
    arXiv:1704.05098.

    Examples
    --------
    >>> df = classo.make_sparse_regression(200, 50, "independent", seed=1)
    >>> res = classo.ols("y ~ x3 + x7 | .", df)  # the true coefficients are -2 and 0
    >>> res.conf_int().round(2)
           0     1
    x3 -2.13 -1.75
    x7 -0.09  0.18
    """
    return fit_formula(model_of("gaussian"), **locals())


@documented()
@other_keywords(model_of("logit").changed)
def logit(
    formula: str,
    data: Any,
    *,
    method: str = "classo",
    tuning: str | None = None,
    penalty: float | None = None,
    node_penalty: float | None = None,
    penalty_type: str = "lasso",
    solver: str = "newton",
    schedule: float = 0.0,
    maxiter: int = 1000,
    tol: float = 1e-8,
    seed: int = 0,
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    use_t: bool | None = None,
    cluster: Clusters | None = None,
    sampling_strata: Column | None = None,
    time: str | None = None,
    panel: str | None = None,
    always: Terms | None = None,
    absorb: Terms | None = None,
    weights: Column | None = None,
    firth: bool | None = None,
    offset: Column | None = None,
    subset: Column | None = None,
    missing: str | None = None,
    eval_env: Any = None,
) -> RatioResults:
    """Fit a logistic model for a binary outcome.

    Parameters
    ----------
    formula : str
        ``"outcome ~ targets | penalised controls"``, as for `ols`. The outcome is 0 and 1, boolean,
        or text with two levels, of which the later counts as 1.

    Returns
    -------
    RatioResults
        Its coefficients are log odds ratios. ``ratios()`` gives odds ratios, and ``get_margeff()``
        differences in risk.

    Notes
    -----
    A coefficient holds every control fixed. To leave out many controls with small effects would
    pull it towards zero, so the default keeps them in the model, as random effects. The controls
    with large effects are refitted with no penalty, and with Firth's correction. Absorbed effects
    need three rows for each level, unless they are matched sets.

    References
    ----------
    Yang, Y. (2017). Statistical inference for high dimensional regression via Constrained Lasso.
    arXiv:1704.05098.

    Firth, D. (1993). Bias reduction of maximum likelihood estimates. *Biometrika* 80, 27-38.

    Ormerod, J. T. and Wand, M. P. (2012). Gaussian variational approximate inference for
    generalized linear mixed models. *Journal of Computational and Graphical Statistics* 21, 2-17.

    Examples
    --------
    >>> df = classo.make_sparse_regression(500, 50, "logit", seed=1)
    >>> res = classo.logit("y ~ x1 | .", df)
    >>> res.ratios().ratio.round(2).to_dict()
    {'x1': 1.87}
    """
    return fit_formula(model_of("logit"), **locals())


@documented()
@other_keywords(model_of("probit").changed)
def probit(
    formula: str,
    data: Any,
    *,
    method: str = "classo",
    tuning: str | None = None,
    penalty: float | None = None,
    node_penalty: float | None = None,
    penalty_type: str = "lasso",
    solver: str = "newton",
    schedule: float = 0.0,
    maxiter: int = 1000,
    tol: float = 1e-8,
    seed: int = 0,
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    use_t: bool | None = None,
    cluster: Clusters | None = None,
    sampling_strata: Column | None = None,
    time: str | None = None,
    panel: str | None = None,
    always: Terms | None = None,
    absorb: Terms | None = None,
    weights: Column | None = None,
    firth: bool | None = None,
    offset: Column | None = None,
    subset: Column | None = None,
    missing: str | None = None,
    eval_env: Any = None,
) -> LikelihoodResults:
    """Fit a probit model for a binary outcome.

    Parameters
    ----------
    formula : str
        ``"outcome ~ targets | penalised controls"``, as for `ols`. The outcome is 0 and 1, boolean,
        or text with two levels, of which the later counts as 1.

    Returns
    -------
    LikelihoodResults
        Its ``get_margeff()`` gives differences in risk. A probit has no ratios.

    Notes
    -----
    The controls are treated as in `logit`. The standard errors use the observed information, as
    statsmodels' do. R's ``glm`` uses the expected information, and so differs slightly.

    References
    ----------
    Yang, Y. (2017). Statistical inference for high dimensional regression via Constrained Lasso.
    arXiv:1704.05098.

    Firth, D. (1993). Bias reduction of maximum likelihood estimates. *Biometrika* 80, 27-38.

    Ormerod, J. T. and Wand, M. P. (2012). Gaussian variational approximate inference for
    generalized linear mixed models. *Journal of Computational and Graphical Statistics* 21, 2-17.

    Examples
    --------
    >>> df = classo.make_sparse_regression(500, 50, "probit", seed=1)
    >>> res = classo.probit("y ~ x1 | .", df)
    >>> res.get_margeff().params.round(2).to_dict()
    {'x1': 0.11}
    """
    return fit_formula(model_of("probit"), **locals())


@documented()
@other_keywords(model_of("poisson").changed)
def poisson(
    formula: str,
    data: Any,
    *,
    method: str = "classo",
    tuning: str | None = None,
    penalty: float | None = None,
    node_penalty: float | None = None,
    penalty_type: str = "lasso",
    solver: str = "newton",
    schedule: float = 0.0,
    maxiter: int = 1000,
    tol: float = 1e-8,
    seed: int = 0,
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    use_t: bool | None = None,
    cluster: Clusters | None = None,
    sampling_strata: Column | None = None,
    time: str | None = None,
    panel: str | None = None,
    always: Terms | None = None,
    absorb: Terms | None = None,
    weights: Column | None = None,
    firth: bool | None = None,
    offset: Column | None = None,
    exposure: Column | None = None,
    subset: Column | None = None,
    missing: str | None = None,
    eval_env: Any = None,
) -> RatioResults:
    """Fit a Poisson model for a count, or for any outcome that is never negative.

    Parameters
    ----------
    formula : str
        ``"outcome ~ targets | penalised controls"``, as for `ols`. The outcome need not be whole.

    Returns
    -------
    RatioResults
        Its coefficients are log rate ratios, and ``ratios()`` gives the rate ratios.

    Notes
    -----
    The default standard errors are robust, so they do not assume that the variance equals the mean.
    An absorbed level whose outcomes are all zero has an infinite effect. Its rows are dropped, and
    the summary counts them.

    References
    ----------
    Yang, Y. (2017). Statistical inference for high dimensional regression via Constrained Lasso.
    arXiv:1704.05098.

    Santos Silva, J. M. C. and Tenreyro, S. (2006). The log of gravity. *Review of Economics and
    Statistics* 88, 641-658.

    Examples
    --------
    >>> df = classo.make_sparse_regression(500, 50, "poisson", seed=1)
    >>> res = classo.poisson("y ~ x1 | .", df)
    >>> res.ratios().ratio.round(2).to_dict()
    {'x1': 1.16}
    """
    return fit_formula(model_of("poisson"), **locals())
