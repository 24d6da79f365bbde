"""Fit a model from a formula."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .core.families import FAMILIES
from .fitting.analysis import Analysis
from .fitting.averaging import Aim
from .fitting.model import Model
from .fitting.networking import fit_network
from .fitting.options import DEFAULTS, Options, family_named
from .fitting.scanning import Scan
from .fitting.signatures import CALLER, Clusters, Column, Terms, environment, other_keywords
from .formula import Source
from .results.average import AverageResults, present_average, refuse_others
from .results.fit import Results, present
from .results.network import NetworkResults
from .results.scan import ScanResults, present_scan


def _model(family: str) -> Options:
    return Options(family=FAMILIES[family])


def _fit(model: Options, /, formula: str, data: Any, eval_env: Any, **given: Any) -> Results:
    options = model.changed(given)
    prepared = Model(Source(formula, data, environment(eval_env, CALLER + 1)), options)
    if not prepared.design.has_bar:
        model.changed(given, has_bar=False)
    return present(Analysis(prepared, options))


@other_keywords(_model("gaussian").changed)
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
    always: Terms | None = None,
    absorb: Terms | None = None,
    weights: Column | None = None,
    subset: Column | None = None,
    missing: str | None = None,
    eval_env: Any = None,
) -> Results:
    """Fit a linear model, with honest inference for a few targets among many controls.

    An option that is misspelt, or does not apply, is an error.

    Parameters
    ----------
    formula : str
        ``"outcome ~ targets | penalised controls"``, in R's or patsy's language, where ``.``
        stands for every other column. With no bar the fit is ordinary least squares. A formula
        is Python code: run only those you trust.
    data : pandas or Polars data frame, or dict of arrays
        It is never changed.

    Returns
    -------
    Results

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
        ``"clustered"`` counts clusters in place of rows. If no tuning is given, it takes over
        where controls that are set by cluster would use the clusters up.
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
        (the jackknife) or ``"HAC"``, for a time series in the order of its rows or date index.
    cov_kwds : dict
        As in statsmodels: ``groups``, ``use_correction``, ``df_correction``, ``maxlags``,
        ``kernel`` or ``weights_func``. ``"HAC"`` needs none, and is safest so.
    use_t : bool
        By default a robust test uses t on its own effective degrees of freedom. False gives the
        normal, as in statsmodels.
    cluster : str, labels, or a list of two
        The clusters, such as ``"firm"``, ``"firm + year"`` or ``"state:year"``. Given alone,
        it selects ``"cluster-crv3"``, and the penalties count clusters.
    always : str or list of str
        Controls that are never penalised, such as ``"age + C(region)"``.
    absorb : str or list of str
        Fixed effects to remove without dummies, such as ``"firm + year"``. In a logit, sets with
        one case each give the conditional logit.
    weights : str or array
        Weights with the meaning of statsmodels' WLS: a column, or code such as ``"1 / x"``.
    subset : str, booleans or row labels
        The rows to use, such as ``"age > 30 & region == 'north'"``.
    missing : {"drop", "raise", "none"}, optional
        Whether a row that is incomplete in a used column is dropped and counted, or refused.
        ``"none"`` refuses it too. By default it is dropped, unless the columns of ``.`` would
        so cost over a tenth of the rows.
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
    return _fit(_model("gaussian"), **locals())


@other_keywords(_model("logit").changed)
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
    always: Terms | None = None,
    absorb: Terms | None = None,
    weights: Column | None = None,
    firth: bool | None = None,
    offset: Column | None = None,
    subset: Column | None = None,
    missing: str | None = None,
    eval_env: Any = None,
) -> Results:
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
        See its `Results.ratios` and `Results.get_margeff`.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(design="logit", seed=1)
    >>> list(classo.logit("y ~ x1 | .", data=df).ratios().columns)
    ['ratio', 'ci_lower', 'ci_upper']
    """
    return _fit(_model("logit"), **locals())


@other_keywords(_model("probit").changed)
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
    always: Terms | None = None,
    absorb: Terms | None = None,
    weights: Column | None = None,
    firth: bool | None = None,
    offset: Column | None = None,
    subset: Column | None = None,
    missing: str | None = None,
    eval_env: Any = None,
) -> Results:
    """Fit a probit model for a binary outcome. The arguments are those of `logit`.

    Returns
    -------
    Results
        See its `Results.get_margeff`.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(design="probit", seed=1)
    >>> classo.probit("y ~ x1 | .", data=df).get_margeff().margeff.shape
    (1,)
    """
    return _fit(_model("probit"), **locals())


@other_keywords(_model("poisson").changed)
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
    always: Terms | None = None,
    absorb: Terms | None = None,
    weights: Column | None = None,
    firth: bool | None = None,
    offset: Column | None = None,
    exposure: Column | None = None,
    subset: Column | None = None,
    missing: str | None = None,
    eval_env: Any = None,
) -> Results:
    """Fit a Poisson model for a count, or for any outcome that is never negative.

    The other options are those of `logit`.

    Parameters
    ----------
    formula : str
        As for `ols`.
    data : pandas or Polars data frame, or dict of arrays
    exposure : str or array
        Its logarithm is added to the linear predictor.

    Returns
    -------
    Results

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(design="poisson", seed=1)
    >>> classo.poisson("y ~ x1 | .", data=df).converged
    True
    """
    return _fit(_model("poisson"), **locals())


@other_keywords(_model("cox").changed)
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
    always: Terms | None = None,
    strata: Terms | None = None,
    ties: str = "efron",
    weights: Column | None = None,
    offset: Column | None = None,
    subset: Column | None = None,
    missing: str | None = None,
    eval_env: Any = None,
) -> Results:
    """Fit Cox's proportional hazards model for the time to an event.

    The other options are those of `logit`, with the methods ``"classo"``, ``"double_selection"``,
    ``"post_lasso"`` and ``"ols"`` (the partial likelihood on all the controls).

    Parameters
    ----------
    formula : str
        ``"Surv(time, event) ~ targets | controls"``, or with delayed entry,
        ``Surv(entry, time, event)``. An event is 0 and 1, boolean, or as in R, 1 and 2.
    data : pandas or Polars data frame, or dict of arrays
    strata : str or list of str
        Each combination of their levels has a baseline of its own. R's ``strata()`` works too.
    ties : {"efron", "breslow"}
        How events at one time share their risk set.

    Returns
    -------
    Results
        See its `Results.ratios` and `Results.predict_survival`, and ``ph_pvalue`` in its
        `Results.diagnostics`.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(design="logit", seed=1)
    >>> classo.cox("Surv(exp(x9), y) ~ x1 | .", data=df).ratios().shape
    (1, 3)
    """
    return _fit(_model("cox"), **locals())


@other_keywords(_model("gaussian").changed)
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
    always: Terms | None = None,
    absorb: Terms | None = None,
    weights: Column | None = None,
    subset: Column | None = None,
    missing: str | None = None,
    eval_env: Any = None,
) -> Results:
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
    return _fit(Options(family=FAMILIES["gaussian"], instrumented=True), **locals())


@other_keywords(refuse_others)
def ate(
    formula: str,
    data: Any,
    instruments: Terms | None = None,
    *,
    estimand: str = "ate",
    trim: float = 0.01,
    penalty: float | None = None,
    node_penalty: float | None = None,
    maxiter: int = 1000,
    tol: float = 1e-8,
    seed: int = 0,
    use_t: bool | None = None,
    cluster: Clusters | None = None,
    always: Terms | None = None,
    weights: Column | None = None,
    subset: Column | None = None,
    missing: str | None = None,
    eval_env: Any = None,
) -> AverageResults:
    """Estimate a treatment's average effect, which may differ from row to row.

    The estimate is doubly robust: it joins a fit of the outcome in each arm to a fit of the
    propensity. The other options are those of `ols`.

    Parameters
    ----------
    formula : str
        ``"outcome ~ treatment | controls"``. The treatment is 0 and 1, or a factor, each of whose
        levels is compared with the reference. A binary outcome gives a difference in risk.
    data : pandas or Polars data frame, or dict of arrays
    instruments : str, optional
        One binary instrument. The effect is then the local one, on those whom it moves.
    estimand : {"ate", "att", "overlap"}
        Average over everyone, over the treated, or over those who could well have had any arm. The
        first two are refused where overlap is too poor.
    trim : float
        A propensity below this is raised to it. No row is dropped. For an arm with under a tenth
        of the rows, the floor falls in proportion.
    penalty, node_penalty : float
        Replace the penalties of the outcome's fits, and of the propensity's.
    weights : str or array
        Sampling weights: the average is over the population that they stand for.

    Returns
    -------
    AverageResults
        A `Results` with ``means()``, ``balance()``, ``plot_overlap()`` and ``plot_balance()``.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(500, 50, design="logit", seed=1)
    >>> list(classo.ate("y ~ I(x2 > 0) | . - x1 - x3", data=df).ratios().columns)
    ['ratio', 'ci_lower', 'ci_upper']
    """
    options = {name: value for name, value in locals().items() if name in DEFAULTS}
    source = Source(formula, data, environment(eval_env, CALLER))
    return present_average(source, _model("gaussian"), Aim(estimand=estimand, trim=trim), options)


@other_keywords(_model("gaussian").changed)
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

    The other options are those of the family's own function.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ ."``. Columns right of a bar are only ever controls. A factor or spline
        takes its turn whole.
    data : pandas or Polars data frame, or dict of arrays
    family : {"gaussian", "logit", "probit", "poisson", "cox"}
        The model: that of `ols`, `logit`, `probit`, `poisson` or `cox`.
    n_jobs : int, optional
        The number of threads, or -1 for every core. By default, what
        ``joblib.parallel_config`` says, which can also name a Dask cluster; otherwise one.
    progress : bool, optional
        Show a progress bar. By default, only for a long scan in a terminal or notebook.

    Returns
    -------
    ScanResults

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(100, 200, seed=1)
    >>> classo.scan("y ~ .", data=df).adjust("fdr_bh").shape
    (200,)
    """
    options = {name: value for name, value in locals().items() if name in DEFAULTS}
    checked = Options(family=family_named(family)).changed(options)
    model = Model(Source(formula, data, environment(eval_env, CALLER)), checked, scan=True)
    return present_scan(Scan(model, checked, n_jobs, progress))


def network(
    data: Any,
    *,
    always: Terms | None = None,
    missing: str | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> NetworkResults:
    """Estimate and test the partial correlation of every pair of columns.

    Parameters
    ----------
    data : pandas or Polars data frame, or dict of arrays
        Each column is a node, unless ``always`` uses it. There may be more than there are rows.
    always : str or list of str, optional
        Terms that are removed from every node, such as ``"C(batch)"``.
    missing : {"drop", "raise"}, optional
        What to do with incomplete rows, as for `ols`.
    n_jobs, progress
        As for `scan`.

    Returns
    -------
    NetworkResults

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(100, 200, seed=1).drop(columns="y")
    >>> classo.network(df).summary_frame().shape
    (19900, 4)
    """
    options = _model("gaussian").changed({"always": always, "missing": missing})
    return NetworkResults(fit_network(data, options, environment(None, 1), n_jobs, progress))
