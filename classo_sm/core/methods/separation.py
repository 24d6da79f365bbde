"""Find targets whose estimate is infinite, because some outcomes are predicted perfectly.

Such rows lose their working weight. A target is separated when next to none of its variation,
given the controls in use, lies in the other rows.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..failure import Failure
from ..families.cox import Cox
from ..problem.problem import Problem, Targets, dependent
from ..problem.solving import (
    NO_COLUMNS,
    Solution,
    empty_fit,
    refit,
    unpenalised_fit,
    with_ample_steps,
)
from ..problem.working import linearise
from ..settings import SolverSettings
from ..solver import lasso
from ..solver.factoring import triangle
from ..solver.regressors import gather
from ..tolerances import REPRODUCED

_SEPARATED = 1e-7  # a target's information, as a share of what it would be without separation
_PINNED = 1e-3  # the same share: with this much, no fit need be tried
_SURE_SIGN = 0.1  # of a row's score: with this much left, rounding did not decide its sign


def separated(problem: Problem, solved: Solution, x: Floats) -> Ints:
    """Return the positions of the separated targets."""
    if problem.family.linear:
        return NO_COLUMNS
    working = solved.working
    least = _SEPARATED * problem.typical_information
    if working.mean_weight < least:
        return np.arange(x.shape[1])
    if np.min(working.root_weights) ** 2 > least:
        return NO_COLUMNS
    before = lasso.span(problem.regressors, lasso.active_columns(solved.state.ws))
    unweighted = lasso.residualise(problem.regressors, before, x)
    if dependent(unweighted, REPRODUCED).size:
        return NO_COLUMNS  # a fault of the design, and reported as one
    left = lasso.residualise(working.regressors, solved.state.ws, working.weigh(x))
    whitened = triangle(left) @ np.linalg.inv(triangle(unweighted))
    return dependent(whitened * np.sqrt(len(whitened)), float(np.sqrt(least)))


def separation(problem: Problem, solved: Solution, lost: Ints) -> Failure:
    helped = solved.rank or problem.unpenalised.rank > 1
    helpers = ", or the controls in use," if helped else ""
    return Failure(
        f"Separation: {{targets}}{helpers} can predict some values of {{outcome}} "
        "perfectly, so the estimate is infinite. Remove or coarsen the term that does"
        + (", or raise the penalty." if solved.rank else ".")
        + " For a finite estimate, pass firth=True to the default method."
        * (not solved.firth and "firth" in problem.family.options),
        lost,
    )


def refuse_separation(problem: Problem, solved: Solution, targets: Targets) -> None:
    if (lost := separated(problem, solved, targets.columns)).size:
        raise separation(problem, solved, lost)


def ordering(problem: Problem, columns: Floats) -> Ints:
    """Return the positions of the columns that put a Cox model's events in their order."""
    if not isinstance(problem.family, Cox) or (sets := problem.family.sets) is None:
        return NO_COLUMNS
    plain = columns.T / problem.unpenalised.root_weights
    return np.flatnonzero([sets.ordered_by(x) or sets.ordered_by(-x) for x in plain])


def refuse_infinite_hazards(problem: Problem, solved: Solution, shares: Floats) -> None:
    """Refuse a Cox fit that ran away. ``shares`` is its slope J, over the working model's."""
    suspects = NO_COLUMNS if solved.converged else solved.selected
    if (found := ordering(problem, gather(problem.regressors, suspects))).size:
        raise Failure(
            "Separation: {controls} can predict the order of {outcome} perfectly, so the fit has "
            "no solution. Remove that control (after a dot, write '. - name').",
            controls=suspects[found],
        )
    lost = dependent(shares * np.sqrt(len(shares)), _SEPARATED)
    if solved.ran_away or lost.size:
        raise separation(problem, solved, lost if lost.size else np.arange(len(shares)))


def _pinned(problem: Problem, targets: Targets) -> bool:
    """Whether the targets vary among outcomes that no fit can predict perfectly: counts above 0."""
    family = problem.family
    y = problem.y
    if (edge := np.isin(y, family.edges)).all() or not family.separable:
        return False
    means = np.where(edge, _SEPARATED**2, 1.0) * y.mean()
    left = linearise(problem, family.link(means) - problem.offset).weigh(targets.columns)
    return not dependent(left, float(np.sqrt(_PINNED * problem.typical_information))).size


def refuse_separating_targets(
    problem: Problem, settings: SolverSettings, targets: Targets, alone: bool = False
) -> None:
    """Refuse targets that separate the outcome with no penalised control, before any tuning.

    If they are to be fitted ``alone``, that fit will tell.
    """
    if (lost := ordering(problem, targets.columns)).size:
        raise separation(problem, empty_fit(problem), lost)
    if not (alone or problem.family.linear or settings.firth or _pinned(problem, targets)):
        refuse_separation(problem, unpenalised_fit(problem, settings, targets, NO_COLUMNS), targets)


def cannot_separate(problem: Problem, settings: SolverSettings, which: Ints) -> Bools:
    """Mark the single columns that `refuse_separating_targets` lets pass, mostly without a fit.

    None separates if some vector is orthogonal to it and to the unpenalised columns, and has the
    sign of the score in each row at an edge (Stiemke's lemma). The residual of one Newton step
    from the fit with no column is usually such a vector.
    """
    if not problem.family.separable:  # a Cox model's lone target runs away only if it is in order
        return ~np.isin(which, which[ordering(problem, gather(problem.regressors, which))])
    empty = refit(problem, with_ample_steps(settings), empty_fit(problem), NO_COLUMNS)
    x = gather(empty.working.regressors, which)
    scores = empty.state.resid
    edge = np.isin(problem.y, problem.family.edges)
    left = scores[edge, None] - x[edge] * (scores @ x / (x**2).sum(axis=0))
    passes = (left * scores[edge, None] > _SURE_SIGN * scores[edge, None] ** 2).all(axis=0)
    # Rows that the unpenalised columns alone predict have no score to speak of.
    passes &= np.min(empty.working.root_weights) ** 2 > _SEPARATED * problem.typical_information
    for m in np.flatnonzero(~passes):
        with suppress(Failure):
            targets = problem.targets([(which[[m]], np.ones((1, 1)), 0)])
            refuse_separating_targets(problem, settings, targets)
            passes[m] = True
    return passes
