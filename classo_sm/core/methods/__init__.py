"""The estimators. ``METHODS`` is the one list of them, the default first."""

from ..entry import by_name
from .constrained import Constrained, Dense, UnpenalisedTargets
from .desparsified import Desparsified
from .fit import Fit
from .method import Estimator, Method, Settings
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


def method_label(name: str) -> str:
    """Return a method's name spelt out. Any other text, as in a relabelled table, stays."""
    return METHODS[name].label if name in METHODS else name


__all__ = ["METHODS", "Estimator", "Fit", "Method", "Settings", "method_label"]
