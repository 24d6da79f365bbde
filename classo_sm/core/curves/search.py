"""Forward selection of curves, steps and products, after Friedman's MARS (1991).

Each round scores every candidate against the residual without building it, builds a shortlist of
the best, and adds those whose squared t statistic passes ``2 log(candidates of their kind)``. That
is the universal threshold, which noise seldom reaches. The kinds are

    the controls as they are      these go first, so a line is never taken for a curve
    a step or a hinge of one variable
    the product of any two variables, which need have no effect alone
    a column that was chosen, times a piece of any variable

`offered` then says which columns join the controls.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from .. import constants, interrupts
from ..tolerances import INVOLVED
from .pieces import ABOVE, BELOW, LINE, STEP, Feature, Piece, knots_of, pieces_at
from .variables import Variables
from .working_fit import Response, WorkingFit

_AT_ONCE = 1 << 22  # pairs whose scores are held together


class Candidate(NamedTuple):
    feature: Feature
    threshold: float
    modifier: int | None = None  # the response's modifier that multiplies it, if any


class Search:
    """The search for one response. ``controls`` are all the penalised columns, dense or sparse."""

    def __init__(
        self, variables: Variables, controls: Any, lines: Ints, response: Response
    ) -> None:
        """``lines`` are the variables' positions among the controls."""
        self._variables = variables
        self._controls = controls
        self._variable_of = {column: j for j, column in enumerate(lines.tolist())}
        self._response = response
        self._chosen = np.empty((response.y.size, 0))
        self._strength: dict[Candidate, float] = {}  # of the chosen, in units of the response
        self._fit = WorkingFit(response, self._chosen, None)
        self._size = float(np.linalg.norm(self._fit.resid))

    def run(self) -> list[Feature]:
        """Return the curves and products that were chosen."""
        for _ in range(constants.SEARCH_ROUNDS):
            interrupts.check()
            for _ in range(constants.SEARCH_ROUNDS):
                if not self._add_controls():
                    break
            if not self._add_features():
                break
        return [x.feature for x in self._strength if not is_line(x.feature)]

    @property
    def _room(self) -> int:
        """How many more columns may be chosen: none, once the fit is exact."""
        if np.linalg.norm(self._fit.resid) <= INVOLVED * self._size:
            return 0
        rows = min(self._fit.dof + self._chosen.shape[1], self._response.y.size)
        return min(rows // constants.ROWS_PER_CHOSEN, constants.MOST_CHOSEN) - self._chosen.shape[1]

    def _add_controls(self) -> bool:
        """Add plain controls. Say whether any was chosen."""
        controls, fit = self._controls, self._fit
        if self._room < 1:
            return False
        weights = fit.root_weights**2
        squares = _weighted_squares(controls, weights)
        scores = _ratio((controls.T @ (fit.root_weights * fit.resid)) ** 2, squares)
        best = np.argsort(-scores, kind="stable")[: constants.SHORTLIST]
        columns = controls[:, best]
        columns = columns.toarray() if sparse.issparse(columns) else columns
        threshold = 2 * np.log(max(controls.shape[1], 2))  # a needless one adds no column
        picks = self._select(columns, np.full(best.size, threshold))
        for at, strength in picks:
            if (variable := self._variable_of.get(int(best[at]))) is not None:
                self._strength[Candidate((Piece(variable),), threshold)] = strength
        return bool(picks)

    def _add_features(self) -> bool:
        """Add curves and products. Say whether any was chosen."""
        if self._room < 1:
            return False
        found = itertools.chain(self._curves(), self._pairs(), self._extensions())
        # A candidate of several kinds keeps the threshold of the first.
        distinct: dict[Any, Candidate] = {}
        for candidate in found:
            distinct.setdefault((candidate.feature, candidate.modifier), candidate)
        shortlist = list(distinct.values())
        picks = self._select(self._built(shortlist), np.array([x.threshold for x in shortlist]))
        self._strength |= {shortlist[at]: strength for at, strength in picks}
        return bool(picks)

    def _built(self, candidates: list[Candidate]) -> Floats:
        columns = self._variables.columns([x.feature for x in candidates])
        for column, candidate in zip(columns.T, candidates, strict=True):
            if candidate.modifier is not None:
                column *= self._modifiers[:, candidate.modifier]
        return columns

    @property
    def _modifiers(self) -> Floats:
        given = self._response.modifiers
        return self._chosen[:, :0] if given is None else given - given.mean(axis=0)

    # Scoring

    def _curves(self) -> Iterator[Candidate]:
        """Yield each variable's best step and hinge, given all that has been chosen."""
        bins, fit = self._variables.bins, self._fit
        root = fit.root_weights[:, None]
        products = bins.products(root * np.column_stack([fit.resid, fit.projection.basis.T]))
        squares = bins.squares(root**2)[..., 0]
        left = squares - (products[..., 1:] ** 2).sum(axis=-1)
        scores = _ratio(products[..., 0] ** 2, left * (left > INVOLVED * squares))
        threshold = _threshold(scores.size)
        for piece, _ in self._best_pieces(scores[..., None]):
            yield Candidate((piece,), threshold)

    def _pairs(self) -> Iterator[Candidate]:
        """Yield the best products of two lines, and squares."""
        variables, fit = self._variables, self._fit
        which = np.flatnonzero(variables.crossed)
        x, weights = variables.x[:, which], fit.root_weights[:, None] ** 2
        on_resid, squares = (fit.root_weights * fit.resid)[:, None], x**2
        count, found = which.size * (which.size + 1) // 2, []
        for part in np.array_split(np.arange(which.size), 1 + which.size**2 // _AT_ONCE):
            products = (on_resid * x[:, part]).T @ x
            scores = _ratio(products**2, (weights * squares[:, part]).T @ squares)
            scores *= part[:, None] + ~variables.curved[which[part], None] <= np.arange(which.size)
            for i, j in _largest(scores):
                found.append((scores[i, j], which[part[i]], which[j]))
        for _, i, j in sorted(found, reverse=True)[: constants.SHORTLIST]:
            yield Candidate((Piece(int(i)), Piece(int(j))), _threshold(count))

    def _extensions(self) -> Iterator[Candidate]:
        """Yield the best products of a chosen column, or a modifier, with one more piece."""
        variables, bins, fit = self._variables, self._variables.bins, self._fit
        parents = self._parents()
        if not parents:
            return
        allowed = np.column_stack([self._partners(parent.feature) for parent in parents])
        weighted = fit.root_weights[:, None] * self._built(parents)
        on_resid, squares = weighted * fit.resid[:, None], weighted**2

        x = variables.x
        of_lines = _ratio((x.T @ on_resid) ** 2, (x**2).T @ squares) * allowed
        means = variables.piece_means
        products = bins.products(on_resid) - means * on_resid.sum(axis=0)
        lengths = bins.squares(squares) - 2 * means * bins.products(squares)
        lengths += means**2 * squares.sum(axis=0)
        of_pieces = _ratio(products**2, lengths) * allowed[bins.variables]

        threshold = _threshold(allowed.sum() + 2 * allowed[bins.variables].sum())
        lines = [(Piece(j), k) for j, k in _largest(of_lines)]
        for piece, k in itertools.chain(lines, self._best_pieces(of_pieces)):
            feature = tuple(sorted((*parents[k].feature, piece)))
            yield Candidate(feature, threshold, parents[k].modifier)

    def _parents(self) -> list[Candidate]:
        """Return the strongest chosen columns that may take another piece, and the modifiers."""
        ranked = sorted(self._strength, key=self._strength.__getitem__, reverse=True)
        chosen = [x for x in ranked if len(x.feature) < constants.MOST_PIECES]
        found = chosen[: constants.MOST_PARENTS]
        if self._variables.crossed.any():
            found += [Candidate((), 0.0, k) for k in range(self._modifiers.shape[1])]
        return found

    def _partners(self, feature: Feature) -> np.ndarray:
        """Mark the variables whose pieces may multiply a feature."""
        variables = self._variables
        own = list({piece.variable for piece in feature})
        allowed = variables.crossed & variables.crossed[own].all()
        allowed[own] = variables.curved[own]
        return allowed

    def _best_pieces(self, scores: Floats) -> Iterator[tuple[Piece, int]]:
        """Yield the best pieces and their parents, with one step and one hinge of a variable each.

        The ``scores`` are by shape, knot and parent.
        """
        bins = self._variables.bins
        starts = np.flatnonzero(np.diff(bins.variables, prepend=-1))
        if not starts.size:
            return
        ends = np.append(starts[1:], bins.variables.size)
        best = np.maximum.reduceat(scores, starts, axis=1)
        for is_hinge, j, parent in _largest(best):
            at = starts[j] + scores[is_hinge, starts[j] : ends[j], parent].argmax()
            shape = (ABOVE if bins.is_above[at] else BELOW) if is_hinge else STEP
            yield Piece(int(bins.variables[at]), shape, float(bins.knots[at])), parent

    # Choosing

    def _select(self, columns: Floats, thresholds: Floats) -> list[tuple[int, float]]:
        """Add the best of some columns in turn, and refit. Return their positions and strengths.

        Each must pass its threshold under the model, and by a robust test too. Otherwise noisy
        rows, or the noise that a cluster shares, would pass for a curve.
        """
        fit, clusters = self._fit, self._response.clusters
        left, resid = fit.left(columns.copy(order="F")), fit.resid.copy()
        gram, products = left.T @ left, left.T @ resid
        least, is_open = INVOLVED * np.diag(gram), np.ones(thresholds.size, bool)
        coordinates = np.eye(thresholds.size)  # of what the picks leave of each column
        picks: list[tuple[int, float]] = []
        while len(picks) < self._room and is_open.any():
            squares = np.diag(gram)
            gains = _ratio(products**2, squares * (is_open & (squares > least)))
            noise = max(float(resid @ resid), (INVOLVED * self._size) ** 2) / (fit.dof - len(picks))
            at = int(np.argmax(gains / noise - thresholds))
            if gains[at] <= noise * thresholds[at]:
                break
            is_open[at] = False
            column = left @ coordinates[:, at]
            after = resid - column * products[at] / squares[at]
            terms = column * after if clusters is None else np.bincount(clusters, column * after)
            if products[at] ** 2 <= thresholds[at] * (terms @ terms):
                continue
            picks.append((at, gains[at] / self._size**2))
            slopes = gram[at] / squares[at]
            resid = after
            products = products - slopes * products[at]
            coordinates = coordinates - np.outer(coordinates[:, at], slopes)
            gram = gram - np.outer(gram[at], slopes)
        if picks:
            self._chosen = np.hstack([self._chosen, columns[:, [at for at, _ in picks]]])
            self._fit = WorkingFit(self._response, self._chosen, fit.predictor)
        return picks


def offered(variables: Variables, chosen: list[Feature]) -> list[Feature]:
    """Return the ``chosen`` features, their margins, and a basis for each curve that was found.

    A search stops where the rest is too small to see, and that rest may still confound. So a
    variable with a curve gets a step and a hinge at every knot of a coarse grid.
    """
    found = set(chosen)
    for feature in chosen:
        for size in range(1, len(feature)):
            found.update(itertools.combinations(feature, size))
    found = {x for x in found if not is_line(x)}
    for j in {x[0].variable for x in chosen if is_curve(x)}:
        x = variables.x[:, j]
        for knot in knots_of(x, constants.OFFERED_PARTS).tolist():
            found.update((piece,) for piece in pieces_at(j, knot, float(np.mean(x > knot))))
    return sorted(found, key=lambda feature: (len(feature), feature))


def is_line(feature: Feature) -> bool:
    return len(feature) == 1 and feature[0].shape == LINE


def is_curve(feature: Feature) -> bool:
    """Say whether a feature that is no line is a function of one variable."""
    return len({piece.variable for piece in feature}) == 1


def _threshold(candidates: int) -> float:
    return float(2 * np.log(max(candidates, constants.LEAST_CANDIDATES)))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)


def _largest(scores: Floats) -> list[tuple[int, ...]]:
    """Return the places of a shortlist of the largest positive scores."""
    flat = scores.ravel()
    count = min(constants.SHORTLIST, flat.size)
    best = np.argpartition(-flat, count - 1)[:count] if count else np.empty(0, np.int64)
    best = best[flat[best] > 0]
    return list(map(tuple, np.transpose(np.unravel_index(best, scores.shape)).tolist()))


def _weighted_squares(columns: Any, weights: Floats) -> Floats:
    """Return each column's weighted sum of squares about its mean."""
    means = columns.T @ weights / weights.sum()
    if sparse.issparse(columns):
        return columns.multiply(columns).T @ weights - weights.sum() * means**2
    parts = np.array_split(np.arange(means.size), 1 + columns.size // _AT_ONCE)
    return np.concatenate([weights @ (columns[:, j] - means[j]) ** 2 for j in parts])
