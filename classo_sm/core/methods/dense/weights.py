"""The generalised least squares of step 6, in the user's rows: X~, and the scores.

With W for the `Whitening`, the fit is ordinary least squares of ``W y`` on ``W X``. So

    X~ = W'W X

With instruments it is two-stage least squares, and ``W X`` gives way to its first stage's fit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ...._typing import Floats, Ints
from ...covariances.whitened import RowWhitening, WhitenedScores, Whitening
from ...problem.problem import inverse_product
from ...problem.projections import cbind, count_columns, padded
from .. import instruments
from ..nodewise import Nodewise
from .allowance import Allowance, FreeColumns
from .rotated import Rotated, require_room, require_variation


class InRows(NamedTuple):
    """The columns of the fit, each with a row for each of the user's."""

    x: Floats  # the working targets
    white_y: Floats  # W y
    white_x: Floats
    white_exogenous: Floats
    weights: Floats  # W'W times the exogenous columns
    fixed: Floats  # these three are as in `RowWhitening`
    directions: Floats
    spared: Floats
    dof: Ints  # of the residuals


def in_rows(data: Rotated, whitening: Whitening, allowance: Allowance) -> InRows:
    """Return the columns of one fit, or of a stack of them."""
    root = whitening.root
    d = data.x.shape[-1]
    white = whitening.times(cbind(data.y, data.x))
    white_y = white[..., :1]
    white_x = white[..., 1:]
    white_exogenous = white_x if data.exogenous is data.x else whitening.times(data.exogenous)
    y, x, exogenous, weights, fixed, directions, spared = data.basis.rows(
        white_y,
        white_x,
        white_exogenous,
        whitening.transposed_times(white_exogenous),
        root.transposed_times(whitening.fixed),
        whitening.directions,
        padded(root.spared, data.basis.size),
    )
    # The fixed columns and G spend degrees of freedom, and in least squares every control does.
    mixed = count_columns(data.fixed) + (whitening.hat_of_directions**2).sum(axis=(-1, -2))
    spent = mixed + allowance.least_squares * (data.kernel.rank - mixed)
    dof = np.rint(data.dof - spent - d).astype(np.int64)
    return InRows(data.x_rows, y, x, exogenous, weights, fixed, directions, spared, dof)


class Errors(NamedTuple):
    """The fields of a `Fit` that its covariance reads."""

    scores: WhitenedScores
    bread: Floats
    plugin_bread: Floats


Record = TypeVar("Record", bound=tuple)


def each_of(stack: Record) -> Iterator[Record]:
    """Yield the record of each target, from one whose arrays are stacks."""
    fields = (each_of(x) if isinstance(x, tuple) else x for x in stack)
    return map(type(stack), *fields)


@dataclass(frozen=True)
class DenseWeights:
    """One fit's X~, and what its standard errors need."""

    data: Rotated
    whitening: Whitening
    allowance: Allowance
    rows: InRows
    large: Ints

    @classmethod
    def of(
        cls, data: Rotated, whitening: Whitening, allowance: Allowance, large: Ints
    ) -> DenseWeights:
        rows = in_rows(data, whitening, allowance)
        nobs = data.model.problem.nobs
        spare_instruments = data.exogenous.shape[1] - data.x.shape[1]
        require_room(rows.dof - spare_instruments, nobs, large.size)
        require_variation(rows.white_x, nobs)
        return cls(data, whitening, allowance, rows, large)

    @cached_property
    def _first_stage(self) -> tuple[Floats, Floats, Floats]:
        """The whitened exogenous columns, their fit of ``W X``, and ``W'`` times that."""
        rows = self.rows
        if self.data.exogenous is self.data.x:
            return rows.white_x, rows.white_x, rows.weights
        basis, triangle = np.linalg.qr(rows.white_exogenous)
        fitted = instruments.project(basis, rows.white_x)
        return basis, fitted, rows.weights @ np.linalg.solve(triangle, basis.T @ rows.white_x)

    @cached_property
    def x_tilde(self) -> Floats:
        """Without working weights. In them it is scaled as a residual is: ``X~'X~ = X~'X``."""
        weights = self._first_stage[2]
        basis = (
            weights / np.linalg.norm(weights) if weights.shape[1] == 1 else np.linalg.qr(weights)[0]
        )
        return self.data.model.working.unweigh(basis @ (basis.T @ self.rows.x))

    @property
    def free(self) -> FreeColumns:
        controls = self.data.controls
        absorbed = controls.problem.barred.size - controls.given_problem.barred.size
        return FreeColumns(
            controls=self.large.size + absorbed,
            factors=controls.leading.values.size,
            is_every_control=bool(self.allowance.least_squares == 1),
        )

    @property
    def removed(self) -> Nodewise:
        """What stands for a node-wise fit: the whitened targets or instruments, and S."""
        return Nodewise(resid=self._first_stage[0], sets=(self.large,) * self.rows.x.shape[1])

    def errors(self, root_bread: Floats) -> Errors:
        """Return a linear model's, given the inverse of the constraint's slope at its root."""
        rows = self.rows
        controls = self.data.controls
        model = self.data.model
        d = rows.x.shape[1]
        fitted = self._first_stage[1]
        bread = inverse_product(fitted, rows.white_x)
        theta = bread @ (fitted.T @ rows.white_y[:, 0])
        log_flattening = np.linalg.slogdet(root_bread @ (self.x_tilde.T @ rows.x))[1] / d
        scores = WhitenedScores(
            problem=controls.given_problem,
            working=controls.given_working,
            x=rows.white_x,
            x_tilde=fitted,
            resid=rows.white_y[:, 0] - rows.white_x @ theta,
            shared=[self.large] * d,
            dof=np.full(d, rows.dof),
            least_dof=int(rows.dof),
            dispersion=None,
            whitening=RowWhitening(
                working=model.working,
                spectrum=model.spectrum,
                root=self.whitening.root,
                fixed=rows.fixed,
                directions=rows.directions,
                kept=self.whitening.kept,
                spared=rows.spared,
                one_of_many=controls.shared,
            ),
            theta=theta,
            flattening=float(np.exp(max(log_flattening, 0.0))),
        )
        bread = bread * scores.flattening
        return Errors(scores, bread, bread * np.linalg.norm(scores.resid) / np.sqrt(rows.dof))
