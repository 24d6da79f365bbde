"""Fit a model with instruments from a formula."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..core.families import FAMILIES
from ..docstrings import documented
from ..options.options import Options
from ..options.signatures import Clusters, Column, Terms, other_keywords
from ..regression.api import fit_formula, model_of
from .results import IVResults


@documented()
@other_keywords(model_of("gaussian").changed)
def iv(
    formula: str,
    data: Any,
    instruments: Terms | None = None,
    *,
    select_instruments: bool = False,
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
    eval_env: Any = None,
) -> IVResults:
    """Fit a linear model whose targets are endogenous, with instruments.

    Parameters
    ----------
    formula : str
        ``"outcome ~ targets | penalised controls"``, as for `ols`. Every target is taken as
        endogenous, unless it is an instrument too.

    Returns
    -------
    IVResults
        Its ``first_stage`` has each target's F statistic.

    Notes
    -----
    The estimate is two-stage. Each endogenous target's p-value and interval come from a test that
    holds however weak or many the instruments are, so the interval can be unbounded. Contrasts and
    joint tests are Wald's, and are given only if the instruments are strong.

    The methods that apply are ``"classo"``, ``"dense"``, ``"double_selection"`` and ``"ols"``,
    which is two-stage least squares on all the controls.

    References
    ----------
    Anderson, T. W. and Rubin, H. (1949). Estimation of the parameters of a single equation in a
    complete system of stochastic equations. *Annals of Mathematical Statistics* 20, 46-63.

    Belloni, A., Chen, D., Chernozhukov, V. and Hansen, C. (2012). Sparse models and methods for
    optimal instruments with an application to eminent domain. *Econometrica* 80, 2369-2429.

    Examples
    --------
    >>> df = classo.make_sparse_regression(design="instrument", seed=1)
    >>> res = classo.iv("y ~ d | .", df, instruments="z")
    >>> res.conf_int().round(2)
          0    1
    d  0.44  0.7
    """
    return fit_formula(Options(family=FAMILIES["gaussian"], instrumented=True), **locals())
