"""Choose the measure that an outcome and the options call for."""

from __future__ import annotations

from ...design import Design
from ...exceptions import OptionError
from ..arms import Arms
from ..estimand import Estimand
from .measure import Measure, family_of
from .ordered import Ordered
from .quantiles import Quantiles
from .survival import Survival


def measure_of(design: Design, arms: Arms, asked: Estimand) -> Measure:
    if design.times is not None:
        _refuse_others(asked, arms, ("at", "measure", "cause"), "to a survival time")
        if asked.at is None:
            raise OptionError(
                "A survival time's effect is that on the risk by some time. Name it, as in at=5; "
                "or list several, for curves."
            )
        return Survival(design, arms, asked.at, asked.measure == "rmst", asked.cause)
    if design.endog_scale:
        _refuse_others(asked, arms, (), "to an ordered outcome")
        return Ordered(design, arms)
    if asked.quantiles is not None and not family_of(design.endog).binary:
        _refuse_others(asked, arms, ("quantiles",), "to quantiles")
        return Quantiles(design, arms, asked.quantiles)
    _refuse_others(asked, arms, ("instruments",), f"to the outcome {design.endog_name!r}")
    return Measure(design, arms)


def _refuse_others(asked: Estimand, arms: Arms, taken: tuple[str, ...], whose: str) -> None:
    given = {name: getattr(asked, name) for name in _FOR}
    for name, value in given.items():
        if value is not None and name not in taken:
            raise OptionError(f"{name}= does not apply {whose}: it is for {_FOR[name]}.")
    if arms.taken is not None and "instruments" not in taken:
        raise OptionError(
            f"instruments= does not apply {whose}: it is for a mean or a risk. Estimate the effect "
            "of the offer itself."
        )


_FOR = dict.fromkeys(("at", "measure", "cause"), "an outcome such as Surv(time, event)") | {
    "quantiles": "a number that is always seen, and has many values"
}
