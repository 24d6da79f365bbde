"""A binary model with absorbed effects, each of which has few events.

Each effect's noise biases the slopes, by about one over its number of rows. With one case in each
set, a logit escapes that by conditioning on it. The conditional likelihood is that of a Cox model,
in which the sets are strata and all rows share one time.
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
_EVENTS_PER_LEVEL = 20  # of the rarer outcome: the bias is then about 2% of a slope


def with_matched_sets(design: Design, family: Family) -> Design:
    """Return the design of the conditional logit, if that applies. Refuse other small levels."""
    levels = sum(effect.size for effect in design.absorbed)
    if not (family.binary and levels and np.isin(design.endog, family.edges).all()):
        return design
    sets, *others = design.absorbed
    if family.conditions and not others and (np.bincount(sets.codes, design.endog) == 1).all():
        times = np.tile([0.0, 1.0], (design.endog.size, 1))
        return replace(design, times=times, clusters=design.clusters or (sets,))
    if (events := family.events(design.endog) / levels) < _EVENTS_PER_LEVEL:
        raise OptionError(
            f"absorb= does not apply to a {family.noun} with levels this small: their effects "
            f"would bias the estimates, as dummies would. They have {events:.3g} events each, and "
            f"need {_EVENTS_PER_LEVEL}. Use classo.ols, for a linear probability model. Matched "
            "sets with one case each need no more: classo.logit takes those."
        )
    return design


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
