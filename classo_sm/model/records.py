"""What a regression has beyond its `Inference`: enough to predict without a refit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from .._typing import Floats
from ..results.records import Inference
from ..storage.privacy import Privacy


@dataclass(frozen=True, kw_only=True)
class FitRecord(Inference):
    scale: float
    history: Annotated[Floats, "steps", "d"]
    coef: Annotated[Floats, "p"]
    unpenalised: Annotated[Floats, "k"]
    effects: list[Floats]  # for each absorbed factor, by level
    array_targets: Annotated[list[str] | None, "d"]  # the targets' columns, for a fit from arrays
    has_constant: bool | None = None  # written or implied; None in a file that does not say

    def anonymous(self, privacy: Privacy) -> Any:
        """Return it without rare controls' coefficients, which are all but their rows' outcomes."""
        found = super().anonymous(privacy)
        return replace(
            found,
            coef=np.where(self.rare_controls(privacy), 0.0, found.coef),
            unpenalised=np.where(privacy.hidden(self.unpenalised_names), 0.0, found.unpenalised),
            effects=[x[:0] for x in self.effects],
        )


@dataclass(frozen=True, kw_only=True)
class Rows:
    """What a regression has for each row that it used."""

    resid: Annotated[Floats, "n"]
    fitted: Annotated[Floats, "n"]
    target_resid: Annotated[Floats, "n", "d"]
    linear: Annotated[Floats | None, "n"] = None  # the predictor; None in a file that lacks it
