"""The prognostic score: what the baseline columns predict of each unit's outcome.

In a trial nothing confounds, so the only use of the controls is to take noise out of the outcome.
Any score m that is free of a unit's own treatment leaves the comparison of ``y - m`` unbiased,
however wrong its model is. The model is the default's, less all that guards against confounding:

    y = treatment + large controls + Z gamma + noise,        gamma ~ N(0, tau sigma^2 I)

1. A strict Lasso of the outcome selects the large controls, which are fitted freely.
2. The other controls' effects are random, and the restricted likelihood gives tau.
3. Each unit's score comes from the fit that leaves it out (Wu and Gagnon-Bartsch, 2018).
4. That fit still uses the choices of steps 1, 2 and 5, which saw the unit. They are counted as
   degrees of freedom, and the unit's share of those is taken from its score too.
5. There are three scores: that one, the one that skips step 1, and none at all. Their weighted
   average with the least variance is used, so the interval can only become shorter.

If whole clusters were assigned, the steps are taken within the clusters, and then between them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._typing import Bools, Floats, Ints
from ..covariances.groups import centred, first_rows, group_means
from ..problem.projections import orthonormal_span
from ..problem.solving import NO_COLUMNS
from .baseline import Baseline, residuals
from .mixed_fit import MixedFit, mixed_fits

_ONE_NUMBER = 1.0  # the degrees of freedom of tau, and of the weights in step 5


class Prognosis(NamedTuple):
    score: Floats  # (n,)
    coef: Floats  # (p,) of the fit that leaves no unit out
    large: Ints


def prognosis(
    baseline: Baseline,
    y: Floats,
    treatment: Floats,
    clusters: Ints | None,
    rows: Bools | None = None,
) -> Prognosis:
    """Return every row's score, from a fit to some ``rows``: by default, to all."""
    rows = np.ones(y.size, bool) if rows is None else rows
    if clusters is None:
        return _of_units(baseline, y, treatment, rows)

    # No cluster's mean enters this fit, so none need be left out.
    by_cluster = replace(baseline, effects=[*baseline.effects, clusters])
    inner = mixed_fits(by_cluster.in_rows(rows), y[rows], treatment[rows, :0])
    units = baseline.of_clusters(clusters)
    fitted = rows[first_rows(clusters)]
    own = units.in_rows(fitted)
    means = group_means(y, clusters, baseline.weights)
    treatment = group_means(treatment, clusters, baseline.weights)

    def in_clusters(fit: MixedFit) -> Prognosis:
        score = group_means(baseline.columns @ fit.coef, clusters, baseline.weights)
        resid = (means - score)[fitted]
        score[fitted] -= _pull(own, resid, treatment[fitted], _ONE_NUMBER)
        return Prognosis(score, fit.coef, fit.large)

    within = _best_average(units, means, treatment, fitted, list(map(in_clusters, inner)))
    units = replace(units, known_large=units.prespecified)  # curves were found within clusters
    between = _of_units(units, means - within.score, treatment, fitted)
    by_row = centred(baseline.columns @ within.coef, clusters, baseline.weights)
    return Prognosis(
        score=by_row + (within.score + between.score)[clusters],
        coef=within.coef + between.coef,
        large=np.union1d(within.large, between.large),
    )


def _of_units(baseline: Baseline, y: Floats, treatment: Floats, rows: Bools) -> Prognosis:
    """Return the scores of a table that has one row for each unit."""
    own = baseline.in_rows(rows)
    outcomes = residuals(own.projection(treatment[rows]), y[rows])

    def left_out(fit: MixedFit) -> Prognosis:
        score = residuals(baseline.projection(), baseline.columns @ fit.coef)
        score[rows] -= fit.own_pull  # step 3

        # A unit far out in some column must not get a score far beyond every outcome.
        score = np.clip(score, outcomes.min() - outcomes.std(), outcomes.max() + outcomes.std())

        choices = fit.search_dof + 2 * _ONE_NUMBER
        score[rows] -= _pull(own, y[rows] - score[rows], treatment[rows], choices)  # step 4
        return Prognosis(score, fit.coef, fit.large)

    fits = mixed_fits(own, y[rows], treatment[rows])  # steps 1 and 2
    return _best_average(baseline, y, treatment, rows, list(map(left_out, fits)))  # step 5


def _pull(baseline: Baseline, resid: Floats, treatment: Floats, choices: float) -> Floats:
    """Return what so many degrees of freedom add to each fitted value, if all share them alike."""
    projection = baseline.projection(treatment)
    return residuals(projection, resid) * choices / max(resid.size - projection.rank - choices, 1.0)


def _best_average(
    baseline: Baseline, y: Floats, treatment: Floats, rows: Bools, scores: Sequence[Prognosis]
) -> Prognosis:
    """Return the weighted average, of these scores and of none, with the least robust variance.

    A unit counts in that variance by the square of its weight in the comparison.
    """
    none = Prognosis(np.zeros(y.size), np.zeros(baseline.columns.shape[1]), NO_COLUMNS)
    if not scores:
        return none
    own = replace(baseline, columns=baseline.columns[:, :0]).in_rows(rows)
    compared = np.array(treatment[rows], order="F")
    own.projection().remove(compared)
    importance = (orthonormal_span(compared) ** 2).sum(axis=1) if compared.size else own.weights
    projection = own.projection(treatment[rows])
    resid = np.column_stack([residuals(projection, (y - x.score)[rows]) for x in (none, *scores)])
    weights = _shortest_average(resid * np.sqrt(own.weights * importance)[:, None])[1:]
    return Prognosis(
        score=weights @ [x.score for x in scores],
        coef=weights @ [x.coef for x in scores],
        large=scores[0].large,
    )


def _shortest_average(columns: Floats) -> Floats:
    """Return the weights w >= 0, summing to 1, for which ``|columns w|`` is least.

    They are proportional to the u >= 0 for which ``|columns u|^2 + (1 - sum u)^2`` is.
    """
    root = np.asarray(np.linalg.qr(columns, mode="r"))
    system = np.vstack([np.ones(root.shape[1]), root / (np.linalg.norm(root[:, 0]) or 1.0)])
    u = optimize.nnls(system, np.eye(len(system))[0])[0]
    return u / u.sum()
