"""Standardised data, and the targets among their columns."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..failure import Failure
from ..families import Family
from ..solver.factoring import factors, triangle
from ..solver.regressors import Regressors, gather
from ..solver.stack import Screen
from ..tolerances import COLLINEAR, INVOLVED, REPRODUCED
from .fixed_effects import indicators
from .precision import lengths
from .spectrum import Spectrum, spectrum_of
from .unpenalised import Unpenalised

T = TypeVar("T")

UNITS_APART = 2**31  # in a `time_index`: more than any lag or lead

# `spanned` looks only while that costs less than a fit: these many columns, and multiplications.
_MOST_SPANNED = 400
_SPANNING_WORK = 1e9
_NULL_VARIANCE = 1e-12  # of a combination of unit columns, found from their cross-products
_ONE_CLUSTER = 0.5  # of a column's square: with more in one cluster, it is that one's dummy
_NAMED_WEIGHT = 1e-4  # a column with less weight in a vanishing combination is not to blame


@dataclass(frozen=True, kw_only=True)
class Targets:
    """Standardised targets, and the regressors that they are made of."""

    columns: Floats  # (n, d), of mean square 1
    scales: Floats  # (d,)
    resolution: Floats  # (d,) as for the problem's columns
    basis: Ints
    expansion: Floats  # columns = regressors[:, basis] @ expansion
    blocks: tuple[tuple[Ints, Ints], ...]  # targets that share a node-wise fit, and their basis
    penalty_factor: Floats  # (p,) 1 for a control, infinite for any other column

    @property
    def controls(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.penalty_factor))


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """A panel's lagged outcomes, which stand beside an effect for each unit."""

    lagged: Ints  # their positions
    values: Floats  # (n, k) they, and the outcome, as the user gave them
    outcome: Floats
    units: Ints  # (n,) each row's level of the effects
    periods: Ints  # (n,) from 0


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Weighted data, with the unpenalised part removed and columns of mean square 1."""

    regressors: Regressors
    y: Floats  # the same, for a linear family; for any other, the outcome as it came
    unpenalised: Unpenalised
    scales: Floats  # (p,)
    resolution: Floats  # (p,) the rounding error in the data, as a share of each column's length
    loadings: Floats  # each column's coefficients on the unpenalised columns and effects
    y_loadings: Floats
    original: Ints  # (p,) the first column that each duplicates, or itself; -1 if constant
    instruments: Floats | None  # (n, m)
    family: Family
    offset: Floats | float
    dispersion: float | None  # of the weighted outcome, when the family fixes it
    clusters: Ints | None  # for a tuning that treats a cluster's rows together
    time_index: Ints | None = None  # in time: a unit's next period has the next number
    dynamics: Dynamics | None = None
    mixing: Any = None  # the T of `interactions`, if the columns are not those that were given
    # Columns that are never controls, though they may be targets: a group under test.
    barred: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    # Controls that a search has chosen, and that the dense weights fit freely.
    known_large: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    factors: Sequence[tuple[Ints, Ints]] = ()  # the columns and codes of controls with many levels
    spent: int = 0  # the rank of barred columns that a working model takes as unpenalised
    # The last spectrum, which a copy with other instruments or outcomes shares.
    spectra: dict[bytes, Spectrum] = field(default_factory=dict)
    # For several outcomes: the Lassos of the targets, which no outcome enters.
    of_targets: dict[Hashable, Any] | None = None

    @property
    def nobs(self) -> int:
        return self.regressors.nobs

    @property
    def dof(self) -> int:
        return self.nobs - self.unpenalised.rank - self.spent

    @cached_property
    def penalty_factor(self) -> Floats:
        """1 for each distinct column that varies, unless barred; infinite for the rest."""
        factor = np.where(self.original == np.arange(self.regressors.width), 1.0, np.inf)
        factor[self.barred] = np.inf
        return factor

    @cached_property
    def width(self) -> int:
        return int(np.isfinite(self.penalty_factor).sum())

    @cached_property
    def screen(self) -> Screen:
        return Screen(self.regressors, np.flatnonzero(np.isinf(self.penalty_factor)))

    def spectrum(self, z: Regressors) -> Spectrum:
        """Return the spectrum of all the columns, in the weights of a working model's ``z``."""
        key = z.root_weights.tobytes()
        if (found := self.spectra.get(key)) is None:
            found = spectrum_of(z, np.flatnonzero(np.isfinite(self.penalty_factor)))
            self.spectra.clear()
            self.spectra[key] = found
        return found

    def once(self, key: Hashable, find: Callable[[], T]) -> T:
        """Return what rests on the columns alone. A working model's weights rest on y too."""
        if self.of_targets is None or not self.family.linear:
            return find()
        if key not in self.of_targets:
            self.of_targets[key] = find()
        return self.of_targets[key]

    @cached_property
    def typical_information(self) -> float:
        return self.family.typical_information(self.y)

    @cached_property
    def duplicates(self) -> Ints:
        idle = np.flatnonzero(np.isinf(self.penalty_factor) & (self.original >= 0))
        return np.setdiff1d(idle, self.barred) if self.barred.size else idle

    @cached_property
    def spanned(self) -> Bools:
        """Whether the other columns span each one, when they are few and that is cheap to see.

        With more rows, the node-wise Lasso finds an exact dependence unaided.
        """
        spanned = np.zeros(self.regressors.width, bool)
        cheap = self.width < _MOST_SPANNED and self.nobs * self.width**2 < _SPANNING_WORK
        if cheap and 0 < self.width < self.dof / 2:
            which = np.flatnonzero(np.isfinite(self.penalty_factor))
            columns = gather(self.regressors, which)
            values, vectors = np.linalg.eigh(columns.T @ columns / self.nobs)
            spanned[which] = (np.abs(vectors[:, values < _NULL_VARIANCE]) > INVOLVED).any(axis=1)
        return spanned

    @cached_property
    def wide_by_cluster(self) -> bool:
        """Whether the columns that span each other are as many as the clusters, dummies apart.

        Facts about states then span a state's policy only as wide data span any column. A dummy
        for each state is another matter: it says that every state has an effect of its own.
        """
        if self.clusters is None:
            return False
        columns = gather(self.regressors, np.flatnonzero(self.spanned))
        count = self.clusters.max()
        squares = indicators(self.clusters, np.ones(self.nobs)).T @ columns**2
        dummies = int((squares.max(axis=0) > _ONE_CLUSTER * squares.sum(axis=0)).sum())
        return bool(columns.shape[1] > count > dummies)

    def targets(self, terms: Sequence[tuple[Ints, Floats, int]]) -> Targets:
        """Build the targets from each term's basis, coding and group."""
        basis = np.concatenate([term[0] for term in terms]).astype(np.int64)
        expansion = np.zeros((basis.size, sum(term[1].shape[1] for term in terms)))
        groups: dict[int, tuple[list[int], list[int]]] = {}
        top = left = 0
        for which, coding, group in terms:
            height, width = coding.shape
            expansion[top : top + height, left : left + width] = coding
            positions, members = groups.setdefault(group, ([], []))
            positions.extend(range(left, left + width))
            members.extend(which)
            top = top + height
            left = left + width
        if self.mixing is not None:  # a margin that is a control stays out of the target
            expansion = np.linalg.solve(self.mixing[basis][:, basis].toarray(), expansion)
        expansion *= self.scales[basis, None]
        expansion[self.original[basis] < 0] = 0.0
        columns = np.asfortranarray(gather(self.regressors, basis) @ expansion)
        scales = lengths(columns) / np.sqrt(len(columns))
        if left >= self.dof:
            raise Failure(
                f"Too few rows: {len(columns)} cannot support {left} target(s) and "
                f"{self.unpenalised.rank} unpenalised column(s). Use more rows, or move "
                "some terms right of '|'."
            )
        if (flat := scales <= REPRODUCED * lengths(expansion)).any():
            raise Failure(
                "The target {targets} is constant in the rows used, or is used up by the "
                "unpenalised controls and {effects}. Remove it, or remove those.",
                np.flatnonzero(flat),
            )
        columns /= scales
        resolution = self.resolution[basis] @ np.abs(expansion) / scales
        if (tangled := dependent(columns / np.maximum(resolution, COLLINEAR), 1.0)).size:
            raise Failure(
                "The targets {targets} are collinear with each other. Remove one of them.", tangled
            )
        blocks = tuple((np.array(a), np.array(b, np.int64)) for a, b in groups.values())
        return Targets(
            columns=columns,
            scales=scales,
            resolution=resolution,
            basis=basis,
            expansion=expansion / scales,
            blocks=blocks,
            penalty_factor=self._controls(basis),
        )

    def _controls(self, basis: Ints) -> Floats:
        """Bar the basis. A control that duplicates a barred column takes its place."""
        factor = self.penalty_factor.copy()
        factor[basis] = np.inf
        if self.duplicates.size:
            outside = np.setdiff1d(self.duplicates, basis)
            orphans = outside[np.isin(self.original[outside], basis)]
            factor[orphans[np.unique(self.original[orphans], return_index=True)[1]]] = 1.0
        return factor


def dependent(columns: Floats, tolerance: float) -> Ints:
    """Return the columns in a combination whose root mean square is below ``tolerance``."""
    _, values, vectors = np.linalg.svd(triangle(columns))
    null = vectors[values < tolerance * np.sqrt(len(columns))]
    return np.flatnonzero((np.abs(null) > _NAMED_WEIGHT).any(axis=0))


def inverse_product(x_tilde: Floats, x: Floats, positions: Ints | None = None) -> Floats:
    """Return ``(x_tilde' x)^-1`` without squaring the condition number.

    ``positions`` says which targets these are, if not all.
    """
    if x.shape[1] == 1 and (product := x_tilde.T @ x):
        return 1 / product
    try:
        if x is x_tilde:
            return (root := np.linalg.inv(triangle(x))) @ root.T
        q, r = factors(x_tilde)
        return np.linalg.solve(q.T @ x, np.linalg.inv(r).T)
    except np.linalg.LinAlgError:
        raise Failure(
            "The data do not identify {targets}: nothing is left once the controls are "
            "removed. Raise the penalties, or remove a target.",
            range(x.shape[1]) if positions is None else positions,
        ) from None
