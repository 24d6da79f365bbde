"""Fit a Cox model from a formula."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..docstrings import documented
from ..options.signatures import Clusters, Column, Terms, other_keywords
from ..regression.api import fit_formula, model_of
from .results import CoxResults


@documented()
@other_keywords(model_of("cox").changed)
def cox(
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
    strata: Terms | None = None,
    ties: str = "efron",
    weights: Column | None = None,
    offset: Column | None = None,
    subset: Column | None = None,
    missing: str | None = None,
    eval_env: Any = None,
) -> CoxResults:
    """Fit Cox's proportional hazards model for the time to an event.

    Parameters
    ----------
    formula : str
        ``"Surv(time, event) ~ targets | controls"``, or with delayed entry,
        ``Surv(entry, time, event)``. An event is 0 and 1, boolean, or as in R, 1 and 2.

    Returns
    -------
    CoxResults
        Its coefficients are log hazard ratios. See its ``ratios()`` and ``predict_survival()``.

    Notes
    -----
    A hazard ratio holds every control fixed, so the default keeps the controls with small effects
    in the model, as random effects. ``diagnostics()`` tests whether the hazards are proportional.
    For a difference in risk or in survival time, or for competing risks, use `ate`.

    The methods that apply are ``"classo"``, ``"dense"``, ``"double_selection"``, ``"post_lasso"``
    and ``"ols"``, which is the partial likelihood on all the controls.

    References
    ----------
    Cox, D. R. (1972). Regression models and life-tables. *Journal of the Royal Statistical Society
    B* 34, 187-220.

    Yang, Y. (2017). Statistical inference for high dimensional regression via Constrained Lasso.
    arXiv:1704.05098.

    Examples
    --------
    >>> df = classo.make_sparse_regression(300, 50, "cox", seed=1)  # y is censored at 1
    >>> res = classo.cox("Surv(y, y < 1) ~ x1 | .", df)
    >>> res.ratios().ratio.round(2).to_dict()
    {'x1': 1.67}
    """
    return fit_formula(model_of("cox"), **locals())
