"""The estimators. ``METHODS`` is the one list of them, the default first."""

from ..entry import by_name
from .constrained import Constrained, UnpenalisedTargets
from .dense import Dense
from .desparsified import Desparsified
from .fit import Fit
from .method import Estimator, Method
from .refitted import AllControls, DoubleSelection, PostLasso

METHODS: dict[str, Method] = by_name(
    Constrained(),
    Desparsified(),
    UnpenalisedTargets(),
    DoubleSelection(),
    PostLasso(),
    AllControls(),
    Dense(),
)

__all__ = ["METHODS", "Estimator", "Fit", "Method"]
