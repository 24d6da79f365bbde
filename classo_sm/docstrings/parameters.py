"""The text of each parameter that several functions take. Options are listed in this order."""

PARAMETERS = """
data : pandas or Polars data frame, or dict of arrays
    The columns that the formula and the options name. It is never changed.
alpha : float
    One minus the confidence level, so that 0.05 gives 95% intervals.
ax : matplotlib.axes.Axes, optional
    Where to draw. By default a new figure is made.
family : {"gaussian", "logit", "probit", "poisson", "cox"}
    The model: that of `ols`, `logit`, `probit`, `poisson` or `cox`.
instruments : str or list of str
    Columns that move the targets, and affect the outcome in no other way, such as ``"z1 + z2"``.
    `iv` needs at least as many as there are targets. `ate` takes one binary instrument, and then
    gives the local average effect: that on the people whose treatment the instrument changes.
select_instruments : bool
    Let a Lasso choose among the instruments, which may outnumber the rows. If it chooses none
    there is no estimate, and ``conf_int()`` gives a confidence set that holds regardless.
estimand : {"ate", "att", "overlap"}
    Average the effect over everyone, over the treated, or over those who could well have had any
    treatment. The first two are refused if too many propensity scores are near 0 or 1.
at : float or list of float
    For an outcome ``Surv(time, event)``, the time by which the risks are compared. With several
    times, ``plot()`` draws the adjusted survival curves.
measure : {"risk", "rmst"}
    Compare the risk of the event by that time, which is the default; or the restricted mean
    survival time up to it.
cause : str
    For competing risks, ``Surv(time, cause)``: the level whose cumulative incidence is wanted. The
    factor's first level is censoring. ``measure="rmst"`` then compares the time lost to that cause.
quantiles : float or list of float
    Compare these quantiles of the outcome, in place of its mean.
trim : float
    A propensity score below this is raised to it, and no row is dropped. For a treatment that under
    a tenth of the rows have, the floor falls in proportion to that share.
randomized : bool or str
    True declares that the treatment, or its instrument, was assigned at random. A column's name
    declares that it was randomised within that column's levels. With ``cluster``, whole clusters
    were assigned. The controls then serve only to shorten the interval, and the result has
    ``balance()``, ``unadjusted()`` and ``randomization_test()``. The declaration is refused if the
    controls predict the treatment far beyond chance.
strata : str or list of str
    In a Cox model, each combination of these columns' levels has its own baseline hazard. R's
    ``strata()`` in the formula does the same.
ties : {"efron", "breslow"}
    How a Cox model treats events that happen at the same time.
offset : str or array
    Added to the linear predictor, with a coefficient of 1.
exposure : str or array
    In a Poisson model, each row's time or population at risk. Its logarithm is the offset.
firth : bool, optional
    Whether the final fit has Firth's correction, which reduces its bias, and keeps the estimate
    finite when a target separates the outcome. By default a binary model has it if there are
    penalised controls or absorbed effects.
always : str or list of str
    Controls that are never penalised, such as the known confounders ``"age + C(region)"``.
absorb : str or list of str
    Fixed effects to remove without building their dummies, such as ``"firm + year"``. In a logit,
    sets with one case each give the conditional logit.
cluster : str, labels, or a list of two
    Groups of rows that may be correlated, such as ``"firm"``, ``"state:year"`` or, two ways,
    ``"firm + year"``. The standard errors are then the cluster jackknife's, unless ``cov_type``
    names others. The penalties count clusters in place of rows, so the estimate can move too.
time, panel : str
    The columns that give each row's time, and its unit. ``lag``, ``lead`` and ``diff`` follow them.
    With ``time`` alone, the default standard errors allow for serial correlation. With both, they
    are clustered by unit, and allow for shocks that the units share.
weights : str or array
    A column, or code such as ``"1 / x"``. In a regression they are inverse variances, as in
    statsmodels' WLS, and the default standard errors hold for sampling weights too. For an average
    effect they are sampling weights. Their scale does not matter.
sampling_strata : str or labels
    A survey's strata, within which the clusters were drawn; or with no ``cluster``, the rows.
    ``subset`` then estimates a domain, and keeps the whole design.
subset : str, booleans or row labels
    The rows to use, such as ``"age > 30 & region == 'north'"``.
missing : {"drop", "indicator", "raise", "none"}, optional
    What to do with a row that lacks a needed value. ``"drop"`` drops it and counts it. ``"raise"``
    and ``"none"`` refuse it. ``"indicator"`` fills each incomplete control, and adds a control that
    marks its gaps. By default the row is dropped, but the fit is refused if the columns of ``.``
    would cost over a tenth of the rows.
cov_type : str
    The kind of standard errors. The default, ``"HC3"``, is robust to heteroskedasticity. The others
    are ``"HC0"`` to ``"HC2"``; ``"nonrobust"``, which assumes equal variances as ``lm`` and
    statsmodels do; ``"plugin"``, the paper's, which is the default under the quantile and universal
    tunings; ``"cluster"``; ``"cluster-crv3"``, the cluster jackknife; and ``"HAC"``, which is
    robust to serial correlation too.
cov_kwds : dict
    As in statsmodels: ``groups``, ``use_correction``, ``df_correction``, ``maxlags``, ``kernel`` or
    ``weights_func``. ``"HAC"`` needs none of them, and is safest without.
use_t : bool
    By default a robust test uses the t distribution, on its own effective degrees of freedom. False
    gives the normal distribution, as in statsmodels.
method : {"classo", "dense", "ds", "double_selection", "ols", "up", "post_lasso"}
    The default is the Constrained Lasso. ``"dense"`` is the same, but allows for many small effects
    however much width that costs. The rest are for comparison: the de-sparsified Lasso, double
    selection, the fit on every control with no penalty, the Lasso with unpenalised targets, and a
    refit on what the Lasso selects. The last two are baselines, whose intervals do not cover.
tuning : {"auto", "calibrated", "quantile", "universal", "cv", "rigorous", "clustered"}
    How the penalties are chosen. The default, ``"auto"``, allows for many small effects where that
    is cheap or the data show them. Every other tuning assumes sparsity: that few controls matter.
    ``"calibrated"`` has the default's penalties, and ``"clustered"`` the same, counting clusters.
    ``"quantile"`` and ``"universal"`` are the paper's, and the first is the default of ``"ds"`` and
    ``"up"``. ``"cv"`` cross-validates. ``"rigorous"`` is for double selection, and is its default.
penalty, node_penalty : float
    Replace the tuning's penalty in the outcome's Lasso, and in that of each target or propensity
    score. They apply to columns scaled to mean square 1. A ``node_penalty`` assumes sparsity.
penalty_type : {"lasso", "mcp", "scad"}
    The shape of the outcome's penalty. The last two shrink large coefficients less.
solver : {"newton", "alternating"}
    How the estimating equations are solved. ``"alternating"`` is the paper's Algorithm 1.
schedule : float
    The constant c in the alternating solver's schedule of penalties.
maxiter : int
    The most steps that the solver may take.
tol : float
    The correlation between the residual and ``target_resid`` that counts as zero.
seed : int
    Seeds cross-validation and every bootstrap.
n_jobs : int, optional
    The number of threads, or -1 for every core. By default it is what ``joblib.parallel_config``
    says, which can also name a Dask cluster; and otherwise one. It never changes a result.
progress : bool, optional
    Whether to show a progress bar. By default only a long call does, in a terminal or a notebook.
eval_env : int, dict or patsy.EvalEnvironment
    Where the formula finds your own variables and functions, as in statsmodels. By default that is
    where you make the call; 2 is one call further out.
"""
