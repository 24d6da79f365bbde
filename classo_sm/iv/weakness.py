"""Say how weak the instruments are, and which test allows for it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._typing import Bools
from ..core.inference.fieller import RatioTest
from ..core.inference.first_stage import Strength
from ..exceptions import listing
from ..model.notes import describe_set, named


def weakness(
    strength: Strength, weak: Bools, tests: Sequence[RatioTest], names: list[str]
) -> list[str]:
    if not weak.any():
        return []
    least, others = np.minimum(strength.f, strength.effective_f).min(), weak.copy()
    said = f"The instruments are weak{' for their number' * bool(strength.spare)} (F {least:.3g})."
    if tests:
        others[[test.position for test in tests]] = False
        said += f" Read the interval of {_tested(names, tests)}, which allows for that."
    if others.any():
        said += (
            f" There is no test or interval for {named(names, others)}. Find stronger instruments, "
            "or instrument one target alone."
        )
    return [said]


def _tested(names: Sequence[str], tests: Sequence[RatioTest]) -> str:
    return listing([repr(names[test.position]) for test in tests])


def about_tests(names: Sequence[str], method: str, tests: Sequence[RatioTest]) -> str:
    """Name the test, and spell out any set that is no plain interval."""
    said = (
        f"The test and interval of {_tested(names, tests)} are from {method} test, valid with weak "
        "instruments."
    )
    for test in tests:
        if len(pieces := test.accepted(0.05)) != 1 or not np.isfinite(pieces).all():
            whose = f" of {names[test.position]!r}" if len(tests) > 1 else ""
            said += f" The 95% set{whose} is {describe_set(pieces)}"
    return said
