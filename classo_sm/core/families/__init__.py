"""The outcome's distribution and link. ``FAMILIES`` is the one list of them."""

from ..entry import by_name
from .cox import Cox
from .family import Family
from .gaussian import Gaussian
from .logit import Logit
from .poisson import Poisson
from .probit import Probit

FAMILIES: dict[str, Family] = by_name(Gaussian(), Logit(), Probit(), Poisson(), Cox())

__all__ = ["FAMILIES", "Family"]
