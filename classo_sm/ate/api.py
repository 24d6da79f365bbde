"""Estimate an average effect from a formula."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from ..exceptions import OptionError
from ..formula import Source
from ..formula.outcomes import outcomes_of
from ..options.options import DEFAULTS
from ..options.signatures import CALLER, Clusters, Column, Terms, environment, other_keywords
from ..regression.api import model_of
from .estimand import Estimand
from .groups import GroupResults, by_groups
from .outcomes import OutcomeEffects, for_outcomes
from .refits import average_options, refuse_others
from .results import AverageResults, TrialResults, present_average


@other_keywords(refuse_others)
def ate(
    formula: str,
    data: Any,
    instruments: Terms | None = None,
    *,
    by: str | None = None,
    estimand: str = "ate",
    trim: float = 0.01,
    at: float | Sequence[float] | None = None,
    measure: str | None = None,
    cause: str | int | None = None,
    quantiles: float | Sequence[float] | None = None,
    penalty: float | None = None,
    node_penalty: float | None = None,
    maxiter: int = 1000,
    tol: float = 1e-8,
    seed: int = 0,
    use_t: bool | None = None,
    cluster: Clusters | None = None,
    sampling_strata: Column | None = None,
    time: str | None = None,
    panel: str | None = None,
    always: Terms | None = None,
    weights: Column | None = None,
    subset: Column | None = None,
    missing: str | None = None,
    randomized: bool | Terms = False,
    eval_env: Any = None,
) -> AverageResults | TrialResults | GroupResults | OutcomeEffects:
    """Estimate a treatment's average effect, which may differ from row to row.

    The estimate is doubly robust: it joins a fit of the outcome in each arm to a fit of the
    propensity. The other options are those of `ols`.

    Parameters
    ----------
    formula : str
        ``"outcome ~ treatment | controls"``. The treatment is 0 and 1, or a factor, each of whose
        levels is compared with the reference. A binary outcome gives a difference in risk.
        A control that is a bare column may act through curves and products; ``I(x)`` and ``I(.)``
        stay linear. ``c(y1, y2)`` gives several outcomes. ``Surv(time, event)`` needs ``at``. An
        ordered categorical gives the difference in the chance of each level or a lower one.
    data : pandas or Polars data frame, or dict of arrays
    instruments : str, optional
        One binary instrument. The effect is then the local one, on those whom it moves.
    by : str, optional
        A column, or code such as ``"age > 60"``. There is then an effect in each of its groups,
        and a test that they are equal.
    estimand : {"ate", "att", "overlap"}
        Average over everyone, over the treated, or over those who could well have had any arm. The
        first two are refused where overlap is too poor.
    trim : float
        A propensity below this is raised to it. No row is dropped. For an arm with under a tenth
        of the rows, the floor falls in proportion.
    at : float or list of float
        For ``Surv(time, event)``, the time by which risks are compared. With several, ``plot()``
        draws the adjusted survival curves.
    measure : {"risk", "rmst"}
        Compare the risk by that time, as by default; or the restricted mean survival time up to it.
    cause : str
        For ``Surv(time, cause)``, the level whose cumulative incidence is wanted. The factor's
        first level is censoring. ``measure="rmst"`` then compares the time lost to that cause.
    quantiles : float or list of float
        Compare these quantiles of the outcome, in place of its mean.
    randomized : bool or str
        True declares that the treatment, or the instrument, was assigned at random; and a column's
        name that it was within that column's levels. With ``cluster``, whole clusters were. The
        controls then only shorten the interval. A declaration that they contradict is refused.
    penalty, node_penalty : float
        Replace the penalties of the outcome's fits, and of the propensity's.
    weights : str or array
        Sampling weights: the average is over the population that they stand for.

    Returns
    -------
    AverageResults
        A `Results` with ``means()``, ``balance()``, ``plot_overlap()`` and ``plot_balance()``. A
        trial's has ``means()``, ``balance()``, ``unadjusted()`` and ``randomization_test()``.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(500, 50, design="logit", seed=1)
    >>> list(classo.ate("y ~ I(x2 > 0) | . - x1 - x3", data=df).ratios().columns)
    ['ratio', 'ci_lower', 'ci_upper', 'pvalue']
    """
    given = dict(locals())
    options = {name: value for name, value in given.items() if name in DEFAULTS}
    source = Source(formula, data, environment(eval_env, CALLER))
    checked = average_options(model_of("gaussian"), options)
    asked = Estimand(**{x.name: given[x.name] for x in fields(Estimand)})
    if outcomes := outcomes_of(source, checked.time, checked.panel, binary=False):
        if by is not None:
            raise OptionError(
                "by= takes one outcome. Fit each outcome with by=, or all without it."
            )
        return for_outcomes(formula, {x.factor.text: x.source for x in outcomes}, checked, asked)
    if by is None:
        return present_average(source, checked, asked)
    return by_groups(source, checked, asked, by)
