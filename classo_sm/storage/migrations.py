"""Bring the manifest of an older file up to the present format, in place."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.covariances.effective import t_quantile
from ..core.covariances.independent import HC1, Nonrobust
from ..core.methods.constrained import Constrained, Dense
from .values import Arrays, unpack


def upgrade(manifest: dict[str, Any], arrays: Arrays) -> None:
    if manifest["version"] < 3 and manifest["type"] in ("fit", "scan"):
        _state_defaults(manifest)
        if manifest["type"] == "fit":
            manifest["fit"]["dense"] = manifest["setup"]["method"] == Dense.name
            manifest["checks"]["notes"] += _second_intervals(manifest, arrays)


def _state_defaults(manifest: dict[str, Any]) -> None:
    """Name the tuning and covariance that were defaults, so that the data give the saved fit."""
    if manifest["data"] is None:
        return
    setup, options = manifest["setup"], manifest["data"]["options"]
    if setup["method"] == Constrained.name:
        options["tuning"] = setup["tuning"]
    if setup["cov_type"] in (Nonrobust.name, HC1.name):
        options["cov_type"] = setup["cov_type"]


def _second_intervals(manifest: dict[str, Any], arrays: Arrays) -> list[str]:
    """Return, as notes, the dense intervals that stood under the table; or why there were none."""
    if not (stored := manifest.get("dense")):
        return [why] if (why := manifest["checks"].get("without_dense")) else []
    params, bse, df = (unpack(stored[key], arrays) for key in ("params", "bse", "df"))
    reach, said = bse * t_quantile(np.inf if df is None else df, 0.975), []
    for name, coef, half in zip(manifest["fit"]["names"], params, reach, strict=True):
        places = 3 - int(np.log10(half)) if 0 < half < 1 else 3
        said.append(
            f"{name}: {coef:.{places + 1}f}, with 95% interval [{coef - half:.{places}f}, "
            f"{coef + half:.{places}f}], without assuming sparsity and under "
            f"{stored['cov_type']} errors."
        )
    return said
