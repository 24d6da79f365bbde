"""What the dense X~ of every target shares: a working model, and its columns' spectrum."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...._typing import Floats, Ints
from ...failure import Failure
from ...problem import freeing, lanczos
from ...problem.mixed import Bulk, RatioGrid
from ...problem.precision import lengths
from ...problem.problem import Problem, Targets, dependent
from ...problem.solving import NO_COLUMNS
from ...problem.spectrum import Columns
from ...problem.working import Working
from ...solver.regressors import blocks, gather
from ...tolerances import REPRODUCED
from ...tunings.tuning import TuningSettings
from .. import nodewise
from .large_controls import LargeControls
from .weights import DenseWeights, Ground

_LARGEST_SIDE = 20_000  # its cross-products take 3.2 GB, and their decomposition some 13


class Background:
    def __init__(self, problem: Problem, working: Working, settings: TuningSettings) -> None:
        self._outer = problem, working
        if not problem.family.takes_frailty:  # that is made of every level's shrunken effect
            problem, working = freeing.absorbing(problem, working)
        if min(problem.nobs, problem.width) > _LARGEST_SIDE:
            raise Failure(
                f"With {problem.nobs:,} rows and {problem.width:,} columns, an interval that does "
                "not assume sparsity is out of reach: the fewer of the two must not pass "
                f"{_LARGEST_SIDE:,}. Move a factor with many levels to absorb=; or to assume "
                "sparsity, pass tuning='calibrated', or in classo.ate a node_penalty."
            )
        self.problem, self.working = problem, working
        self.large = LargeControls(problem, working, settings)

    @cached_property
    def whole(self) -> Ground:
        """With the whole spectrum, which serves every target and outcome."""
        spectrum = self.problem.spectrum(self.working.regressors)
        grid = RatioGrid.of_whole(spectrum.values, self.problem.dof)
        return Ground(self._outer, self.problem, self.working, spectrum, grid)

    def weights(self, targets: Targets, also: Ints = NO_COLUMNS) -> DenseWeights:
        """Take ``also`` as large controls, beside those that the Lassos find."""
        problem, x = self.problem, self._outer[1].weigh(targets.columns)
        if problem.spent:
            sizes, x = lengths(x) / np.sqrt(len(x)), self.working.free(x)
            if (lost := dependent(x / sizes, REPRODUCED)).size:
                raise nodewise.reproduced(lost, np.setdiff1d(problem.barred, self._outer[0].barred))
        also = np.setdiff1d(np.intersect1d(also, targets.controls), problem.barred)
        selected, z = np.union1d(self.large.of(targets), also), self.working.regressors
        if selected.size + x.shape[1] <= problem.dof:  # with more, rows are too few in any case
            nodewise.checked_residuals(problem, targets, z, selected, x, np.arange(x.shape[1]))
        ground, parts = self._ground(x, selected, targets.basis), [x for x, _ in targets.blocks]
        if ground.problem is not problem:
            x = ground.working.free(x)
        return DenseWeights(ground, x, targets.basis, parts, selected)

    def _ground(self, x: Floats, selected: Ints, basis: Ints) -> Ground:
        """Return the whole spectrum if it is small, or is wanted anyway; or else these fits' part.

        It is wanted for a scan, several outcomes, leads in time, and a frailty.
        """
        problem, working = self.problem, self.working
        shared = "whole" in vars(self) or problem.of_targets is not None
        wanted = shared or problem.places is not None or problem.family.takes_frailty
        given = [x] if problem.instruments is None else [x, problem.instruments]
        side, count = min(problem.dof, problem.width), 1 + sum(v.shape[1] for v in given)
        if wanted or not lanczos.pays(side - selected.size, count):
            return self.whole
        # The spikes and the grid are those of all the columns, as in the whole spectrum.
        z, every = working.regressors, np.flatnonzero(np.isfinite(problem.penalty_factor))
        if (top := lanczos.leading(Columns(z, every), working.free, problem.dof)) is None:
            return self.whole
        own = gather(z, np.intersect1d(basis, every))
        spikes = top.vectors - own @ (own.T @ top.vectors) / top.values
        total = sum(np.einsum("ij,ij->", block, block) for block in blocks(z, every))

        inner, working = freeing.fitting_freely(problem, working, selected, basis)
        columns = Columns(working.regressors, np.flatnonzero(np.isfinite(inner.penalty_factor)))
        spikes = working.free(spikes)
        seen = np.column_stack([working.y, *map(working.free, given), spikes])
        if (near := lanczos.spectrum_near(columns, seen, working.free, inner.dof, top)) is None:
            return self.whole
        spectrum, counts = near
        rank = min(counts.sum() + inner.spent - problem.spent + own.shape[1], side)
        bulk = Bulk(top.edge, (total - top.values.sum()) / (rank - top.values.size))
        grid = RatioGrid(spectrum.values, counts, bulk, inner.dof)
        return Ground(self._outer, inner, working, spectrum, grid, spectrum.into(spikes))
