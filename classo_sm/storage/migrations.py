"""Bring the manifest of an older file up to the present format, in place."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Floats
from ..core.covariances.effective import t_quantile
from ..core.covariances.independent import HC1, Nonrobust
from ..core.families import FAMILIES
from ..core.methods.constrained import Constrained, Dense
from ..options.options import LINEAR, function_name
from .old_formulas import pin_formula, pin_subscripts
from .values import Arrays, Packer, unpack


def upgrade(manifest: dict[str, Any], arrays: Arrays) -> Arrays:
    """Return the file's arrays, with any that the new manifest needs."""
    version, kind, packer = manifest["version"], manifest["type"], Packer("migrated")
    if version < 3 and kind in ("fit", "scan"):
        _state_defaults(manifest)
        if kind == "fit":
            manifest["fit"]["dense"] = manifest["setup"]["method"] == Dense.name
            manifest["checks"]["notes"] += _second_intervals(manifest, arrays)
    if version < 4 and kind in ("fit", "scan", "average"):
        stored = manifest["scan" if kind == "scan" else "fit"]
        df = _degrees_of_freedom(stored, manifest["setup"]["use_t"], arrays)
        stored["df"] = packer.value(df)
        if kind == "fit" and manifest.get("margins") is None and manifest["data"] is None:
            manifest["margins"] = _margins(stored, df, arrays, packer)
    if version < 5 and kind != "network":
        pin_formula(manifest, arrays)
    if version < 6:
        manifest["results"] = kind if kind == "network" else _name_the_model(manifest)
    if version < 7:
        pin_subscripts(manifest)
    return {**arrays, **packer.arrays}


def _name_the_model(manifest: dict[str, Any]) -> str:
    """Return the kind of results, and state what was left to be read from other keys."""
    setup, families = manifest["setup"], {x.function: x for x in FAMILIES.values()}
    family = families.get(setup["kind"], LINEAR)
    start, local = f"{setup['endog_name']} is 1 for ", setup.get("estimand", "").startswith("l")
    said = [x for x in setup["notes"] if x.startswith(start)]
    setup["outcome_notes"] = [x for x in said if x != f"{start}'True', and 0 for 'False'."]
    setup["family"] = family.name
    setup["instrumented"] = local or setup["kind"] == function_name(family.name, True)
    if manifest["data"] is not None:
        manifest["data"]["options"]["family"] = family.name
    if manifest["type"] != "fit":
        return manifest["type"]
    if setup.get("matched"):
        return "matched"
    if setup["instrumented"] or family.censored:
        return setup["kind"]
    return "linear" if family.linear else "ratio" if family.ratio_label else "likelihood"


def _degrees_of_freedom(stored: dict[str, Any], use_t: bool, arrays: Arrays) -> Floats:
    """Return each estimate's.

    Each estimate's own were stored only if some of them differed from the usual.
    """
    if (own := unpack(stored.get("reduced_df"), arrays)) is not None:
        return own
    usual = unpack(stored["df_inference"], arrays) if use_t else np.inf
    return np.full(len(stored["names"]), usual, float)


def _margins(fit: dict[str, Any], df: Floats, arrays: Arrays, packer: Packer) -> dict[str, Any]:
    """Return the derivatives along each column, which are all that such a file had."""
    params, cov, slopes = (unpack(fit[key], arrays) for key in ("params", "cov", "margins"))
    params, bse = (params, np.sqrt(np.diag(cov).clip(0))) if slopes is None else slopes
    found = {"params": params, "bse": bse, "df": df if fit["converged"] else df * np.nan}
    kept = np.array(fit["names"]) != "Intercept"
    return {
        "names": [name for name in fit["names"] if name != "Intercept"],
        "notes": ["This file has no data, so each is taken with the other columns held fixed."],
        **{key: packer.value(values[kept]) for key, values in found.items()},
    }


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
