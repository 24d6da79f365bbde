"""Part the controls into a few large ones S, and the many that remain.

S is what strict Lassos select for the outcome, a target or an instrument. A looser choice would
fit the very traces that the small controls leave.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Floats, Ints
from ..problem.problem import Problem, Targets
from ..problem.spectrum import Remainder, Spectrum, off, spectrum_of
from ..problem.working import Working
from ..solver import lasso
from ..solver.regressors import Regressors, gather
from ..tolerances import REPRODUCED
from ..tunings.levels import LassoFit, universal_level
from ..tunings.strict import clustered_lasso, strict_lasso
from .nodewise import union


@dataclass(frozen=True, kw_only=True, eq=False)
class Split:
    problem: Problem
    working: Working
    targets: Targets
    selected: Ints
    penalty: float  # of the outcome's Lasso

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal columns that span S."""
        z = self.working.regressors
        return np.linalg.qr(gather(z, lasso.active_columns(lasso.span(z, self.selected))))[0]

    @property
    def dof(self) -> int:
        return self.problem.dof - self.basis.shape[1]

    @cached_property
    def remainder(self) -> Remainder:
        others = np.setdiff1d(self.targets.controls, self.selected)
        return Remainder(self.working.regressors, others, self.basis)

    @cached_property
    def spectrum(self) -> Spectrum:
        return spectrum_of(self.remainder)


def split_controls(
    problem: Problem, working: Working, targets: Targets, multiple: float = 1.0
) -> Split:
    """Select S, at ``multiple`` times the universal level.

    Penalties that count rows can let S use up the clusters. They then count clusters.
    """
    z = working.regressors
    level = multiple * universal_level(problem) * np.sqrt(working.mean_weight)
    # A factor's Lassos are those of all its levels, so that no reference level can matter.
    columns = gather(z, targets.basis[problem.original[targets.basis] >= 0])
    if problem.instruments is not None:
        columns = np.hstack([columns, problem.instruments[:, problem.instruments.any(axis=0)]])

    def select(fit: Callable[[Problem, Regressors, Floats, Floats, float], LassoFit]) -> Split:
        fits = [fit(problem, z, problem.penalty_factor, working.y.copy(), level)]
        fits += [fit(problem, z, targets.penalty_factor, x.copy(), level) for x in columns.T]
        chosen = union([lasso.select(state, penalty) for state, penalty, _ in fits])
        return Split(
            problem=problem,
            working=working,
            targets=targets,
            selected=np.intersect1d(chosen, targets.controls),
            penalty=fits[0].penalty,
        )

    split = select(strict_lasso)
    return select(clustered_lasso) if _uses_up_clusters(split, columns) else split


def _uses_up_clusters(split: Split, columns: Floats) -> bool:
    """Whether S is large beside the clusters, and some column varies little within them."""
    codes = split.problem.clusters
    if codes is None or 2 * split.basis.shape[1] <= codes.max():
        return False
    reproduced = (off(split.basis, columns) ** 2).sum(axis=0) < REPRODUCED * (columns**2).sum(
        axis=0
    )
    return bool((reproduced | split.problem.set_by_cluster(split.working.unweigh(columns))).any())
