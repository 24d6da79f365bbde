"""The risk of an event by a time t, and the restricted mean: the mean of ``min(T, t)``.

Both are means of a function of the time T, which `censoring` restores where T was not seen. Under
competing risks the first is one cause's cumulative incidence, and the second the time lost to it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._typing import Floats
from ...core.families import Family
from ...design import Design
from ...exceptions import DataError, FormulaError, OptionError, listing
from ..arms import Arms
from .censoring import CENSORED, COMPETING, EVENT, FollowUp, relative_hazards, restored
from .measure import Measure, Study, labelled


class Survival(Measure):
    def __init__(
        self, design: Design, arms: Arms, at: Sequence[float], is_mean: bool, cause: str | None
    ) -> None:
        super().__init__(design, arms)
        assert design.times is not None
        entry, time = design.times.T
        if entry.max() > 0:
            raise FormulaError(
                "An average effect takes no delayed entry, since everyone must be followed from "
                "the treatment on. Write Surv(time, event)."
            )
        self.values = at
        self.points = labelled(at)
        self._is_mean = is_mean
        self._cause = _chosen_cause(design, cause)
        code = design.endog_scale.index(self._cause) if self._cause else 1
        status = np.select([design.endog == 0, design.endog == code], [CENSORED, EVENT], COMPETING)
        self._refuse_unseen_times(time, status)

        weights = np.ones(time.size) if design.weights is None else design.weights
        self._follow_up = FollowUp(time, status, arms.codes, weights).up_to(max(at))
        self.has_competitors = len(design.endog_scale) > 2
        self.kind = (
            ("time lost" if self.has_competitors else "restricted mean") if is_mean else "risk"
        )
        self.stand_in = restored(self._follow_up, None, [max(at)], is_mean=True)[0]
        if not self.stand_in.any():  # every event is at that very time
            self.stand_in = 1.0 * (self._follow_up.status == EVENT)

    def _refuse_unseen_times(self, time: Floats, status: np.ndarray) -> None:
        for arm in range(len(self.arms.labels)):
            if (last := time[self.arms.codes == arm].max()) < max(self.values):
                raise DataError(
                    f"Nobody was followed past {last:g} where {self.arms.described(arm)}, so the "
                    f"data say nothing of the time {max(self.values):g}. Choose an earlier one."
                )
        first = time[status == EVENT].min(initial=np.inf)
        if first > max(self.values) or (self._is_mean and first >= min(self.values)):
            raise DataError(
                f"{self.design.endog_name!r} has no event before the time {min(self.values):g}. "
                "Choose a later one, or check how events are coded."
            )

    @property
    def is_risk(self) -> bool:
        return not self._is_mean

    @property
    def subject(self) -> str:
        when = f"time {self.points[0]}" if len(self.points) == 1 else "each time"
        if not self._is_mean:
            what = f"the cumulative incidence of {self._cause}" if self._cause else "risk"
            return f"a difference in {what} by {when}"
        what = f"time lost to {self._cause}" if self.has_competitors else "survival time"
        return f"a difference in restricted mean {what} up to {when}"

    @property
    def notes(self) -> list[str]:
        counts = np.bincount(self._follow_up.status, minlength=3)
        competing = f" {counts[COMPETING]:,} had a competing one," * self.has_competitors
        said = (
            f"By time {max(self.values):g}, {counts[EVENT]:,} rows had the event,{competing} and "
            f"{counts[CENSORED]:,} were censored. Censoring may depend on the treatment and on the "
            "controls, but on nothing else that foretells the event."
        )
        scale = self.design.endog_scale
        return [said + (f" The level {scale[0]!r} is censoring." if scale else "")]

    def also_sought(self) -> list[tuple[Floats, Family]]:
        follow_up = self._follow_up
        return [follow_up.cox(CENSORED)] if (follow_up.status == CENSORED).any() else []

    def outcomes(self, study: Study) -> dict[str, Floats]:
        hazards = relative_hazards(self._follow_up, study.controls, study.clusters, study.settings)
        return self._restored(hazards)

    def unadjusted(self, outcomes: dict[str, Floats]) -> dict[str, Floats]:
        return self._restored(None)

    def _restored(self, hazards: Floats | None) -> dict[str, Floats]:
        found = restored(self._follow_up, hazards, self.values, self._is_mean)
        if self._is_mean and not self.has_competitors:
            found = np.array(self.values)[:, None] - found
        return dict(zip(self.points, found, strict=True))


def _chosen_cause(design: Design, cause: str | None) -> str | None:
    causes = design.endog_scale[1:]
    if cause is None and len(causes) < 2:
        return causes[0] if causes else None
    if not causes:
        raise OptionError(
            "cause= needs an event that is a factor, whose first level is censoring. Write "
            "Surv(time, factor(status))."
        )
    if cause not in causes:
        raise OptionError(
            f"The causes are {listing(list(map(repr, causes)))}, since the first level, "
            f"{design.endog_scale[0]!r}, is censoring. Name one, as in cause={causes[0]!r}."
        )
    return cause
