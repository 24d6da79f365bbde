"""Fit a model with instruments from a formula."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..core.families import FAMILIES
from ..options.options import Options
from ..options.signatures import Clusters, Column, Terms, other_keywords
from ..regression.api import fit_formula, model_of
from .results import IVResults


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

    The other options are those of `ols`, with the methods ``"classo"``, ``"double_selection"``,
    ``"dense"`` and ``"ols"`` (two-stage least squares on all the controls).

    Parameters
    ----------
    formula : str
        As for `ols`. Every target is taken as endogenous, unless it is an instrument too.
    data : pandas or Polars data frame, or dict of arrays
    instruments : str or list of str
        At least as many as there are targets, such as ``"z1 + z2"``.
    select_instruments : bool
        Let a Lasso choose among them, for more than can be used, or than there are rows. If it
        chooses none there is no estimate, and `conf_int` gives a set that holds regardless.

    Returns
    -------
    Results
        One endogenous target's test and interval hold however weak or many the instruments are.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(design="instrument", seed=1)
    >>> res = classo.iv("y ~ d | .", data=df, instruments="z")
    >>> bool(res.first_stage["d"] > 10)
    True
    """
    return fit_formula(Options(family=FAMILIES["gaussian"], instrumented=True), **locals())
