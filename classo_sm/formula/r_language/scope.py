"""The names that a formula's code can use, other than columns."""

from __future__ import annotations

import builtins
import copy
import importlib
import keyword
import operator
import pickle
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ...exceptions import FormulaError
from . import r_bases, r_factors, r_functions, r_operators

_NUMPY = """abs absolute add arccos arccosh arcsin arcsinh arctan arctan2 array bitwise_and
    bitwise_or bitwise_xor cbrt ceil clip cos cosh digitize e exp exp2 expm1 float_power floor hypot
    inf isin log log10 log1p log2 logical_and logical_not logical_or max maximum min minimum mod
    multiply negative pi power reciprocal round sign sin sinh sqrt square sum tan tanh trunc
    where"""
_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__ if name != "Q"}

SUBSCRIPT = "%[%"
_ALIKE = "abs sign log2 log10 log1p exp sqrt sin cos tan floor trunc"  # in R as in NumPy
_OF_NUMBERS = "c seq diff log pmin pmax offset Surv quantile"
_OF_FACTORS = "factor relevel interaction cut i difftime"
_R: dict[str, Any] = {
    **{name: r_functions.of_numbers(getattr(np, name)) for name in _ALIKE.split()},
    **{name: getattr(r_functions, name) for name in _OF_NUMBERS.split()},
    **{name: getattr(r_factors, name) for name in _OF_FACTORS.split()},
    **{name: getattr(r_bases, name) for name in ("poly", "ns", "bs", "s", "scale")},
    **r_functions.STATISTICS,
    "strata": r_factors.interaction,
    "ceiling": r_functions.of_numbers(np.ceil),
    "round": r_functions.rounded,
    "is.na": r_functions.is_na,
    "as.numeric": r_factors.as_numeric,
    "as.factor": r_factors.factor,
    "as.character": r_operators.texts,
    "as.Date": r_operators.as_date,
    "ifelse": r_operators.ifelse,
    "xor": r_operators.xor,
    "%in%": r_operators.among,
    "%and%": r_operators.both,
    "%or%": r_operators.either,
    "and": r_operators.python_and,
    "or": r_operators.python_or,
    "%not%": r_operators.negated,
    "%:%": r_functions.seq,
    SUBSCRIPT: r_operators.subscript,
}
R_VALUES: dict[str, Any] = {
    **{"TRUE": True, "FALSE": False, "T": True, "F": False},
    **{"NULL": None, "NA": np.nan, "NaN": np.nan, "Inf": np.inf, "pi": np.pi},
}

# What the caller's variables may hold, if a formula is to run untrusted. The keys are stored.
MODULES = {"np": np, "patsy": patsy}
KNOWN: dict[str, Any] = {
    **MODULES,
    **{function.__name__: function for function in (abs, round, min, max, range, operator.getitem)},
    **_PATSY,
    **{f"np.{name}": getattr(np, name) for name in _NUMPY.split()},
    "patsy.bs": patsy.bs,
}
_KNOWN_NAMES = {id(value): name for name, value in KNOWN.items()}
_SAFE = {*_KNOWN_NAMES, *map(id, _R.values())}
_DEFAULTS = {**vars(builtins), **MODULES, "pd": pd, **_PATSY, **_R}
FUNCTIONS = list(
    dict.fromkeys(
        [*_PATSY, *(name for name in _R if "%" not in name and not keyword.iskeyword(name))]
    )
)


def is_known(value: Any) -> bool:
    return id(value) in _SAFE


def is_from_r(name: str, value: Any) -> bool:
    """Say whether a name stands for R's function, and not for one of the user's."""
    return name in _R and value is _R[name]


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
    private: frozenset[str] = frozenset()  # those that list values which few rows have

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
            if name in self.private:
                raise FormulaError(
                    f"The formula uses {name!r}, which lists rare values of the data, and so is "
                    "saved only with include_data=True."
                )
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
        return _unpickle, (saved, self.lost | self.values.keys(), self.trusted, self.private)


def _unpickle(
    saved: dict[str, str | bytes], names: set[str], trusted: bool, private: frozenset[str]
) -> Scope:
    values = {}
    for name, item in saved.items():
        with suppress(Exception):
            values[name] = (
                importlib.import_module(item) if isinstance(item, str) else pickle.loads(item)
            )
    return Scope(values, frozenset(names - values.keys()), trusted, private)
