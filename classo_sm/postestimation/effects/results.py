"""A variable's adjusted curve, as a table."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.inference import multitest
from ...model.analysis import Analysis
from ...options.checking import number
from ...results.estimates import Estimates
from ...results.tables import PrintedFrame, noted
from . import plots
from .curves import curve


class Effect(PrintedFrame):
    """A data frame of differences from a reference value, from `Results.effect`.

    Its columns are ``coef``, ``std_err``, ``pvalue``, ``ci_lower`` and ``ci_upper``; and
    ``joint_lower`` and ``joint_upper``, for the band that covers every row together.
    """

    _metadata = ["_notes", "_look"]
    _look: dict[str, Any]

    def plot(self, ax: Any = None) -> Any:
        """Draw the curve or the levels, with both bands.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.effect(self, ax=ax, **self._look)


def effect(
    analysis: Analysis, variable: str, at: Any, ref: Any, by: str | None, alpha: float
) -> Effect:
    alpha, found = number("alpha", alpha, below=1.0), curve(analysis, variable, at, ref, by)
    setup, errors = analysis.record.setup, np.sqrt(np.diag(found.cov))
    estimates = Estimates(list(map(str, range(errors.size))), found.params, errors, found.df)
    moves = errors > 0
    root = multitest.root_of(found.cov[np.ix_(moves, moves)])
    joint = estimates.conf_int(
        multitest.joint_alpha(root, alpha, setup.seed) if moves.any() else alpha
    )
    frame = estimates.summary_frame(alpha).drop(columns="statistic")
    frame = frame.assign(joint_lower=joint[0], joint_upper=joint[1]).set_axis(found.index)
    scale = analysis.options.family.predictor_label.format(setup.endog_name)
    shown = f"{found.reference:.4g}" if isinstance(found.reference, float) else found.reference
    against = f"{found.index.names[-1]} = {shown}"
    table = noted(
        Effect(frame),
        [f"The change in {scale} from {against}.", *found.notes, *setup.outcome_notes],
    )
    table._look = {"scale": scale, "against": against, "smooth": found.smooth, "alpha": alpha}
    return table
