"""Line up several fits to one table, each of which has its own rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._typing import Ints
from ..core.covariances import Covariance
from ..core.covariances.panels import PanelJackknife
from ..design import Design
from ..formula import Source
from ..options.options import LINEAR, Options
from .model import design_of

_NOTHING = "(no outcome)"


class Together(NamedTuple):
    rows: list[Ints]  # each fit's, among those that any has
    covariance: Covariance  # for all of those
    nobs: int


def together(
    source: Source, options: Options, designs: Sequence[Design], own: Sequence[Covariance]
) -> Together:
    """Return the fits' rows. Each design has its ``own`` covariance."""
    kept = np.any([design.kept for design in designs], axis=0)
    rows = [np.flatnonzero(design.kept[kept]) for design in designs]
    whole = own[0]
    if rows[0].size < kept.sum() or whole.idle_rows:
        source = source.part(f"Q({_NOTHING!r}) ~ 1", ())
        source.frame = source.frame.assign(**{_NOTHING: 0.0})
        names = "cov_kwds", "use_t", "sampling_strata", "time", "panel"
        given: dict[str, Any] = {name: getattr(options, name) for name in names}
        matched = options.clusters is None and options.sampling_strata is None and whole.clusters
        if not isinstance(whole, PanelJackknife):
            given |= {
                "cov_type": whole.name,
                "cluster": options.absorb if matched else options.clusters,
            }
        bare = Options(family=LINEAR, subset=kept, **given)
        whole = bare.covariance(design_of(source, bare)[0])
    counts = [x.block_count for x in own if x.block_count]
    return Together(rows, whole.in_blocks(min(counts)) if counts else whole, int(kept.sum()))
