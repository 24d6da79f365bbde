"""Honest confidence intervals and p-values after the Lasso."""

from ._version import __version__
from .exceptions import (
    ClassoError,
    ClassoWarning,
    ConvergenceWarning,
    DataError,
    FormulaError,
    OptionError,
)

__all__ = [
    "ClassoError",
    "ClassoWarning",
    "ConvergenceWarning",
    "DataError",
    "FormulaError",
    "OptionError",
    "__version__",
]
