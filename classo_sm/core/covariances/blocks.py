"""Cut a time series into blocks that are nearly independent, for the jackknife to leave out.

An estimate's error is ``sum_t w_t u_t``, so its terms have the autocorrelation
``rho_w(j) rho_u(j)``. Blocks of length L miss the share

    2 sum_j j rho(j) / L (1 + 2 sum_j rho(j))

of the variance. If the weights w have no memory, as a shock's have not, then neither have the
terms, whatever the noise is (Montiel Olea and Plagborg-Moller, 2021). Single periods will then do.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Floats, Ints

# Times the cube root of the periods: 12 for sixty years of months. That many blocks hold for
# weights with a long memory, which a sample understates.
_FOR_A_LONG_MEMORY = 1.35
_IN_A_SHORT_SERIES = 6  # fewer would cost more in width than a memory is likely to hide
_MISSED = 0.05  # of the variance, if the noise were as persistent as can be
# Random walks share a swing as long as the sample. A block must be this many times the period
# over which the terms are correlated.
_OVER_THE_SWINGS = 5.0


def usual_count(periods: int) -> int:
    return min(max(round(_FOR_A_LONG_MEMORY * periods ** (1 / 3)), _IN_A_SHORT_SERIES), periods)


def block_of_row(periods: Ints, count: int) -> Ints:
    length = int(periods.max()) + 1
    return periods * min(max(count, 2), length) // length


def count(weights: Floats, resid: Floats, crowding: float) -> int:
    """Return the number of blocks. Both arrays have a row for each period.

    Removing the controls mixes neighbouring rows, so the blocks also lengthen with the
    ``crowding``: the controls for each row.
    """
    periods = len(weights)
    longest = periods / usual_count(periods)
    length = max(_length_for_weights(weights, int(longest)), crowding * longest, 1.0)
    if length >= longest:
        length = max(longest, _OVER_THE_SWINGS * _correlation_time(weights, resid))
    return min(max(round(periods / length), 2), periods)


def _products(series: Floats) -> Floats:
    """Return ``sum_t x_t x_t+j`` for each column, with a row for each lag j from 0."""
    size = 2 * len(series)
    power = np.abs(np.fft.rfft(series, size, axis=0)) ** 2
    return np.fft.irfft(power, size, axis=0)[: len(series)]


def _autocorrelations(series: Floats) -> Floats:
    products = _products(series)
    return products[1:] / np.maximum(products[0], np.finfo(float).tiny)


def _length_for_weights(weights: Floats, lags: int) -> float:
    """Return the L that misses little of any column's variance.

    Each autocorrelation is first shrunk by what chance would give, which is more at later lags.
    """
    weights = weights / np.maximum(np.linalg.norm(weights, axis=0), np.finfo(float).tiny)
    j = np.arange(1, lags + 1)[:, None]
    errors = np.sqrt(_products(weights**2)[1 : lags + 1].clip(0))
    rho = np.abs(_autocorrelations(weights)[:lags]) - errors * np.sqrt(1 + 4 * np.log(j))
    rho = rho.clip(0)
    return float((2 * (j * rho).sum(axis=0) / (1 + 2 * rho.sum(axis=0))).max() / _MISSED)


def _correlation_time(weights: Floats, resid: Floats) -> float:
    """Return ``2 sum_j rho(j)``, up to the first lag where either series has none left."""
    of_weights, of_resid = _autocorrelations(weights), _autocorrelations(resid[:, None])
    goes_on = np.logical_and.accumulate((of_weights > 0) & (of_resid > 0))
    return float(2 * (of_weights * of_resid * goes_on).sum(axis=0).max())
