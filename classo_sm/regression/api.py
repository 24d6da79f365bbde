"""Fit a regression from a formula."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..core.families import FAMILIES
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
        ``"outcome ~ targets | penalised controls"``, in R's or patsy's language, where ``.``
        stands for every other column. ``c(y1, y2)`` gives several outcomes.
        With no bar the fit is ordinary least squares. A formula
        is Python code: run only those you trust.
    data : pandas or Polars data frame, or dict of arrays
        It is never changed.

    Other Parameters
    ----------------
    method : {"classo", "ds", "up", "double_selection", "post_lasso", "ols", "dense"}
        The Constrained Lasso, by default. The others are the de-sparsified Lasso, the Lasso
        with unpenalised targets, double selection, least squares on what the Lasso selects,
        least squares on everything, and the Constrained Lasso with its dense weights, which
        do not assume sparsity, whatever they cost. ``"up"`` and ``"post_lasso"`` are baselines
        that do not cover.
    tuning : {"auto", "calibrated", "quantile", "universal", "cv", "rigorous", "clustered"}
        How the penalties are chosen. ``"auto"``, the default, has those of ``"calibrated"``, and
        takes the dense weights where they are cheap or the data call for them. Every other
        tuning assumes sparsity, as does a given ``node_penalty``. The default is ``"quantile"``
        for ``"ds"`` and ``"up"``, and ``"rigorous"`` for double selection (and for it alone).
        ``"clustered"`` is ``"calibrated"`` with penalties that count clusters, as a default's do.
    penalty, node_penalty : float
        Replace the tuning's penalty for the outcome, and for the targets. They apply to
        controls, and a target, scaled to mean square 1.
    penalty_type : {"lasso", "mcp", "scad"}
        The shape of the outcome's penalty.
    solver : {"newton", "alternating"}
        ``"alternating"`` is the paper's Algorithm 1.
    schedule : float
        The constant c of the alternating solver's penalty schedule; 0 by default.
    maxiter : int
        At most this many steps; 1000 by default.
    tol : float
        The correlation of the residual with ``target_resid`` that counts as zero; 1e-8.
    seed : int
        Seeds cross-validation and every bootstrap; 0 by default.
    cov_type : str
        ``"HC3"`` by default, which allows for unequal variances. Or ``"HC0"`` to ``"HC2"``,
        ``"nonrobust"`` (equal variances, as in ``lm`` and statsmodels), ``"plugin"`` (the paper's,
        and the default under the quantile and universal tunings), ``"cluster"``, ``"cluster-crv3"``
        (the jackknife) or ``"HAC"``, for a time series.
    cov_kwds : dict
        As in statsmodels: ``groups``, ``use_correction``, ``df_correction``, ``maxlags``,
        ``kernel`` or ``weights_func``. ``"HAC"`` needs none, and is safest so.
    use_t : bool
        By default a robust test uses t on its own effective degrees of freedom. False gives the
        normal, as in statsmodels.
    cluster : str, labels, or a list of two
        The clusters, such as ``"firm"``, ``"firm + year"`` or ``"state:year"``. Given alone,
        it selects ``"cluster-crv3"``, and the penalties count clusters.
    sampling_strata : str or labels
        A survey's strata, within which the clusters were drawn; or with no ``cluster``, the rows.
        ``subset`` then estimates a domain, and keeps the whole design.
    time, panel : str
        The columns that give each row's time, and its unit. ``lag``, ``lead`` and ``diff`` follow
        them. The default errors then allow for serial dependence, or are clustered by unit.
    always : str or list of str
        Controls that are never penalised, such as ``"age + C(region)"``.
    absorb : str or list of str
        Fixed effects to remove without dummies, such as ``"firm + year"``. In a logit, sets with
        one case each give the conditional logit.
    weights : str or array
        Weights with the meaning of statsmodels' WLS: a column, or code such as ``"1 / x"``.
    subset : str, booleans or row labels
        The rows to use, such as ``"age > 30 & region == 'north'"``.
    missing : {"drop", "indicator", "raise", "none"}, optional
        Whether a row that is incomplete in a used column is dropped and counted, or refused.
        ``"none"`` refuses it too. ``"indicator"`` fills each incomplete control, and marks its
        gaps. By default the row is dropped, unless the columns of ``.`` would so cost over a tenth
        of the rows.
    randomized : bool or str
        True declares that the targets were assigned at random, and a column's name that they were
        within its levels, which are then absorbed. With ``cluster``, whole clusters were. The
        controls then only shorten the interval, and the result has ``balance()``, ``unadjusted()``
        and ``randomization_test()``. A declaration that the controls contradict is refused.
    eval_env : int, dict or patsy.EvalEnvironment
        Where the formula finds your own names, as in statsmodels: by default, where you call
        this; 2 is one call further out.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(100, 500, seed=1)
    >>> res = classo.ols("y ~ x3 + x7 | .", data=df)
    >>> low, high = res.conf_int().loc["x3"]
    >>> bool(low < -2 < high)
    True
    """
    return fit_formula(model_of("gaussian"), **locals())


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

    The other options are those of `ols`.
    ``absorb`` needs twenty events for each level, but in a Poisson model none.

    Parameters
    ----------
    formula : str
        As for `ols`. The outcome is 0 and 1, boolean, or text with two levels, of which the
        later counts as 1.
    data : pandas or Polars data frame, or dict of arrays
    offset : str or array
        Added to the linear predictor.
    firth : bool, optional
        Whether the final fit takes Firth's correction, which reduces its bias and keeps it
        finite when a target separates the outcome. By default the Constrained Lasso takes it
        when it refits the selected controls of a binary outcome.

    Returns
    -------
    Results
        See its `ratios` and `get_margeff`.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(design="logit", seed=1)
    >>> list(classo.logit("y ~ x1 | .", data=df).ratios().columns)
    ['ratio', 'ci_lower', 'ci_upper', 'pvalue']
    """
    return fit_formula(model_of("logit"), **locals())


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
    """Fit a probit model for a binary outcome. The arguments are those of `logit`.

    Returns
    -------
    Results
        See its `get_margeff`.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(design="probit", seed=1)
    >>> classo.probit("y ~ x1 | .", data=df).get_margeff().margeff.shape
    (1,)
    """
    return fit_formula(model_of("probit"), **locals())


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

    The other options are those of `logit`.

    Parameters
    ----------
    formula : str
        As for `ols`.
    data : pandas or Polars data frame, or dict of arrays
    exposure : str or array
        Its logarithm is added to the linear predictor.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(design="poisson", seed=1)
    >>> classo.poisson("y ~ x1 | .", data=df).converged
    True
    """
    return fit_formula(model_of("poisson"), **locals())
