"""Honest confidence intervals and p-values after the Lasso.

The names listed in ``__all__`` are the public interface. Every submodule is private.
"""

from typing import TYPE_CHECKING, Any

from ._version import __version__
from .arrays import CLasso
from .ate.api import ate
from .cox.api import cox
from .exceptions import (
    ClassoError,
    ClassoWarning,
    ConvergenceWarning,
    DataError,
    FormulaError,
    OptionError,
)
from .iv.api import iv
from .network.api import network
from .network.results import NetworkResults
from .pool.api import pool
from .reader import read_table
from .regression.api import logit, ols, poisson, probit
from .results.results import Results
from .results.stored import load
from .scan.api import scan
from .scan.results import ScanResults
from .simulation.designs import make_sparse_regression
from .simulation.study import coverage_study

if TYPE_CHECKING:
    from .regressor import CLassoRegressor

__all__ = [
    "CLasso",
    "CLassoRegressor",
    "ClassoError",
    "ClassoWarning",
    "ConvergenceWarning",
    "DataError",
    "FormulaError",
    "NetworkResults",
    "OptionError",
    "Results",
    "ScanResults",
    "__version__",
    "ate",
    "coverage_study",
    "cox",
    "iv",
    "load",
    "logit",
    "make_sparse_regression",
    "network",
    "ols",
    "poisson",
    "pool",
    "probit",
    "read_table",
    "scan",
]


def __getattr__(name: str) -> Any:
    # scikit-learn is slow to import, and only this class needs it at once.
    if name == "CLassoRegressor":
        from .regressor import CLassoRegressor

        return CLassoRegressor
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
