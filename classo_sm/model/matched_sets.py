"""A binary model with absorbed effects.

Each effect's noise biases the slopes, by about one over its number of rows. Firth's correction
removes most of that. With one case in each set, a logit escapes it by conditioning on the case. The
conditional likelihood is that of a Cox model, in which the sets are strata and all rows share one
time.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.covariances import COVARIANCES
from ..core.families import Family
from ..core.families.cox import Cox
from ..design import Design
from ..exceptions import OptionError
from ..options.options import Options

CONDITIONAL = Cox()
_ROWS_PER_LEVEL = 3  # with two, a corrected probit's slope can still be off by a half
_EVENTS_PER_LEVEL = 20  # of the rarer outcome: a plain fit's bias is then about 2% of a slope


def with_matched_sets(design: Design, family: Family) -> Design:
    """Return the design of the conditional logit, if that applies."""
    if not (family.conditions and len(design.absorbed) == 1):
        return design
    (sets,) = design.absorbed
    if (
        np.isin(design.endog, family.edges).all()
        and (np.bincount(sets.codes, design.endog) == 1).all()
    ):
        times = np.tile([0.0, 1.0], (design.endog.size, 1))
        return replace(design, times=times, clusters=design.clusters or (sets,))
    return design


def refuse_small_levels(design: Design, family: Family, is_corrected: bool) -> None:
    """Refuse levels whose bias would remain, with Firth's correction or without it."""
    levels = sum(effect.size for effect in design.absorbed)
    if not (family.binary and levels):
        return
    if (rows := design.endog.size / levels) < _ROWS_PER_LEVEL:
        raise OptionError(
            f"absorb= does not apply to a {family.noun} with levels this small: their effects "
            f"would bias the estimates, as dummies would. They have {rows:.3g} rows each, and need "
            f"{_ROWS_PER_LEVEL}. Use classo.ols, for a linear probability model. Matched sets with "
            "one case each need no more: classo.logit takes those."
        )
    if not is_corrected and (events := family.events(design.endog) / levels) < _EVENTS_PER_LEVEL:
        raise OptionError(
            f"Absorbed levels this small would bias a plain {family.noun}, as dummies would. They "
            f"have {events:.3g} events each, and need {_EVENTS_PER_LEVEL}. The default fit "
            "corrects that bias: leave out the method, the penalties and firth=False."
        )


def refuse_for_matched_sets(options: Options) -> None:
    covariance = COVARIANCES[options.cov_type or "cluster"]
    if options.sampling_strata is not None and options.clusters is None:
        raise OptionError("Matched sets are sampled whole. With sampling_strata=, pass cluster=.")
    unsuited = {
        "method": options.method in CONDITIONAL.unsuited,
        "tuning": options.tuning in CONDITIONAL.unsuited,
        "cov_type": covariance.name in CONDITIONAL.unsuited
        or (covariance.robust and not covariance.clustered),
        "firth": bool(options.firth),
    }
    for name in (name for name, refused in unsuited.items() if refused):
        raise OptionError(
            f"{name}={getattr(options, name)!r} does not apply to matched sets, whose rows have no "
            "likelihoods of their own. Leave it out."
        )
