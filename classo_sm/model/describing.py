"""Record what was fitted: the options, and what became of the rows and columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.covariances import Covariance
from ..core.methods import Settings
from ..core.methods.dense.allowance import FreeColumns
from ..design import Design, TargetTerm
from ..exceptions import listing
from ..options.options import Options, function_name
from ..results.controls_entry import ControlsEntry
from ..results.records import Setup, without_levels
from .model import Model


def setup(
    formula: str,
    design: Design,
    options: Options,
    settings: Settings,
    covariance: Covariance,
    **own: Any,
) -> Setup:
    """Return what was fitted.

    ``own`` has the notes, the penalty and sigma; and may replace more.
    """
    usual: dict[str, Any] = {
        "kind": function_name(options.family.name, options.instrumented),
        "method": settings.method.name,
    }
    return Setup(
        family=options.family.name,
        instrumented=options.instrumented,
        formula=formula,
        endog_name=design.endog_name,
        tuning=settings.tuning.name if settings.method.penalised else "none",
        penalty_type=settings.penalty_type,
        cov_type=covariance.name,
        use_t=covariance.use_t,
        seed=settings.seed,
        nobs=design.endog.size,
        dropped=design.dropped,
        weighted=design.weights is not None,
        cluster_names=[x.name for x in design.clusters] if covariance.clusters else [],
        cluster_counts=[int(codes.max()) + 1 for codes in covariance.clusters],
        outcome_notes=outcome_notes(design),
        asked=question(design, options),
        **usual | own,
    )


def controls_entry(
    free: FreeColumns, offered: int, assumes_sparsity: bool, in_outcome_model: int | None
) -> ControlsEntry:
    """Return how the controls entered a fit that has the dense weights."""
    return ControlsEntry(
        offered=offered,
        free=offered if free.is_every_control else min(free.controls, offered),
        factors=0 if free.is_every_control else free.factors,
        assumes_sparsity=assumes_sparsity,
        in_outcome_model=in_outcome_model,
    )


def question(design: Design, options: Options) -> dict[str, list[str]]:
    """Return what settles the question, beside the formula. No file holds a subset's condition."""
    found = {
        "reference levels": list(design.baselines),
        "instruments": without_levels(design.instrument_names),
        "selection of instruments": ["selected" if options.select_instruments else "all"],
        "declaration of a trial": [str(options.randomized)] if options.randomized else [],
        "use of subset=": [] if options.subset is None else ["a subset"],
    }
    for name in ("weights", "offset", "exposure", "sampling_strata", "time", "panel", "ties"):
        if (value := getattr(options, name)) is None:
            found[f"{name}="] = []
        else:
            found[f"{name}="] = ["".join(value.split()) if isinstance(value, str) else "values"]
    return found


def of_regression(
    model: Model,
    settings: Settings,
    covariance: Covariance,
    terms: Sequence[TargetTerm],
    *,
    penalty: float,
    sigma: float,
    first: list[str],
    last: list[str],
) -> Setup:
    """Return its setup. ``first`` are the notes that must not be buried under those on the data."""
    design = model.design
    options = model.options
    method = settings.method
    errors = covariance.sentence(options.family, [grouping.name for grouping in design.clusters])
    errors += _of_effects(design, covariance)
    if method.penalised and penalty > 0 and options.clusters is not None:
        errors += of_penalties(design, settings)
    notes = [errors, *first, *method.caveats, *_data(model, terms), *design.notes, *last]
    own = {"penalty": float(penalty), "sigma": float(sigma), "matched": model.matched}
    return setup(model.source.formula, design, options, settings, covariance, notes=notes, **own)


def _of_effects(design: Design, covariance: Covariance) -> str:
    """Say how the default differs from the covariance type of its name."""
    is_jackknife = covariance.robust and not covariance.strata
    if covariance.effects_by_root and is_jackknife and design.absorbed and design.times is None:
        return " The absorbed effects' leverage counts as in HC2."
    return ""


def of_penalties(design: Design, settings: Settings) -> str:
    if (
        not design.clusters
        or settings.prognostic
        or design.clusters[0].size == design.endog.size
        or settings.penalty is not None
    ):
        return ""
    if settings.counts_clusters:
        return " The penalties count clusters, and not rows."
    return f" Under tuning={settings.tuning.name!r} the penalties count rows, and not clusters."


def of_design(design: Design, options: Options) -> list[str]:
    """Say what `_data` says of a regression, for a model that has no one standardised problem."""
    said = _outcome_and_instruments(design)
    if always := [name for name in design.unpenalised_names if name != "Intercept"]:
        said.append(f"Always included: {listing(always)}.")
    return said + _weights(design, options)


def _levels(design: Design) -> list[str]:
    if not design.endog_levels:
        return []
    (zero, one), other = design.endog_levels, design.endog_reversed
    reverse = f" For the reverse, write {other} as the outcome." * bool(other)
    return [f"{design.endog_name} is 1 for {one!r}, and 0 for {zero!r}.{reverse}"]


def outcome_notes(design: Design) -> list[str]:
    """Return which of a text outcome's levels is 1. For a boolean, that goes without saying."""
    return _levels(design) if design.endog_reversed else []


def _outcome_and_instruments(design: Design) -> list[str]:
    said = _levels(design)
    if design.instrument_names:
        said.append(f"Instruments: {listing(design.instrument_names, 10)}.")
    return said


def _weights(design: Design, options: Options) -> list[str]:
    by = f" by {options.weights}" if isinstance(options.weights, str) else ""
    return [] if design.weights is None else [f"Rows are weighted{by}."]


def _data(model: Model, terms: Sequence[TargetTerm]) -> list[str]:
    design = model.design
    problem = model.problem
    said = _outcome_and_instruments(model.design)
    dropped = [design.unpenalised_names[j] for j in problem.unpenalised.dropped]
    unlisted = {"Intercept", *dropped}
    if always := [name for name in design.unpenalised_names if name not in unlisted]:
        said.append(f"Always included: {listing(always)}.")
    if dropped:
        said.append(
            f"Left out of always= as constant, absorbed or collinear ({len(dropped):,}): "
            f"{listing(dropped)}."
        )
    if model.matched:
        said.append("Each set has one case, so the likelihood is conditional on that.")
    elif design.times is not None:
        said.append(f"Tied events follow {model.options.ties.capitalize()}'s rule.")
    if design.absorbed:
        effects = ", ".join(f"{effect.name} ({effect.size:,} levels)" for effect in design.absorbed)
        said.append(f"{model.options.family.effects_label}: {effects}.")
    said += _weights(design, model.options)
    if design.offset is not None:
        said.append("The linear predictor has an offset or exposure.")
        if model.options.exposure is None and not problem.family.linear:
            name = model.options.offset
            name = repr(name) if isinstance(name, str) else "given"
            said += problem.family.offset_doubts(design.endog, design.offset, name)
    idle = np.isinf(problem.penalty_factor)
    for term in terms:
        idle[term.basis] = False
    idle[design.found] = idle[design.spare] = False  # the user wrote none of these
    constant = problem.original < 0
    spent = " or used up" if always or design.absorbed else ""
    for chosen, why in ((idle & constant, f"constant{spent}"), (idle & ~constant, "duplicates")):
        if chosen.any():
            names = [design.column_names[j] for j in np.flatnonzero(chosen).tolist()]
            said.append(f"Controls left out as {why} ({len(names):,}): {listing(names)}.")
    return said
