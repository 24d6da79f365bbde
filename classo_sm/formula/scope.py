"""The names that a formula's code can use, other than columns."""

from __future__ import annotations

import builtins
import copy
import importlib
import pickle
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..exceptions import FormulaError
from . import r_bases, r_factors, r_functions

_NUMPY = """abs absolute arccos arccosh arcsin arcsinh arctan arctan2 array cbrt ceil clip cos
    cosh digitize e exp exp2 expm1 floor hypot inf isin log log10 log1p log2 logical_and
    logical_not logical_or maximum minimum mod pi power reciprocal round sign sin sinh sqrt square
    tan tanh trunc where"""
_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__ if name != "Q"}

_ALIKE = "log2 log10 log1p exp sqrt sin cos tan floor"  # the same in R and in NumPy
_OF_NUMBERS = "c seq log ifelse pmin pmax offset Surv mean median sd quantile"
_OF_FACTORS = "factor relevel interaction cut i"
_R: dict[str, Any] = {
    **{name: getattr(np, name) for name in _ALIKE.split()},
    **{name: getattr(r_functions, name) for name in _OF_NUMBERS.split()},
    **{name: getattr(r_factors, name) for name in _OF_FACTORS.split()},
    "strata": r_factors.interaction,
    "poly": r_bases.poly,
    "ns": r_bases.ns,
    "ceiling": np.ceil,
    "is.na": r_functions.is_na,
    "as.numeric": r_factors.as_numeric,
    "as.factor": r_factors.factor,
    "%in%": r_functions.among,
    "%and%": r_functions.both,
    "%or%": r_functions.either,
    "%not%": r_functions.negated,
}
R_LOGICAL = {"TRUE": True, "FALSE": False, "T": True, "F": False}
R_VALUES: dict[str, Any] = {**R_LOGICAL, "NULL": None, "NA": np.nan, "Inf": np.inf, "pi": np.pi}

# All that an untrusted formula can reach. The keys are part of the stored format.
KNOWN: dict[str, Any] = {
    "np": np,
    **{function.__name__: function for function in (abs, round, min, max)},
    **_R,
    **_PATSY,
    **{f"np.{name}": getattr(np, name) for name in _NUMPY.split()},
}
_KNOWN_NAMES = {id(value): name for name, value in KNOWN.items()}
_DEFAULTS = {**vars(builtins), "np": np, "pd": pd, **_PATSY, **_R}
FUNCTIONS = [*_PATSY, *(name for name in _R if "%" not in name)]


def is_known(value: Any) -> bool:
    return id(value) in _KNOWN_NAMES


def known_name(value: Any) -> str | None:
    """Return the key of `KNOWN` that holds this very value."""
    return _KNOWN_NAMES.get(id(value))


def needs_trust(what: str) -> FormulaError:
    return FormulaError(
        f"The saved formula uses {what}, which is not among the transforms known to be safe. "
        "If you trust the file, pass trusted=True to classo.load."
    )


@dataclass(frozen=True)
class Scope:
    """The caller's variables that a formula refers to."""

    values: Mapping[str, Any] = field(default_factory=dict)
    lost: frozenset[str] = frozenset()  # referred to, but could not be saved
    trusted: bool = True

    def capture(self, names: Iterable[str], namespace: Any) -> Scope:
        """Return a scope that also has those of `names` that `namespace` defines."""
        if namespace is None or not self.trusted:
            return self
        found = {}
        for name in set(names) - self.values.keys():
            if name in namespace:
                value = namespace[name]
                # Knots and the like are copied, so that changing them later changes no fit.
                found[name] = copy.copy(value) if type(value) in (list, np.ndarray) else value
        return replace(self, values={**self.values, **found}, lost=self.lost - found.keys())

    def lookup(self, name: str, function: bool) -> Any:
        """Return what a name stands for, or raise `KeyError`."""
        if name in self.lost:
            if not self.trusted:
                raise needs_trust(repr(name))
            raise FormulaError(
                f"The formula uses {name!r}, which could not be saved with the model. "
                "Define it again, under that name, before this call."
            )
        # A caller's `I = np.eye(3)` or `C = 1.0` must not hide the function of that name.
        if name in self.values and not (
            function and name in _DEFAULTS and not callable(self.values[name])
        ):
            return self.values[name]
        if name in R_VALUES and not function:
            return R_VALUES[name]
        if name in _R and not function:
            raise KeyError(name)  # a column called `c` or `offset` that the data lack
        return _DEFAULTS[name]

    def __deepcopy__(self, memo: dict[int, Any]) -> Scope:
        return self  # nothing changes it, and a copy should keep local functions

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle each value apart, so that one that fails, now or on loading, is merely lost."""
        saved: dict[str, str | bytes] = {}
        for name, value in self.values.items():
            with suppress(Exception):
                is_module = isinstance(value, ModuleType)
                saved[name] = value.__name__ if is_module else pickle.dumps(value)
        return _unpickle, (saved, self.lost | self.values.keys(), self.trusted)


def _unpickle(saved: dict[str, str | bytes], names: set[str], trusted: bool) -> Scope:
    values = {}
    for name, item in saved.items():
        with suppress(Exception):
            values[name] = (
                importlib.import_module(item) if isinstance(item, str) else pickle.loads(item)
            )
    return Scope(values, frozenset(names - values.keys()), trusted)
