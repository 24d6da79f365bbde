"""Estimate an average effect from a formula."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from ..docstrings import documented, examples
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


@documented(examples.TREATED)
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

    Parameters
    ----------
    formula : str
        ``"outcome ~ treatment | controls"``. The treatment is 0 and 1, or a factor, each of whose
        levels is compared with the reference. A binary outcome gives a difference in risk.
        A control that is a bare column may act through curves and products; ``I(x)`` and ``I(.)``
        stay linear. ``c(y1, y2)`` gives several outcomes. ``Surv(time, event)`` needs ``at``. An
        ordered categorical gives the difference in the chance of each level or a lower one.
    by : str, optional
        A column, or code such as ``"age > 60"``. There is then an effect in each of its groups,
        and a test that they are equal.

    Returns
    -------
    AverageResults
        It has ``means()``, ``balance()``, ``plot_overlap()`` and ``plot_balance()``. A trial's has
        ``means()``, ``balance()``, ``unadjusted()`` and ``randomization_test()``.

    Notes
    -----
    The estimate is doubly robust: it joins a model of the outcome in each arm to a model of the
    propensity score, which is the chance of treatment given the controls. It is causal only if the
    controls hold every confounder, and if every kind of row could have had either treatment. The
    standard errors are always robust, and nothing is cross-fitted, so no result is random.

    References
    ----------
    Robins, J. M., Rotnitzky, A. and Zhao, L. P. (1994). Estimation of regression coefficients when
    some regressors are not always observed. *Journal of the American Statistical Association* 89,
    846-866.

    Li, F., Morgan, K. L. and Zaslavsky, A. M. (2018). Balancing covariates via propensity score
    weighting. *Journal of the American Statistical Association* 113, 390-400.

    Examples
    --------
    >>> classo.ate("y ~ d | .", df).conf_int().round(2)
          0     1
    d  0.79  1.21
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
