"""The X~ that does not assume sparsity.

The large controls S are fitted freely. The rest enter as `small_effects` has it: through the
directions g, and the covariance ``V = I + tau K``. Then

    X~ = V^-1 X, less its generalised least squares on S and g

So X~ is blind to S, and all but blind to what small controls add up to. A linear model takes
its standard errors from that generalised least squares.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._typing import Floats, Ints
from ...covariances.whitened import WhitenedScores, Whitening
from ...failure import Failure
from ...problem.mixed import Kernel, RatioGrid, beyond, padded
from ...problem.problem import Problem, dependent, inverse_product
from ...problem.spectrum import Spectrum, off
from ...problem.working import Working
from ...tolerances import INVOLVED, REPRODUCED
from .. import feedback, instruments
from ..nodewise import reproduced
from .frame import Frame
from .small_effects import OVERWHELMING, Rotated, SmallEffects, fit_small_effects

_SURPLUS = 1.2  # controls for each dimension that they span: with more, they are wide data there


class NeedsSparsity(Failure):
    """The data have no dense X~, though they may have the node-wise one."""


class Ground(NamedTuple):
    """A working model as a fit sees it, and as the dense X~ does, which may penalise less."""

    outer: tuple[Problem, Working]
    problem: Problem
    working: Working
    spectrum: Spectrum
    grid: RatioGrid
    spikes: Floats | None = None  # as for `Rotated`, if they are not among these eigenvectors


class _LeastSquares(NamedTuple):
    x: Floats
    x_tilde: Floats
    exogenous: Floats  # the targets, or an orthonormal basis for their instruments
    resid: Floats
    bread: Floats
    theta: Floats


class Errors(NamedTuple):
    """The fields of a `Fit` that its covariance reads."""

    scores: WhitenedScores
    bread: Floats
    plugin_bread: Floats


class DenseWeights:
    """The generalised least squares of the working targets ``x``, made of the columns ``basis``.

    It stays in coordinates until it is asked for its rows, which a sparse fit never does.
    """

    def __init__(
        self, shared: Ground, x: Floats, basis: Ints, blocks: Sequence[Ints], selected: Ints
    ) -> None:
        self._shared, self._x, self.selected = shared, x, selected
        problem, d = shared.problem, x.shape[1]
        w = x[:, :0] if problem.instruments is None else problem.instruments
        columns = np.column_stack([shared.working.y, x, w[:, w.any(axis=0)]])
        self._frame = Frame(shared.spectrum, problem.dof, columns)
        y, x, w = np.hsplit(self._frame.coordinates, [1, 1 + d])
        inside = selected[np.isfinite(problem.penalty_factor[selected])]
        large = beyond(x[:, :0], padded(shared.spectrum.of_columns(inside), len(y)))
        exogenous, parts = x, blocks
        if problem.instruments is not None:  # they take the targets' place, as one block
            exogenous = instruments.orthonormal_basis(off(large, w), d, problem.nobs)
            exogenous = exogenous * np.sqrt(problem.nobs)
            blocks, parts = [np.arange(d)], [np.arange(exogenous.shape[1])]
        m = exogenous.shape[1]
        self._require_room(problem.dof - large.shape[1] - m)
        small = self._small_effects(y, exogenous, parts, large, basis)
        self._root, self.dof = small.root, problem.dof - small.spent - d
        self._require_room(self.dof + d - m)
        self.evidence, self.blocks = np.empty(d), len(blocks)
        for block, evidence in zip(blocks, small.evidence, strict=True):
            self.evidence[block] = evidence

        # Times L, and off the fixed effects, the rest is least squares with a ridge on each g.
        self._fixed = np.linalg.qr(self._root.times(small.fixed))[0]
        columns = off(self._fixed, self._root.times(np.hstack([y, x, exogenous, small.shares])))
        columns, shares = np.hsplit(columns, [1 + d + m])
        self._shares, sizes, _ = np.linalg.svd(shares, full_matrices=False)
        self._columns, self._shrink = columns, (1 - (1 + sizes**2) ** -0.5)[:, None]
        if problem.places is not None:
            self._remove_feedback(problem.places, small, exogenous)
        blind = self._least_squares(off(self._shares, self._columns), d)
        # The weights that turn noise into errors, in orthonormal coordinates, if b had no prior.
        self.influence = self._root.transposed_times(blind.x_tilde) @ blind.bread.T

    def _require_room(self, dof: int) -> None:
        if dof < 1:
            raise NeedsSparsity(
                f"Too few rows for method='dense': {len(self._x):,} leave nothing after the "
                f"targets and the {self.selected.size:,} large controls. Fit fewer targets "
                "together, or use method='classo'."
            )

    def _small_effects(
        self, y: Floats, x: Floats, blocks: Sequence[Ints], large: Floats, basis: Ints
    ) -> SmallEffects:
        shared, problem, rank = self._shared, self._shared.problem, self._frame.rank
        own = basis[np.isfinite(problem.penalty_factor[basis])]
        self._kernel = kernel = Kernel(shared.grid, shared.spectrum.of_columns(own), len(y))
        # Where x is reproduced, as a state's policy is by many facts about states, the directions
        # outside the controls' span say nothing of it.
        spanned = self._reproduced(kernel, x, own, large.shape[1])
        if spanned:
            x, y = padded(x[:rank], len(y)), padded(y[:rank], len(y))
        if (spikes := shared.spikes) is None:
            top = shared.grid.values[: shared.grid.spikes]
            spikes = kernel.times(np.eye(len(y), top.size)) / top
        small = fit_small_effects(
            Rotated(
                kernel=kernel,
                large=large,
                spikes=padded(spikes, len(y)),
                x=x,
                y=y,
                blocks=blocks,
                dof=kernel.grid.rank if spanned else problem.dof,
                controls=problem.width - own.size,
                serial=problem.places is not None,
            )
        )
        if spanned and 2 * kernel.rank <= problem.dof:  # no target does that by chance
            return small._replace(evidence=np.full(len(blocks), OVERWHELMING))
        return small

    def _shrunken(self, v: Floats) -> Floats:
        """Apply the root of the matrix that leaves a ridge regression's residual on each g."""
        return v - self._shares @ (self._shrink * (self._shares.T @ v))

    @cached_property
    def _fit(self) -> _LeastSquares:
        return self._least_squares(self._shrunken(self._columns), self._x.shape[1])

    def _remove_feedback(self, places: Ints, small: SmallEffects, exogenous: Floats) -> None:
        """Add the leads of `feedback` to the columns that X~ is made from."""
        root, spectrum = self._root, self._shared.spectrum
        shares = self._shares * np.sqrt(1 - (1 - self._shrink.T) ** 2)
        fixed, shares, x = self._frame.rows(
            root.transposed_times(self._fixed),
            root.transposed_times(shares),
            off(small.fixed, exogenous),
        )

        def leave(v: Floats) -> Floats:
            along = spectrum.into(v)
            lost = spectrum.back(along - root.transposed_times(root.times(along)))
            return v - lost - fixed @ (fixed.T @ v)

        def make(v: Floats) -> list[Floats]:
            along = padded(spectrum.into(v), len(small.fixed))
            left = (self._kernel.residual(ratio, small.fixed, along) for ratio in small.ratios)
            return self._frame.rows(*[along - rest for rest in left])

        g = feedback.Shares(make, lambda v: shares @ (shares.T @ v)) if small.ratios else None
        more = self._frame.extend(feedback.leads(places, self._shared.working, leave, x, g))
        self._fixed, self._shares, self._columns = (
            padded(v, len(more)) for v in (self._fixed, self._shares, self._columns)
        )
        self._columns[:, 1 + self._x.shape[1] :] += off(self._fixed, root.times(more))

    def _least_squares(self, columns: Floats, d: int) -> _LeastSquares:
        """Return the fit.

        The columns are the outcome, the targets, and those or their instruments.
        """
        problem, (y, x, exogenous) = self._shared.problem, np.hsplit(columns, [1, 1 + d])
        if (lost := dependent(x * np.sqrt(len(x) / problem.nobs), REPRODUCED)).size:
            raise NeedsSparsity(
                "Without sparsity, the data cannot tell {targets} from the sum of many controls. "
                "Use fewer controls.",
                lost,
            )
        if problem.instruments is None and problem.places is None:
            x_tilde = exogenous = x
        else:
            exogenous = np.linalg.qr(exogenous)[0]
            x_tilde = instruments.project(exogenous, x)
        bread = inverse_product(x_tilde, x)
        theta = bread @ (x_tilde.T @ y)
        return _LeastSquares(x, x_tilde, exogenous, y - x @ theta, bread, theta[:, 0])

    @cached_property
    def _rows(self) -> list[Floats]:
        root, fit = self._root, self._fit
        return self._frame.rows(
            root.transposed_times(self._shrunken(fit.x_tilde)),
            fit.exogenous,
            fit.x,
            fit.x_tilde,
            fit.resid,
            self._shares,
            root.transposed_times(self._fixed),
            padded(root.spared, len(fit.x)),
        )

    @cached_property
    def x_tilde(self) -> Floats:
        """Without working weights. In them it is scaled as a residual is: ``X~'X~ = X~'X``."""
        basis = np.linalg.qr(self._rows[0])[0]
        return self._shared.working.unweigh(basis @ (basis.T @ self._x))

    @property
    def exogenous(self) -> Floats:
        """What is left of the targets, or a basis for what is left of the instruments; whitened."""
        return self._rows[1]

    def errors(self, root_bread: Floats) -> Errors:
        """Return those of a linear model, given the inverse of the constraint's slope at its root.

        The Lasso can take up part of a target, and flatten the constraint. The errors then grow.
        """
        shared, fit, d = self._shared, self._fit, self._x.shape[1]
        x, x_tilde, resid, shares, fixed, spared = self._rows[2:]
        flatter = np.linalg.slogdet(root_bread @ (self.x_tilde.T @ self._x))[1] / d
        scores = WhitenedScores(
            problem=shared.outer[0],
            working=shared.outer[1],
            x=x,
            x_tilde=x_tilde,
            resid=resid[:, 0],
            shared=[self.selected] * d,
            dof=np.full(d, self.dof),
            least_dof=self.dof,
            dispersion=None,
            whitening=Whitening(
                working=shared.working,
                spectrum=shared.spectrum,
                root=self._root,
                fixed=fixed,
                shares=shares,
                spared=spared,
            ),
            theta=fit.theta,
            flattening=float(np.exp(max(flatter, 0.0))),
        )
        bread = fit.bread * scores.flattening
        return Errors(scores, bread, bread * np.linalg.norm(resid) / np.sqrt(self.dof))

    def _reproduced(self, kernel: Kernel, x: Floats, own: Ints, large: int) -> bool:
        """Whether the controls span some target, though not every row. If they are few, refuse."""
        problem = self._shared.problem
        if problem.dof - kernel.rank < x.shape[1]:
            return False
        left = kernel.unreached(x) * np.sqrt(len(x) / problem.nobs)
        if (lost := dependent(left, INVOLVED)).size == 0:
            return False
        # Controls that span most rows can span a target by chance, as when some rows repeat.
        rank, others = kernel.rank - large, problem.width - own.size - large
        if others > _SURPLUS * rank or 2 * rank > problem.dof - large:
            return True
        columns = np.flatnonzero(np.isfinite(problem.penalty_factor))
        sizes = np.abs(self._shared.spectrum.coefficients(x[: self._frame.rank, lost[:1]])[:, 0])
        sizes[np.isin(columns, own)] = 0.0
        order = np.argsort(-sizes)[: int((sizes > INVOLVED * sizes.max()).sum())]
        raise reproduced(lost, columns[order], problem.instruments is not None)
