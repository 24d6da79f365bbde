"""Honest confidence intervals and p-values after the Lasso.

The names listed in ``__all__`` are the public interface. Every submodule is private.
"""

from ._version import __version__
from .api import iv, logit, ols, poisson, scan
from .exceptions import (
    ClassoError,
    ClassoWarning,
    ConvergenceWarning,
    DataError,
    FormulaError,
    OptionError,
)
from .loading import load
from .reader import read_table
from .results.fit import Results
from .results.scan import ScanResults
from .simulation.designs import make_sparse_regression
from .simulation.study import coverage_study

__all__ = [
    "ClassoError",
    "ClassoWarning",
    "ConvergenceWarning",
    "DataError",
    "FormulaError",
    "OptionError",
    "Results",
    "ScanResults",
    "__version__",
    "coverage_study",
    "iv",
    "load",
    "logit",
    "make_sparse_regression",
    "ols",
    "poisson",
    "read_table",
    "scan",
]
