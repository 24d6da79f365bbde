"""What a design is built, and rebuilt, from."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from patsy import EvalEnvironment

from ..exceptions import FormulaError
from .encoder import Encoder
from .scope import Scope
from .storage import Arrays, Packer, reading, unpack_frame
from .table import as_frame

_VERSION = 1


class Source:
    """A formula, a shallow snapshot of the data, and the caller's variables that are used.

    The caller's locals are held only until the next build has taken those that it refers to.
    A later build can still see the caller's globals, or a new environment through `with_env`.
    """

    def __init__(self, formula: str, data: Any, env: EvalEnvironment | None = None) -> None:
        if not isinstance(formula, str):
            raise FormulaError(
                f"The formula must be a string such as 'y ~ x | .', not {type(formula).__name__}."
            )
        self.formula = formula
        self.frame = as_frame(data)
        self._scope = Scope()
        self._env = env

    def with_env(self, env: EvalEnvironment | None) -> Source:
        """Return a source that looks in `env` for the names that this one does not hold."""
        other = copy.copy(self)
        other._env = env or self._env
        return other

    def scope(self, names: Iterable[str]) -> Scope:
        """Return a scope with just these names, keep them, and let the other locals go."""
        names, env = set(names), self._env
        scope = self._scope = self._scope.capture(names, env and env.namespace)
        if env is not None:
            self._env = EvalEnvironment([x for x in env._namespaces if "__name__" in x])
        values = {name: value for name, value in scope.values.items() if name in names}
        return Scope(values, scope.lost & names, scope.trusted)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_env": None}

    def to_state(
        self, encoder: Encoder | None = None
    ) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return JSON and arrays (named ``source_*``) that hold the user's rows.

        The keys are "version", "formula", "frame" (see `Packer.frame`) and "scope" (see
        `Scope`). With an `encoder`, the scope holds only what that fit used.
        """
        packer = Packer("source")
        state = {
            "version": _VERSION,
            "formula": self.formula,
            "frame": packer.frame(self.frame),
            "scope": (self._scope if encoder is None else encoder.scope).to_state(packer),
        }
        return state, packer.arrays

    @classmethod
    def from_state(cls, state: Mapping[str, Any], arrays: Arrays, trusted: bool) -> Source:
        """Rebuild a source, running no code. Unless trusted, builds use only known transforms."""
        with reading(state, _VERSION):
            source = cls(state["formula"], unpack_frame(state["frame"], arrays))
            source._scope = Scope.from_state(state["scope"], arrays, trusted)
        return source
