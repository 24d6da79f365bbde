"""Check that what a file holds is what its records declare, and that the parts agree.

A file that passes prints, tests and predicts without a raw error. Each failure is a
`ValueError` that names the part, which the reader reports as damage.
"""

from __future__ import annotations

import collections.abc
import dataclasses
import types
from collections.abc import Callable, Iterable, Sized
from functools import cache
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from .._typing import Bools, Floats, Ints
from ..core.covariances import COVARIANCES
from ..core.families import FAMILIES
from ..exceptions import OptionError
from ..fitting.options import Options, checked_option
from ..formula.encoder import Encoder
from ..formula.layout import Layout, width
from ..formula.variables import Recipe
from ..records import (
    AverageRecord,
    Checks,
    FitRecord,
    MarginsRecord,
    NetworkRecord,
    Rows,
    ScanRecord,
    Setup,
)

T = TypeVar("T")

_KINDS = {Floats: "f", Ints: "iu", Bools: "b"}
_ESTIMANDS = ("", "ate", "att", "overlap", "late", "latt", "lato")
_hints: Callable[[type], dict[str, Any]] = cache(get_type_hints)


def require(holds: object, part: str) -> None:
    if not holds:
        raise ValueError(f"{part} is not as it was saved")


def conforms(value: Any, hint: Any) -> bool:
    """Whether a value has the annotated type, all the way down."""
    kind, within = get_origin(hint) or hint, get_args(hint)
    if hint is Any:
        return True
    if hint in _KINDS:
        return isinstance(value, np.ndarray) and value.dtype.kind in _KINDS[hint]
    if kind in (Union, types.UnionType):
        return any(conforms(value, one) for one in within)
    if kind in (int, float):
        whole = type(value) is int and (kind is int or abs(value) < 2**63)
        return whole or (kind is float and isinstance(value, float))
    if not isinstance(value, kind) or (isinstance(value, str) and kind is not str):
        return False
    if isinstance(value, collections.abc.Mapping):
        return all(conforms(k, within[0]) and conforms(x, within[1]) for k, x in value.items())
    if within:
        return all(conforms(item, within[0]) for item in value)
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        typed(value)
    return True


def typed(record: T, *skipped: str) -> T:
    for name, hint in _hints(type(record)).items():
        require(name in skipped or conforms(getattr(record, name), hint), repr(name))
    return record


def _shaped(record: Any, **shapes: tuple[int, ...]) -> None:
    """A part may be absent, or be one number for all. An extent of -1 is free."""
    for name, wanted in shapes.items():
        if isinstance(value := getattr(record, name), Sized):
            found = value.shape if isinstance(value, np.ndarray) else (len(value),)
            agree = (want in (-1, size) for want, size in zip(wanted, found, strict=False))
            require(len(found) == len(wanted) and all(agree), f"the size of {name!r}")


def _among(positions: Ints, size: int, part: str) -> None:
    require(((positions >= 0) & (positions < size)).all(), repr(part))


def _setup(setup: Setup) -> None:
    require(setup.nobs > 0 and min(setup.dropped, setup.seed) >= 0, "a count in 'setup'")
    require(setup.cov_type in COVARIANCES, "'cov_type'")
    require(setup.estimand in _ESTIMANDS, "'estimand'")
    _shaped(setup, cluster_counts=(len(setup.cluster_names),))


def fit(record: FitRecord, encoder: Encoder, checks: Checks) -> None:
    _setup(typed(record).setup)
    d, p, k = len(record.names), len(record.column_names), len(record.unpenalised_names)
    require(len(set(record.names)) == d == sum(term.size for term in record.terms) > 0, "'names'")
    _shaped(record, params=(d,), cov=(d, d), history=(-1, d), first_stage=(d,), df=(d,))
    _shaped(record, withheld=(d,), weak_set=(d, 2), array_targets=(d,))
    _shaped(record, coef=(p,), unpenalised=(k,), basis=(-1,), selected=(-1,))
    require(len(record.history) and not (np.diag(record.cov) < 0).any(), "'history' or 'cov'")
    require(record.df_resid > 0 and record.df_inference > 0 and not record.scale < 0, "a count")
    for support in record.supports:
        _shaped(support, scales=(d,), total=(d, d), fitted=(d, d), root=(-1, d * (d + 1) // 2))
        require(support.most > 0 and np.isfinite(support.total + support.fitted).all(), "a support")
    if test := record.ratio_test:
        _shaped(test, terms=(5, -1))
        require(0 <= test.position < d and test.terms.size and test.scale > 0, "'ratio_test'")
    _among(record.basis, p, "basis")
    _among(record.selected, p, "selected")
    for term in record.terms:
        require(term.size > 0 and (term.coding is None) == (not term.levels), "a term")
        _shaped(term, coding=(len(term.levels), term.size))
    timed = FAMILIES[record.setup.family].timed
    require(timed == (record.baselines is not None) == (record.events is not None), "'baselines'")
    require(all(x.ndim == 2 and len(x) == 2 for x in record.baselines or ()), "'baselines'")

    _shaped(record, follow_up=(len(record.baselines or ()),))

    typed(checks)
    require(all(len(column) == d for column in checks.table.values()), "the diagnostics")

    _encoder(encoder)
    require(encoder.columns.size <= p, "the number of columns")
    if not record.setup.estimand:
        require(encoder.unpenalised.size == k, "the number of unpenalised columns")
        levels = [(len(effect.cells),) for effect in encoder.absorbed]
        require([x.shape for x in record.effects] == levels, "'effects'")
        strata = max(levels[0][0], 1) if levels else 1
        require(record.baselines is None or len(record.baselines) == strata, "'baselines'")


def _encoder(encoder: Encoder) -> None:
    typed(encoder.clusters)
    require(conforms(encoder.offsets, dict[str, str | None]), "'offsets'")
    require(encoder.offsets.keys() <= {"offset", "exposure"}, "'offsets'")
    require(conforms(list(encoder.scope.lost), list[str]), "'scope'")
    _recipes([*encoder.recipes.values(), *encoder.offset_terms])
    for effect in encoder.absorbed:
        _recipes(effect.recipes)
        _shaped(typed(effect, "recipes"), cells=(-1, len(effect.recipes)))
        for codes, recipe in zip(effect.cells.T, effect.recipes, strict=True):
            _among(codes, len(recipe.levels or ()), "cells")
    for layout in (encoder.columns, encoder.unpenalised):
        _layout(typed(layout), encoder)


def _recipes(recipes: Iterable[Recipe]) -> None:
    for recipe in recipes:
        factor, levels = typed(recipe, "memory").factor, recipe.levels
        require(
            recipe.width > 0 and (not factor.is_column or factor.reads == (factor.text,)),
            "a factor",
        )
        require(levels is None or len(set(levels)) == len(levels) == recipe.width, "'levels'")
        require(all(x is None or isinstance(x, dict) for x in recipe.memory), "'memory'")


def _layout(layout: Layout, encoder: Encoder) -> None:
    """Each column comes from exactly one copy or block."""
    _shaped(layout, copied_at=(len(layout.copied),), starts=(len(layout.blocks),))
    for part in (part for block in layout.blocks for part in block):
        whole = encoder.recipes[part.factor]
        coded = part.first + part.width if part.matrix is None else len(part.matrix)
        require(part.first in (0, 1) and part.width >= 0 and coded == whole.width, "a block")
        require(whole.levels or (part.first == 0 and part.matrix is None), "a block")
        _shaped(part, matrix=(-1, part.width))
    spans = [(at, 1) for at in layout.copied_at.tolist()]
    spans += zip(layout.starts.tolist(), map(width, layout.blocks), strict=True)
    end = 0
    for start, size in sorted(spans):
        require(start == end, "the order of the columns")
        end += size
    require(end == layout.size, "the number of columns")


def options(record: Options) -> None:
    """Those that name columns are checked against the data, when a refit needs them."""
    try:
        for name in _hints(Options).keys() - {"family", "instrumented"}:
            checked_option(name, getattr(record, name))
    except OptionError as error:
        raise ValueError(str(error)) from None
    typed(record, "family")
    given = record.instruments is not None
    require(given == record.instrumented and given >= record.select_instruments, "'instruments'")
    keywords = dict(record.cov_kwds)
    require(conforms(keywords.pop("kernel", []), collections.abc.Sequence[float]), "'kernel'")
    require(conforms(keywords, dict[str, bool | int]), "'cov_kwds'")


def margins(record: MarginsRecord) -> None:
    count = (len(typed(record).names),)
    _shaped(record, params=count, bse=count, df=count)


def rows(record: Rows, fitted: FitRecord) -> None:
    n = (fitted.setup.nobs,)
    _shaped(typed(record), index=n, resid=n, fitted=n, linear=n)
    _shaped(record, target_resid=(*n, len(fitted.names)))


def average(record: AverageRecord, fitted: FitRecord) -> None:
    d, controls = len(fitted.names), len(typed(record).controls)
    _shaped(record, arms=(d + 1,), log_ratios=(2, d), histograms=(d, 2, -1))
    _shaped(record, imbalance=(d, 2, controls), means=(2, 2 * d))


def scan(record: ScanRecord, correlation_root: Floats, notes: list[str]) -> None:
    _setup(typed(record).setup)
    d = (len(record.names),)
    _shaped(record, params=d, bse=d, df=d, reasons=d, cautions=d)
    _shaped(record, dense=d)
    require(len(set(record.names)) == d[0], "'names'")
    require(conforms(notes, list[str]), "'notes'")
    require(conforms(correlation_root, Floats) and correlation_root.ndim == 2, "the correlations")
    tested = ~np.isnan(record.params)
    require(correlation_root.shape[1] == tested.sum() or not tested.any(), "the correlations")


def network(record: NetworkRecord) -> None:
    count = len(typed(record).names)
    require(len(set(record.names)) == count > 1, "'names'")
    pairs = (count * (count - 1) // 2,)
    _shaped(record, correlations=pairs, errors=pairs)
