"""Whom an effect is averaged over, and the words for it."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import OptionError
from ..options.checking import choice, number

USUAL_TRIM = 0.01
ESTIMANDS = ("ate", "att", "overlap", "late")
_MEASURES = ("risk", "rmst")
_MOST_POINTS = 100
_DURATIONS = timedelta, np.timedelta64
_LOCAL = {"ate": "late", "late": "late", "att": "latt", "overlap": "lato"}
_MEANING = {
    "ate": "the average effect of the treatment, over everyone",
    "att": "the average effect of the treatment, on those who had it",
    "overlap": "the average effect of the treatment, over those who could well have had any arm",
    "late": "the local average effect: on those whom the instrument moves",
    "latt": "the local average effect: on the treated whom the instrument moved",
    "lato": "the local average effect: on those whom the instrument moves, where its arms overlap",
}
_ASSUMES = "It assumes that the controls hold every confounder of the {} and the outcome."
_INSTRUMENT = "The instrument must act only through the treatment, and move nobody the other way."
TITLES = {
    "ate": "Average Treatment Effect",
    "att": "Average Effect on the Treated",
    "overlap": "Average Effect in the Overlap",
    "lato": "Local Average Effect in the Overlap",
    "late": "Local Average Treatment Effect",
    "latt": "Local Average Effect on the Treated",
}
_WORDS = dict.fromkeys(("atet", "atte", "tot", "latet"), "estimand='att'") | {
    "ato": "estimand='overlap'"
}


@dataclass(frozen=True, kw_only=True)
class Estimand:
    """What `ate` takes beyond the usual options."""

    estimand: str = "ate"
    trim: float = USUAL_TRIM
    at: list[float] | None = None
    measure: str | None = None
    cause: str | None = None
    quantiles: list[float] | None = None

    def checked(self, instrumented: bool) -> Estimand:
        estimand = choice("estimand", self.estimand, ESTIMANDS, _WORDS)
        if estimand == "late" and not instrumented:
            raise OptionError("A local effect needs a binary instrument. Pass instruments='z'.")
        if estimand == "overlap" and self.trim != Estimand.trim:
            raise OptionError(
                "trim= does not apply to estimand='overlap', whose weights are never large. Leave "
                "it out."
            )
        return Estimand(
            estimand=estimand,
            trim=number("trim", self.trim, below=0.5, zero=True),
            at=_points("at", self.at, np.inf),
            measure=None if self.measure is None else choice("measure", self.measure, _MEASURES),
            cause=None if self.cause is None else str(self.cause),
            quantiles=_points("quantiles", self.quantiles, 1.0),
        )

    @property
    def question(self) -> dict[str, list[str]]:
        """What pooled fits must share."""
        return {
            "times": list(map(repr, self.at or ())),
            "measure": [self.measure] if self.measure == "rmst" else [],
            "cause": [self.cause] if self.cause else [],
            "quantiles": list(map(repr, self.quantiles or ())),
        }

    def name(self, instrumented: bool) -> str:
        return _LOCAL[self.estimand] if instrumented else self.estimand

    def sentence(self, instrumented: bool, subject: str, randomized: bool) -> str:
        kind = f"{subject}, and is " if subject else ""
        said = [f"The estimate is {kind}{_MEANING[self.name(instrumented)]}."]
        if not randomized:
            said.append(_ASSUMES.format("instrument" if instrumented else "treatment"))
        if instrumented:
            said.append(_INSTRUMENT)
        return " ".join(said)


def _points(name: str, given: Any, below: float) -> list[float] | None:
    """Return one number or several, in order. A duration is in days, as it is in Surv()."""
    if given is None:
        return None
    listed = list(given) if np.ndim(given) else [given]
    listed = [x / pd.Timedelta(days=1) if isinstance(x, _DURATIONS) else x for x in listed]
    points = sorted({number(name, x, below=below, zero=name == "at") for x in listed})
    if not 0 < len(points) <= _MOST_POINTS:
        raise OptionError(f"{name}= takes 1 to {_MOST_POINTS} numbers, and has {len(points):,}.")
    return points
