"""Check that fits answer one question, and make one record of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any

import numpy as np

from .._typing import Floats
from ..ate.results import AverageResults
from ..design import FOUND
from ..exceptions import DataError, listing, span
from ..model.notes import named
from ..results.contents import Described
from ..results.controls_entry import sentence
from ..results.records import Checks, Inference, without_levels
from ..results.results import Results
from ..results.stacks import Stack, all_columns, all_entries, without_figures
from . import rubin
from .derived import PooledArms, pooled_arms
from .rubin import PooledRecord


@dataclass(frozen=True, kw_only=True)
class SavedPool:
    fit: PooledRecord
    checks: Checks
    described: Described
    absorbed: list[list[str]]
    ratio_label: str | None
    log_ratios: Annotated[Floats | None, 3, "d"]  # over their errors and degrees of freedom
    arms: PooledArms | None = None


def _question(fit: Results) -> dict[str, Any]:
    """Return what the fits must share. Their rows may differ, and so may the controls' levels."""
    record, setup = fit._record, fit._setup
    found = {
        "model": fit._described.model,
        "formula": "".join(setup.formula.split()),
        "targets": record.names,
        "outcome's levels": setup.outcome_notes,
        "estimand": setup.estimand,
        "method": setup.method,
        "tuning": setup.tuning,
        "use of weights": setup.weighted,
        "covariance type": setup.cov_type,
        "clusters": list(setup.cluster_names),
        "absorbed effects": fit._absorbed,
        "controls": without_levels(x for x in record.column_names if not x.startswith(FOUND)),
        "unpenalised controls": without_levels(record.unpenalised_names),
        **setup.asked,
    }
    part = fit._parts[0] if isinstance(fit, Stack) else fit
    if isinstance(part, AverageResults):
        found["trim="] = part._saved.average.trim
    held = part._solved or getattr(part._saved, "data", None)
    if held and isinstance(subset := held.options.subset, str):
        found["subset="] = "".join(subset.split())
    return found


def _difference(first: Any, other: Any) -> str:
    """Return two answers in words. Of two lists, only what the other lacks is shown."""
    if isinstance(first, list) and set(map(repr, first)) != set(map(repr, other)):
        ours, theirs = set(map(repr, first)), set(map(repr, other))
        return " against ".join(
            listing(sorted(x)) or "none" for x in (ours - theirs, theirs - ours)
        )
    return f"{first!r} against {other!r}"


def refuse_mismatch(fits: Sequence[Results]) -> None:
    known: dict[str, tuple[int, Any]] = {}  # each answer, and the first fit that states it
    for k, fit in enumerate(fits, 1):
        if not (fit.converged and np.isfinite(fit._record.params).all()):
            raise DataError(
                f"Fit {k} did not converge, or has no estimate. Mend it as its summary says: "
                "leaving it out would bias the pool."
            )
        for what, own in _question(fit).items():
            j, first = known.setdefault(what, (k, own))
            if own != first:
                raise DataError(
                    f"Fits {j} and {k} differ in their {what}: {_difference(first, own)}. Fit one "
                    "model, with the same options and reference levels, to each imputed table."
                )


def _gathered(notes: Sequence[Sequence[str]]) -> list[str]:
    """Return each fit's notes, with those that differ only in their figures given once."""
    alike: dict[str, list[str]] = {}
    for own in notes:
        for note in own:
            alike.setdefault(without_figures(note), []).append(note)
    return [
        x[0] if x.count(x[0]) == len(notes) else f"In {len(x)} of the fits, as in one: {x[0]}"
        for x in alike.values()
    ]


def _record(fits: Sequence[Results]) -> PooledRecord:
    records = [fit._record for fit in fits]
    fewest = min(records, key=lambda x: x.df.min()).condensed()
    estimates, within = np.array([x.params for x in records]), np.mean([x.cov for x in records], 0)
    cov = rubin.total(estimates, within)
    complete = np.where(np.isinf(fewest.df), fewest.df_inference, fewest.df)
    share = rubin.missing_share(np.diag(within), np.diag(cov))
    withheld = np.any([(x.df == 0) | x.without_wald for x in records], 0)
    notes = [f"Rubin's rules join {len(fits)} fits, with Barnard and Rubin's degrees of freedom."]
    if len(rows := {x.setup.nobs for x in records}) > 1:
        notes.append(
            f"The fits have {span(rows, ',')} rows. The counts above are those of the one with "
            "the fewest degrees of freedom."
        )
    notes += _gathered([x.setup.notes for x in records])
    columns, basis, selected = all_columns(records)
    pooled = replace(
        fewest,
        setup=replace(fewest.setup, use_t=True, notes=notes),
        params=estimates.mean(axis=0),
        cov=cov,
        df=rubin.degrees_of_freedom(share, complete, len(fits) - 1),
        column_names=columns,
        basis=basis,
        selected=selected,
        dense=all(x.dense for x in records),
        entries=all_entries(records),
        ratio_test=None,
        more_ratio_tests=(),
        withheld=withheld,
    )
    return PooledRecord(
        **{x.name: getattr(pooled, x.name) for x in fields(Inference)},
        estimates=estimates,
        within=within,
        complete_df=complete,
        offered_counts=[x.offered for x in records],
        selected_counts=[x.selected.size for x in records],
    )


def cautions(record: PooledRecord) -> list[str]:
    """Return the notes that are warnings too."""
    said = []
    if (untested := record.table_df == 0).any():
        said.append(
            f"A fit has no Wald test of {named(record.names, untested)}, so the pool has none: its "
            "instruments are weak, or too few rows carry it. See each fit's summary."
        )
    if (record.estimates == record.estimates[0]).all():
        said.append("The fits are identical: nothing in them was imputed, or only once.")
    return said


def _log_ratios(fits: Sequence[Results], record: PooledRecord) -> tuple[str | None, Floats | None]:
    found = [x for fit in fits if (x := fit._log_ratios)]
    if len(found) < len(fits):
        return None, None
    logs, errors = np.array([[x._params, x._bse] for _, x in found]).swapaxes(0, 1)
    pooled = rubin.each(logs, errors, record.complete_df[None])
    pooled[2] = np.where(record.table_df > 0, pooled[2], 0.0)
    return found[0][0], pooled


def joined(fits: Sequence[Results]) -> SavedPool:
    record = _record(fits)
    label, logs = _log_ratios(fits, record)
    between = record.estimates.std(axis=0, ddof=1)
    table = {"fmi": record.fmi, "within_sd": np.sqrt(np.diag(record.within)), "between_sd": between}
    table["monte_carlo_error"] = between / np.sqrt(len(fits))
    weakest = max(fits, key=lambda fit: fit.assumes_sparsity)
    checks = Checks(
        table={name: values.tolist() for name, values in table.items()},
        notes=cautions(record) + _gathered([fit._checks.notes for fit in fits]),
        assumption=sentence(record.entries) if record.entries else weakest._checks.assumption,
    )
    return SavedPool(
        fit=record,
        checks=checks,
        described=fits[0]._described,
        absorbed=fits[0]._absorbed,
        ratio_label=label,
        log_ratios=logs,
        arms=pooled_arms(fits),
    )
