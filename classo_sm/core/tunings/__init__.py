"""How the penalties are chosen. ``TUNINGS`` is the one list of the ways."""

from ..entry import by_name
from .cross_validated import CrossValidated
from .rigorous import Rigorous
from .scaled import Auto, Calibrated, Clustered, Quantile, Universal
from .tuning import Start, Tuning

TUNINGS: dict[str, Tuning] = by_name(
    Auto(), Calibrated(), Quantile(), Universal(), CrossValidated(), Rigorous(), Clustered()
)

__all__ = ["TUNINGS", "Start", "Tuning"]
