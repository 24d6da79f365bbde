"""Scan the columns of a formula."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..docstrings import documented
from ..formula import Source
from ..model.model import Model
from ..options.options import DEFAULTS, Options, family_named
from ..options.signatures import CALLER, Clusters, Column, Terms, environment, other_keywords
from ..regression.api import model_of
from .analysis import Scan
from .results import ScanResults, present_scan


@documented()
@other_keywords(model_of("gaussian").changed)
def scan(
    formula: str,
    data: Any,
    *,
    family: str = "gaussian",
    n_jobs: int | None = None,
    progress: bool | None = None,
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
    strata: Terms | None = None,
    ties: str = "efron",
    weights: Column | None = None,
    firth: bool | None = None,
    offset: Column | None = None,
    exposure: Column | None = None,
    subset: Column | None = None,
    missing: str | None = None,
    eval_env: Any = None,
) -> ScanResults:
    """Test every column left of the bar, each with all the others as penalised controls.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ ."``. Columns right of a bar are only ever controls. A factor or spline
        takes its turn whole.

    Returns
    -------
    ScanResults
        A row for each column. Its ``adjust()`` allows for the number of tests.

    Notes
    -----
    Each row equals the single fit with that column as its target. So a scan asks whether a column
    matters given all the others, which is not a geneticist's marginal test. Among strongly
    correlated columns none may be significant alone, and ``group_test()`` then tests them together.

    References
    ----------
    Yang, Y. (2017). Statistical inference for high dimensional regression via Constrained Lasso.
    arXiv:1704.05098.

    Examples
    --------
    >>> df = classo.make_sparse_regression(200, 50, "independent", seed=1)  # x1 to x5 matter
    >>> adjusted = classo.scan("y ~ .", df).adjust("holm")
    >>> list(adjusted.index[adjusted < 0.05])
    ['x1', 'x2', 'x3', 'x4', 'x5']
    """
    options = {name: value for name, value in locals().items() if name in DEFAULTS}
    unset = Options(family=family_named(family))
    checked = unset.changed(options)
    model = Model(Source(formula, data, environment(eval_env, CALLER)), checked, scan=True)
    unset.changed(options, model.form)  # some options can be checked only against the data
    return present_scan(Scan(model, checked, n_jobs, progress))
