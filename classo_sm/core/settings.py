"""The checked choices that decide an estimate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .methods import Method
    from .tunings import Tuning


@dataclass(frozen=True, kw_only=True)
class Settings:
    method: Method
    tuning: Tuning
    penalty: float | None
    node_penalty: float | None
    penalty_type: str  # a key of problem.penalties.PENALTIES
    solver: str  # a key of solver.roots.SOLVERS
    schedule: float
    maxiter: int
    tol: float
    seed: int
    firth: bool | None = None  # whether unpenalised fits take Firth's correction; None if binary
    dense: bool | None = False  # whether X~ is the dense one; None to choose by its price
    counts_clusters: bool = False  # whether the penalties do: see tunings.clustered
    select_instruments: bool = False
    penalty_multiple: float = 1.0  # multiplies both penalties, however they were chosen

    @property
    def penalised(self) -> bool:
        return self.method.penalised and self.penalty != 0
