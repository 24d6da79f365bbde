"""Say how weak the instruments are, and which test allows for it."""

from __future__ import annotations

import numpy as np

from .._typing import Bools
from ..core.inference.fieller import RatioTest
from ..core.inference.first_stage import Strength
from ..model.notes import describe_set, named


def weakness(
    strength: Strength, weak: Bools, test: RatioTest | None, names: list[str]
) -> list[str]:
    if not weak.any():
        return []
    least, others = np.minimum(strength.f, strength.effective_f).min(), weak.copy()
    said = f"The instruments are weak{' for their number' * bool(strength.spare)} (F {least:.3g})."
    if test:
        others[test.position] = False
        said += f" Read the interval of {names[test.position]!r}, which allows for that."
    if others.any():
        said += (
            f" There is no test or interval for {named(names, others)}. Find stronger instruments, "
            "or instrument one target alone."
        )
    return [said]


def about_test(target: str, name: str, test: RatioTest) -> str:
    said = f"The test and interval of {target!r} are from {name} test, valid with weak instruments."
    if len(pieces := test.accepted(0.05)) != 1 or not np.isfinite(pieces).all():
        said += f" The 95% set is {describe_set(pieces)}"
    return said
