"""The joint covariance of several fits, each to some of the rows of one table.

Their rows' terms are set side by side, and summed as one fit's would be. That gives M. A fit's own
variance V may hold more, such as a bias, so its block of M is then turned into V.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._typing import Floats, Ints
from ..tolerances import ZERO_EIGENVALUE
from .covariance import Covariance
from .effective import MOST_KEPT, Condensed, Support, Units


class Layer(NamedTuple):
    """One fit, in the user's units."""

    rows: Ints  # its own, among those of all the fits
    terms: Sequence[Floats]  # as `Covariance.terms` has them
    cov: Floats
    supports: Sequence[Support]
    resid: Floats | None = None  # if the terms leave out the noise, as under equal variances


def joint_covariance(layers: Sequence[Layer], whole: Covariance, size: int) -> Floats:
    """Return it. ``whole`` is the fits' covariance type, for all ``size`` rows."""

    def side_by_side(arrays: Sequence[Floats]) -> Floats:
        found = [np.zeros((size, x.shape[1])) for x in arrays]
        for out, layer, x in zip(found, layers, arrays, strict=True):
            out[layer.rows] = x
        return np.hstack(found)

    terms = [side_by_side(x) for x in zip(*(layer.terms for layer in layers), strict=True)]
    matrix = whole.summed(terms, 0.0).matrix
    sizes = [len(layer.cov) for layer in layers]
    if resid := [layer.resid[:, None] for layer in layers if layer.resid is not None]:
        owners = np.repeat(np.arange(len(layers)), sizes)
        matrix = matrix * _correlations(side_by_side(resid))[np.ix_(owners, owners)]
    blocks = [slice(end - d, end) for d, end in zip(sizes, np.cumsum(sizes), strict=True)]
    turns = [_turn(matrix[b, b], x.cov) for b, x in zip(blocks, layers, strict=True)]
    matrix = (turn := linalg.block_diag(*turns)) @ matrix @ turn.T
    for block, layer in zip(blocks, layers, strict=True):
        matrix[block, block] = layer.cov
    return (matrix + matrix.T) / 2


def _correlations(resid: Floats) -> Floats:
    """Return each pair's, in the rows that both have."""
    squares = (resid**2).T @ (resid != 0)
    return resid.T @ resid / np.sqrt(np.maximum(squares * squares.T, np.finfo(float).tiny))


def _turn(old: Floats, new: Floats) -> Floats:
    """Return T, near to I, with ``T old T' = new``."""
    if not np.isfinite(old + new).all():
        return np.zeros(old.shape)
    sd = np.sqrt(np.diag(new))
    sd = np.where(sd > 0, sd, 1.0)

    def power(matrix: Floats, exponent: float) -> Floats:
        values, vectors = np.linalg.eigh(matrix / np.outer(sd, sd))
        kept = values > ZERO_EIGENVALUE * values.max(initial=0.0)
        return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T

    return power(new, 0.5) @ power(old, -0.5) * np.outer(sd, 1 / sd)


def joint_supports(layers: Sequence[Layer], whole: Covariance) -> list[Support]:
    """Return what gives any contrast its degrees of freedom, were the fits' noises independent."""
    d = sum(len(layer.cov) for layer in layers)
    own = sum(len(layer.cov) * (len(layer.cov) + 1) // 2 for layer in layers)
    if own * d * (d + 1) // 2 > MOST_KEPT:
        return []
    ways = zip(*(layer.supports for layer in layers), strict=True)
    return [
        _support(layers, supports, codes, d)
        for supports, codes in zip(ways, whole.ways, strict=False)
    ]


def _support(
    layers: Sequence[Layer], supports: Sequence[Support], codes: Ints | None, d: int
) -> Condensed:
    place = np.zeros((d, d), np.int64)
    place[np.triu_indices(d)] = np.arange(d * (d + 1) // 2)
    entries = []
    first = 0
    for layer, support in zip(layers, supports, strict=True):
        assert isinstance(support, Units)
        w = support.weights
        units = layer.rows
        if support.codes is not None:
            units = _matched(support.codes, units if codes is None else codes[units])
        for i, j in zip(*np.triu_indices(w.shape[1]), strict=True):
            entries.append((place[first + i, first + j], np.bincount(units, w[:, i] * w[:, j])))
        first += w.shape[1]
    count = max(x.size for _, x in entries)
    own = np.linalg.qr(np.array([np.pad(x, (0, count - x.size)) for _, x in entries]).T, mode="r")
    root = np.zeros((len(own), d * (d + 1) // 2))
    root[:, [at for at, _ in entries]] = own
    return Condensed(
        scales=np.concatenate([x.scales for x in supports]),
        total=linalg.block_diag(*(x.total for x in supports)),
        fitted=linalg.block_diag(*(x.fitted for x in supports)),
        most=max(x.most for x in supports),
        root=root,
    )


def _matched(own: Ints, whole: Ints) -> Ints:
    """Number a fit's units as the whole's, but keep them apart: blocks of time may differ."""
    order = np.argsort(own, kind="stable")
    sizes = np.bincount(own)
    found = whole[order[np.cumsum(sizes) - 1 - sizes // 2]]
    again = np.setdiff1d(np.arange(found.size), np.unique(found, return_index=True)[1])
    found[again] = whole.max() + 1 + np.arange(again.size)
    return found[own]
