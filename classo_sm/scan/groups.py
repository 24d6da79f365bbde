"""Test whether any term of a group matters, given the columns outside it.

If none does, the group can be left out of the controls. Each member is then tested as the only one
in the model, so that members cannot stand in for each other, and Simes's rule joins the tests.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import parallel
from .._typing import Floats
from ..core.covariances.effective import t_below, t_ratio
from ..core.inference.joint import joint_test
from ..core.solver.regressors import gather
from ..design import TargetTerm
from ..exceptions import DataError
from ..model.model import Model
from ..options.options import Options
from . import hierarchy
from .analysis import ColumnTest, Scan, attempt, chunk_size, fit_terms

Group = Sequence[int]  # positions among the scan's terms


class GroupFinding(NamedTuple):
    pvalue: float
    strongest: str = ""  # the member with the least p-value
    untested: int = 0
    reason: str = ""  # why the first of those members could not be tested
    caution: str = ""  # what a fit of the strongest would warn of


def copies(model: Model) -> list[list[int]]:
    """Return the terms, with those that duplicate each other together."""
    found: dict[frozenset[int] | int, list[int]] = {}
    for j, term in enumerate(model.design.terms):
        columns = frozenset(model.problem.original[term.basis].tolist()) - {-1}
        found.setdefault(columns or j, []).append(j)
    return list(found.values())


def findings(scan: Scan, groups: Sequence[Group]) -> list[GroupFinding]:
    return parallel.run(
        _judge,
        (scan.model.light(), scan.options),
        groups,
        chunk=1,
        unit=" groups",
        prefer="threads",
        n_jobs=scan.n_jobs,
        progress=scan.progress,
    )


def smallest(
    scan: Scan, alpha: float
) -> tuple[Floats, list[list[int]], dict[tuple[int, ...], tuple[GroupFinding, float]]]:
    """Return a tree, its leaves' terms, and the least sets of leaves that are significant."""
    problem = scan.model.problem
    terms = scan.model.design.terms
    leaves = [x for x in copies(scan.model) if (problem.original[terms[x[0]].basis] >= 0).any()]
    if not leaves:
        raise DataError("No scanned column varies, so there is no tree. Scan other columns.")
    bases = [terms[leaf[0]].basis for leaf in leaves]
    starts = np.cumsum([0, *(basis.size for basis in bases[:-1])])
    tree = np.empty((0, 4))
    if len(leaves) > 1:
        columns = gather(problem.regressors, np.concatenate(bases))
        tree = scan.model.interruptibly(lambda: hierarchy.correlation_tree(columns, starts))
    seen: dict[tuple[int, ...], GroupFinding] = {}

    def test(nodes: list[list[int]]) -> list[float]:
        found = findings(scan, [[leaves[k][0] for k in node] for node in nodes])
        seen.update(zip(map(tuple, nodes), found, strict=True))
        return [one.pvalue for one in found]

    rejected = hierarchy.descend(tree, test, alpha)
    if np.isnan((whole := seen[tuple(range(len(leaves)))]).pvalue):
        raise DataError(f"No column could be tested. {whole.reason}")
    return tree, leaves, {node: (seen[node], adjusted) for node, adjusted in rejected.items()}


def _judge(shared: tuple[Model, Options], groups: Sequence[Group]) -> list[GroupFinding]:
    return [_finding(*shared, group) for group in groups]


def _finding(model: Model, options: Options, group: Group) -> GroupFinding:
    terms = model.design.terms
    model = model.barring(np.concatenate([terms[j].basis for j in group]))
    settings = options.settings(True)
    try:
        model.start(settings)
    except DataError as error:
        return GroupFinding(np.nan, untested=len(group), reason=str(error))
    found = {j: _whole_term(model, options, terms[j]) for j in group if len(terms[j].names) > 1}
    single = [j for j in group if j not in found]
    step = chunk_size(model.estimator(settings))
    for first in range(0, len(single), step):
        some = single[first : first + step]
        for j, row in zip(some, fit_terms((model, options, 1.0), some), strict=True):
            t = t_ratio(np.array(row.estimate), np.array(row.error))
            p = 2 * float(t_below(row.df, -abs(t)))
            found[j] = GroupFinding(p, reason=row.reason, caution=row.caution)
    pvalues = np.array([found[j].pvalue for j in group])
    lost = [found[j].reason for j in group if np.isnan(found[j].pvalue)]
    if len(lost) == len(group):
        return GroupFinding(np.nan, untested=len(lost), reason=lost[0])
    best = group[int(np.nanargmin(pvalues))]
    reason = lost[0] if lost else ""
    return GroupFinding(
        hierarchy.simes(pvalues), terms[best].name, len(lost), reason, found[best].caution
    )


def _whole_term(model: Model, options: Options, term: TargetTerm) -> GroupFinding:
    """Wald's test of all a term's columns, which no choice of reference level changes."""
    if isinstance(analysis := attempt(model, options, term, 1.0), ColumnTest):
        return GroupFinding(np.nan, reason=analysis.reason)
    rows = np.eye(len(term.names))
    caution = " ".join(text for text, _ in analysis.cautions())
    test = joint_test(analysis.fit.theta, rows, analysis.variance.matrix, analysis.reference)
    if not test.df or analysis.withheld.any():
        return GroupFinding(
            np.nan, reason=f"{term.name!r} has more columns than its standard errors can support."
        )
    return GroupFinding(test.pvalue, caution=caution)
