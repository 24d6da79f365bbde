"""The checked choices that decide an estimate, and those that decide its covariance."""

from __future__ import annotations

from dataclasses import dataclass

from .._typing import Floats, Ints


@dataclass(frozen=True)
class Settings:
    method: str
    tuning: str
    penalty: float | None
    node_penalty: float | None
    penalty_type: str
    solver: str
    schedule: float
    maxiter: int
    tol: float
    seed: int
    stretch: float = 1.0  # multiplies both penalties, however they were chosen


@dataclass(frozen=True)
class Noise:
    """What is assumed of the noise."""

    kind: str
    clusters: tuple[Ints, ...] = ()
    lag_weights: Floats | None = None  # for lags 0, 1, 2 and so on
    use_correction: bool = True
    df_correction: bool = True
    use_t: bool = True
