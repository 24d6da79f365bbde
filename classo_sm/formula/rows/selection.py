"""Choose the rows of a fit."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...exceptions import DataError, listing
from ..table import Table, is_missing, spell
from .vectors import Vector, numbers, refuse_two_readings, spread

_MANY_ROWS = 0.1  # the share of rows that the dot may cost unless that is asked for
_FILL = "in a randomised trial, pass missing='indicator' to fill them and mark the gaps; "


class Given(NamedTuple):
    """The options that have a value for each row."""

    subset: Bools
    weights: Vector | None
    offset: Vector | None
    exposure: Vector | None
    clusters: list[Vector]
    strata: Vector | None = None


def refuse_infinite(table: Table, suspects: Ints, rows: Ints | None) -> None:
    names = [x for x in table.names_at(suspects) if np.isinf(table.numbers(x, rows)).any()]
    if names:
        raise DataError(
            f"There are infinite values in {listing([repr(name) for name in names])}. Drop "
            "those rows, or mark them as missing: data.replace([np.inf, -np.inf], np.nan)."
        )


class Selection(NamedTuple):
    kept: Bools
    rows: Ints | None  # the positions kept; None if all are
    clusters: Sequence[Vector]  # each with a label for every row
    notes: list[str]


def subset_notes(subset: Bools) -> list[str]:
    return [f"subset= keeps {subset.sum():,} of {subset.size:,} rows."] * (not subset.all())


def select_rows(
    table: Table,
    named: Iterable[str],
    dotted: Ints,
    terms: Mapping[str, Bools],
    given: Given,
    missing: str | None,
    dot_is_controls: bool,
) -> Selection:
    """Keep the subset's rows that are complete, and have some weight.

    ``terms`` gives, for code that sees the whole table, the rows that it leaves missing.
    """
    if not table.size:
        raise DataError("The data have no rows.")
    if not given.subset.any():
        raise DataError("subset= keeps no row. Check its condition.")
    positions = np.array(sorted(map(table.position, named)), dtype=np.int64)
    gone, counts, infinite = table.gaps(positions, given.subset)
    dotted = np.setdiff1d(dotted, positions, True)
    dot_gone, dot_counts, dot_infinite = table.gaps(dotted, given.subset)
    weights, outside = given.weights, ~given.subset
    vectors = [x for x in (given.offset, given.exposure, weights) if x is not None]
    for name, holes in (*terms.items(), *((x.name, is_missing(x.values)) for x in vectors)):
        gone |= holes
        counts[name] = int((holes & given.subset).sum())
    gone |= outside
    complete = ~(gone | dot_gone)
    clusters = [spread(vector, complete) for vector in given.clusters]
    labels = [*clusters, given.strata] if given.strata else clusters
    unlabelled = np.zeros(table.size, dtype=bool)
    for vector in labels:
        unlabelled |= (holes := is_missing(vector.values))
        counts[vector.name] = int(holes.sum())
    kept = complete & ~unlabelled
    if missing == "raise" and not (kept | outside).all():
        raise DataError(
            f"Values are missing in {_worst(counts | dot_counts)}. Fill them in, or pass "
            "missing='drop' to leave those rows out."
        )
    if not kept.any():
        raise DataError(
            f"No row is complete. Values are missing in {_worst(counts | dot_counts)}. Fill "
            "them in, as missing='indicator' does in a trial; or leave those columns out, as "
            "in '. - name'."
        )
    notes = subset_notes(given.subset)
    for vector in (*vectors, *labels):
        refuse_two_readings(vector, complete)
    usable = ~(gone | unlabelled)
    if weights is not None:
        usable &= weights.values.to_numpy(object, na_value=0) != 0
    if missing != "drop" and (lost := (usable & ~kept).sum()) > _MANY_ROWS * usable.sum():
        costs = table.gaps(dotted, usable)[1]
        worst = min(table.origins([max(costs, key=costs.__getitem__)]))
        raise DataError(
            f"Missing values in the columns of '.' would cost {lost:,} of {usable.sum():,} rows. "
            f"The worst are {_worst(costs)}. Leave those out, as in "
            f"'. - {spell(worst)}'; impute them, and join the fits "
            f"with classo.pool; {_FILL * dot_is_controls}or pass missing='drop' (--missing drop) "
            "to lose the rows."
        )
    if weights is not None:
        at = np.flatnonzero(kept)
        weightless = at[numbers(weights, at, "weights") == 0]
        kept[weightless] = False
        if not kept.any():
            raise DataError("Every weight is zero. Some rows need a positive weight.")
        if count := len(weightless):
            notes.append(f"Left out {count:,} row{'s' * (count > 1)} with zero weight.")
    rows = None if kept.all() else np.flatnonzero(kept)
    refuse_infinite(table, np.concatenate([infinite, dot_infinite]), rows)
    return Selection(kept, rows, clusters, notes)


def separated(
    y: Floats, factors: Sequence[Ints], edges: Sequence[float]
) -> tuple[Bools, list[Ints]]:
    """Mark the rows that some level's effect fits perfectly, at once or when others are gone.

    Return also, for each factor's levels, the step at which each was set aside, or 0 if it never
    was. The step is negative where the outcome is 0.
    """
    lost = np.zeros(y.size, bool)
    steps = [np.zeros(codes.max() + 1, np.int64) for codes in factors]
    counter = itertools.count(1)
    while True:
        before = lost.sum()
        for (codes, own), edge in itertools.product(zip(factors, steps, strict=True), edges):
            found = ~lost & (np.bincount(codes, ~lost & (y != edge))[codes] == 0)
            own[codes[found]] = next(counter) if edge else -next(counter)
            lost |= found
        if lost.sum() == before:
            return lost, steps


def without_separated(selection: Selection, lost: Bools, outcome: str) -> Selection:
    if lost.all():
        raise DataError(
            f"The absorbed effects predict {outcome!r} perfectly in every row. Absorb coarser ones."
        )
    kept = selection.kept.copy()
    kept[np.flatnonzero(kept)[lost]] = False
    note = (
        f"Dropped {lost.sum():,} row(s) whose absorbed effect separates them: {outcome!r} never "
        "varies in their level, so they say nothing of the targets."
    )
    return selection._replace(kept=kept, rows=np.flatnonzero(kept), notes=[*selection.notes, note])


def _worst(counts: dict[str, int]) -> str:
    names = sorted((name for name in counts if counts[name]), key=lambda name: -counts[name])
    return listing([f"{name!r} ({counts[name]:,})" for name in names])
