"""Read ``s(x)``, ``s(.)`` and ``I(.)`` among the controls."""

from __future__ import annotations

import re

from ...exceptions import FormulaError
from . import dialect
from .shifts import arguments

_OPTION = re.compile(r"[\w.]+\s*=(?!=)")
CROSSING = (
    "Among the controls, s() can be crossed only as a whole. For curves and products write "
    "s(a, b), or s(.)^2; for a curve in each group, s(x, g)."
)
ELSEWHERE = (
    "s() takes a dot, or several variables, only among the controls right of '|'. For the curve "
    "of one target, write s(dose)."
)


def smooth_arguments(code: str) -> list[str] | None:
    """Return the arguments of a term that is one call of ``s``; or None, for any other."""
    tokens = dialect.TOKEN.findall(code)
    if not re.match(r"s\s*\(", code):
        return None
    found, end = arguments(tokens, 0)
    if end < len(tokens):
        return None
    if not all(found) or any(map(_OPTION.match, found)):
        raise FormulaError(
            f"In {code!r}, s() takes variables and no options, since the data choose its knots. "
            "Write s(x); or for a spline of your own, ns(x, df=4)."
        )
    return found


def is_straight_dot(code: str) -> bool:
    """Say whether a term is ``I(.)``: every other column, just as it is."""
    return re.fullmatch(r"I\s*\(\s*\.\s*\)", code) is not None
