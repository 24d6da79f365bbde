"""The Lassos of many single targets on the other columns, solved together for a `sweep`."""

from __future__ import annotations

import numpy as np

from .._typing import Floats, Ints
from ..core.problem.problem import Problem
from ..core.solver.regressors import Regressors, gather, vector
from ..core.solver.stack import Chosen, Stack
from ..core.tunings.levels import SATURATED
from ..core.tunings.strict import REFITS, lowered

_NEARLY_REPRODUCED = 1e-12  # of a column's square: well above what `nodewise` would refuse


class TargetLassos:
    """``x`` has a row for each of the columns ``which``. Those not ``fine`` need a word of warning.

    With a positive ``level`` these are scaled Lassos, which set their own ``penalties``.
    """

    def __init__(
        self,
        problem: Problem,
        z: Regressors,
        which: Ints,
        x: Floats,
        penalties: Floats,
        level: float,
        warm: TargetLassos | None = None,
    ) -> None:
        """These take over the working sets of ``warm``, if it had the same columns."""
        self.x, self._penalties, self._z = x, penalties, z
        self._stack: Stack = (
            warm._stack if warm and warm._z is z else Stack(z, problem.screen, which)
        )
        self.resid = self._stack.resid
        self._solve(np.arange(len(x)), level)
        self.fine = self._stack.ranks <= SATURATED * problem.dof

    @classmethod
    def strict(
        cls, problem: Problem, z: Regressors, which: Ints, level: float, warm: TargetLassos
    ) -> TargetLassos:
        """Take the steps of `strict_lasso`."""
        x, ratio = gather(z, which).T, level * np.sqrt(problem.nobs / problem.dof)
        penalties = ratio * np.sqrt((x**2).mean(axis=1))
        lassos = cls(problem, z, which, x, penalties, ratio, warm)
        live = np.flatnonzero(lassos.fine)
        for _ in range(REFITS):
            before = penalties[live]
            for m in live.tolist():
                ws = lassos._stack.working_set(m)
                penalties[m] = lowered(problem, z, ws, vector(x[m]), level, penalties[m])
            live = live[penalties[live] < before]
            lassos._solve(live, 0.0)
        return lassos

    def _solve(self, live: Ints, level: float) -> None:
        while live.size:
            self._stack.solve(live, self.x, self._penalties, level)
            live = live[self._stack.widen(live, self._penalties)]

    def selections(self) -> tuple[Chosen, Floats]:
        """Return each selection, and what least squares on it leaves of its target."""
        x, stack = self.x, self._stack
        chosen, left, _ = stack.finish(np.arange(len(x)), self._penalties, x, Chosen.none(len(x)))
        self.fine &= ~stack.failed
        self.fine &= (left**2).sum(axis=1) > _NEARLY_REPRODUCED * (x**2).sum(axis=1)
        return chosen, left
