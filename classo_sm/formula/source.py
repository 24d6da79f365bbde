"""What a design is built, and rebuilt, from."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

from patsy import EvalEnvironment

from ..exceptions import FormulaError
from .scope import FUNCTIONS, Scope
from .table import as_frame


class Source:
    """A formula, a shallow snapshot of the data, and the caller's variables that are used.

    The caller's locals are held only until the next build has taken those that it refers to.
    A later build can still see the caller's globals, or a new environment through `with_env`.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        env: EvalEnvironment | None = None,
        *,
        scope: Scope | None = None,
    ) -> None:
        if not isinstance(formula, str):
            raise FormulaError(
                f"The formula must be a string such as 'y ~ x | .', not {type(formula).__name__}."
            )
        self.formula = formula
        self.frame = as_frame(data)
        self._scope = scope or Scope()
        self._env = env

    def with_env(self, env: EvalEnvironment | None) -> Source:
        """Return a source that looks in `env` for the names that this one does not hold."""
        other = copy.copy(self)
        other._env = env or self._env
        return other

    def own_functions(self, names: Iterable[str]) -> set[str]:
        """Return those of the names that the caller has given to functions of their own."""
        scope = self._scope.capture(names, self._env and self._env.namespace)
        return {x for x in names if x in scope.lost or callable(scope.values.get(x))}

    def scope(self, names: Iterable[str], called: Iterable[str] = ()) -> Scope:
        """Return a scope with just these names, keep them, and let the other locals go.

        A variable that only shares its name with a function of ours that is ``called`` is not kept.
        """
        ours = set(called) & set(FUNCTIONS)
        names, env = set(names) - (ours - self.own_functions(ours)), self._env
        scope = self._scope = self._scope.capture(names, env and env.namespace)
        if env is not None:
            self._env = EvalEnvironment([x for x in env._namespaces if "__name__" in x])
        values = {name: value for name, value in scope.values.items() if name in names}
        return Scope(values, scope.lost & names, scope.trusted)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_env": None}
