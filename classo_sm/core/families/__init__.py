"""The outcome's distribution and link. ``FAMILIES`` is the one list of them."""

from ..entry import by_name
from .family import Family
from .gaussian import Gaussian
from .logit import Logit
from .poisson import Poisson

FAMILIES: dict[str, Family] = by_name(Gaussian(), Logit(), Poisson())

__all__ = ["FAMILIES", "Family"]
