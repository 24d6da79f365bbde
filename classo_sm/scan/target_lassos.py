"""The Lassos of many single targets on the other columns, solved together for a `sweep`."""

from __future__ import annotations

import numpy as np

from .._typing import Floats, Ints
from ..core import constants
from ..core.methods.dense.controls import Controls
from ..core.problem.problem import Problem
from ..core.problem.projections import residualise, transpose
from ..core.solver.stack import Chosen, LassoStack
from ..core.tunings.strict import lowered

_NEARLY_REPRODUCED = 1e-12  # of a column's square: well above what `nodewise` would refuse


class TargetLassos:
    """``x`` has a row for each Lasso of the ``stack``. Those not ``fine`` need a word of warning.

    With a positive ``level`` these are scaled Lassos, which set their own ``penalties``.
    """

    def __init__(
        self, problem: Problem, stack: LassoStack, x: Floats, penalties: Floats, level: float
    ) -> None:
        self.x = x
        self.resid = stack.resid
        self._penalties = penalties
        self._stack = stack
        self._solve(np.arange(len(x)), level)
        self.fine = stack.ranks <= constants.SATURATED * problem.dof

    @classmethod
    def strict(cls, controls: Controls, which: Ints, x: Floats, factors: Floats) -> TargetLassos:
        """Return the Lassos of `dense.linear.select`, for stacks of targets and common factors."""
        problem = controls.problem
        level = controls.level
        stack = LassoStack(controls.working.regressors, problem.screen, which)
        if factors.size:
            stack.partial_out(np.ascontiguousarray(transpose(factors)), controls.lengths_left)
        x = np.ascontiguousarray(residualise(factors, x)[:, :, 0])
        ratio = level * np.sqrt(problem.nobs / problem.dof)
        penalties = ratio * np.sqrt((x**2).mean(axis=1))
        lassos = cls(problem, stack, x, penalties, ratio)
        live = np.flatnonzero(lassos.fine)
        for _ in range(constants.REFITS):
            before = penalties[live]
            for m in live.tolist():
                z = stack.regressors(m)
                ws = stack.working_set(m)
                penalties[m] = lowered(problem, z, ws, x[m], level, penalties[m])
            live = live[penalties[live] < before]
            lassos._solve(live, 0.0)
        return lassos

    def _solve(self, live: Ints, level: float) -> None:
        while live.size:
            self._stack.solve(live, self.x, self._penalties, level)
            live = live[self._stack.widen(live, self._penalties)]

    def selections(self) -> tuple[Chosen, Floats]:
        """Return each selection, and what least squares on it leaves of its target."""
        x = self.x
        stack = self._stack
        chosen, left, _ = stack.finish(np.arange(len(x)), self._penalties, x, Chosen.none(len(x)))
        self.fine &= ~stack.failed
        self.fine &= (left**2).sum(axis=1) > _NEARLY_REPRODUCED * (x**2).sum(axis=1)
        return chosen, left
