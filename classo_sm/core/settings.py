"""The checked choices that decide an estimate. Tunings and methods each add their own."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SolverSettings:
    penalty_type: str  # a key of problem.penalties.PENALTIES
    solver: str  # a key of solver.roots.SOLVERS
    schedule: float
    maxiter: int
    tol: float
    firth: bool | None = None  # whether unpenalised fits take Firth's correction; None if binary
