"""What the dense weights of every target share: a working model, and its columns' spectrum."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._typing import Floats, Ints
from ... import constants
from ...failure import Failure
from ...problem import lanczos, partialling
from ...problem.mixed import Eigenvalues, count_factors
from ...problem.precision import lengths
from ...problem.problem import Problem, Targets
from ...problem.projections import cbind
from ...problem.spectrum import LARGEST_SIDE, Columns, Spectrum
from ...problem.working import Working
from ...solver.regressors import gather
from ...tunings.levels import universal_level
from ...tunings.tuning import TuningSettings

_AT_ONCE = 1 << 19  # values
_LEAST_LEFT = 1e-2  # of a column's length: with less, a scan's single precision would not do


class SpectralModel(NamedTuple):
    """A working model, and the eigenvectors of its penalised columns."""

    problem: Problem
    working: Working
    spectrum: Spectrum
    eigenvalues: Eigenvalues


class Leading(NamedTuple):
    """The eigenvalues above a wide gap, and their vectors in the rows."""

    values: Floats
    vectors: Floats


class Controls:
    """The columns, as the dense weights see them.

    A factor with very many levels is absorbed here, so `problem` and `working` may have more
    unpenalised effects than those that were ``given``.
    """

    def __init__(
        self,
        problem: Problem,
        working: Working,
        settings: TuningSettings,
        shared: bool = False,
        partial: bool = True,
    ) -> None:
        """``shared`` says that many fits will use them, as in a scan.

        Unless ``partial``, even a single fit takes the whole spectrum.
        """
        self.given_problem = problem
        self.given_working = working
        self.absorbed_factors = [codes for _, codes in partialling.to_absorb(problem)]
        problem, working = partialling.absorbing(problem, working)
        if min(problem.nobs, problem.width) > LARGEST_SIDE:
            raise Failure(
                f"With {problem.nobs:,} rows and {problem.width:,} columns, an interval that does "
                "not assume sparsity is out of reach: the fewer of the two must not pass "
                f"{LARGEST_SIDE:,}. Move a factor with many levels to absorb=; or to assume "
                "sparsity, pass tuning='calibrated', or in classo.ate a node_penalty."
            )
        self.problem = problem
        self.working = working
        self.settings = settings
        self.shared = shared or problem.of_targets is not None
        self._partial = partial and not self.shared
        self._penalised = np.flatnonzero(np.isfinite(problem.penalty_factor))
        self.of_outcome: Ints | None = None  # its large controls, once they have been selected

    @property
    def level(self) -> float:
        """The strict Lassos' penalty, for a noise scale of 1."""
        level = constants.STRICTNESS * universal_level(self.problem)
        return level * self.settings.penalty_multiple * np.sqrt(self.working.mean_weight)

    @property
    def instruments(self) -> Floats:
        """Those that vary; or no column, if the targets are exogenous."""
        given = self.problem.instruments
        return np.empty((self.problem.nobs, 0)) if given is None else given[:, given.any(axis=0)]

    def with_instruments(self, instruments: Floats) -> Controls:
        """Return the controls for other instruments. They share all that was found so far."""
        other = copy.copy(self)
        other.problem = replace(self.problem, instruments=self.working.free(instruments))
        other.whole = self.whole._replace(problem=other.problem)
        other._top_of_large_spectrum = None
        return other

    def own_columns(self, targets: Targets) -> Floats:
        """Return the penalised columns that the targets are made of."""
        return gather(self.working.regressors, np.intersect1d(targets.basis, self._penalised))

    @cached_property
    def whole(self) -> SpectralModel:
        """The model with the whole spectrum, which serves every target and outcome."""
        spectrum = self.problem.spectrum(self.working.regressors)
        values = spectrum.values
        counts = np.ones(spectrum.values.size)
        bulk = values[count_factors(values, counts, values.size) :]
        eigenvalues = Eigenvalues(
            values, counts, bulk.mean() if bulk.size else 1.0, self.problem.dof
        )
        return SpectralModel(self.problem, self.working, spectrum, eigenvalues)

    @cached_property
    def leading(self) -> Leading:
        if top := self._top_of_large_spectrum:
            return Leading(top.values, top.vectors)
        spectrum = self.whole.spectrum
        eigenvalues = self.whole.eigenvalues
        count = count_factors(eigenvalues.values, eigenvalues.counts, eigenvalues.rank)
        return Leading(spectrum.values[:count], spectrum.back(np.eye(spectrum.values.size, count)))

    @cached_property
    def lengths_left(self) -> Floats:
        """The share of each column's length that the leading eigenvectors leave."""
        shares = np.ones(self.problem.penalty_factor.size)
        vectors = self.leading.vectors
        if vectors.size:
            columns = Columns(self.working.regressors, self._penalised)
            fitted = (columns.transposed_times(vectors) ** 2).sum(axis=1)
            shares[self._penalised] -= fitted / np.maximum(self._squares, np.finfo(float).tiny)
        return np.sqrt(np.maximum(shares, _LEAST_LEFT**2))

    @cached_property
    def _squares(self) -> Floats:
        """Each penalised column's sum of squares."""
        z = self.working.regressors
        parts = np.array_split(self._penalised, 1 + z.nobs * self._penalised.size // _AT_ONCE)
        return np.concatenate([lengths(gather(z, part)) ** 2 for part in parts])

    @cached_property
    def _top_of_large_spectrum(self) -> lanczos.Leading | None:
        """The leading eigenvectors, if a part of the spectrum may do in place of the whole.

        The whole is needed for a scan, several outcomes, and leads in time.
        """
        problem = self.problem
        if not self._partial or problem.time_index is not None:
            return None
        side = min(problem.dof, problem.width)
        if not lanczos.pays(side, 2):
            return None
        columns = Columns(self.working.regressors, self._penalised)
        return lanczos.leading(columns, self.working.free, side)

    def model_for(self, x: Floats, factors: Floats, large: Ints, basis: Ints) -> SpectralModel:
        """Return the model with as much of the spectrum as one fit needs.

        A part of it is that of the small controls alone: the ``large`` ones are then unpenalised,
        and the targets' columns ``basis`` are left out.
        """
        problem = self.problem
        top = self._top_of_large_spectrum
        seen = cbind(self.working.y[:, None], x, self.instruments)
        side = min(problem.dof, problem.width)
        if top is None or not lanczos.pays(side - large.size, seen.shape[1]):
            return self.whole
        inner, working = partialling.fitting_freely(problem, self.working, large, basis)
        small = Columns(working.regressors, np.flatnonzero(np.isfinite(inner.penalty_factor)))
        seen = working.free(cbind(seen, factors))
        if (near := lanczos.spectrum_near(small, seen, working.free, inner.dof, top)) is None:
            return self.whole
        spectrum, counts = near
        # The mean eigenvalue is that of all the columns, as in the whole spectrum.
        left_out = inner.spent - problem.spent + np.intersect1d(basis, self._penalised).size
        rank = min(counts.sum() + left_out, side)
        mean = (self._squares.sum() - top.values.sum()) / (rank - top.values.size)
        eigenvalues = Eigenvalues(spectrum.values, counts, mean, inner.dof)
        return SpectralModel(inner, working, spectrum, eigenvalues)
