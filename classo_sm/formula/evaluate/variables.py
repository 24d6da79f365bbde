"""Evaluate a factor to numbers or to level codes, on the fit's rows or on new ones."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Bools, Ints
from ...exceptions import ClassoError, DataError, FormulaError, listing
from ..parse.expression import calls, placeholders
from ..parse.terms import Factor
from ..r_language.r_factors import if_hidden
from ..r_language.r_functions import label
from ..r_language.references import BaseLevel, Box, Named, reference
from ..r_language.scope import Scope
from ..table import Table, is_missing, spell, tidy, tidy_with_gaps
from . import whole_frame
from .running import Memory

_TIMES = ("date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period")
_MAKING_LABELS = "as.character(", "ifelse("  # text that was asked for, as in "1", "2" and "3+"
_NUMBER = re.compile(r"[-+−(<>]?[$€£]?\s?-?[.,]?\d[\d,.' \xa0]*([eE][-+]?\d+)?\s?[%$€£)]?")
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/. ])(\d\d?|[A-Za-z]{3})\3\d{2,4})([T ]\d.*)?"
)


class Recipe(NamedTuple):
    """All that is needed to evaluate a factor again on new rows."""

    factor: Factor
    levels: list[Any] | None  # as `level_key` gives them; None for numbers
    width: int  # how many levels, or numeric columns
    memory: Memory
    pooled: int | None = None  # if a row's value rests on the other rows too: a digest of the fit's
    fill: Sequence[float] = ()  # if gaps are filled: each column's mean, or one level's code
    mark_centre: float = 0.0  # what is subtracted from the mark of those gaps
    withheld: bool = False  # whether it came from a file that left out what it needs
    # These two are set by `disclosure`, and no file holds them.
    rare: Sequence[Any] = ()  # the levels that a file without the data hides
    public: Recipe | None = None  # what such a file holds in its place

    @property
    def is_curve(self) -> bool:
        """Whether its columns are those of our ``s(x)``."""
        last = self.memory[-1] if self.memory else None
        return bool(last and last.get("transform") == "s" and self.factor.text.startswith("s("))


@dataclass(frozen=True)
class Variable:
    """A factor's values on the rows of the fit."""

    recipe: Recipe
    values: np.ndarray  # (n,) level codes, or (n, width) numbers
    levels: list[Any] = field(default_factory=list)  # as the user has them; none for numbers
    contrast: Any = None
    reference: BaseLevel = BaseLevel()
    suffixes: Sequence[str] = ()  # for numeric columns that stand for levels
    gaps: int = 0  # the rows that were filled

    def starting_at(self, first: int) -> Variable:
        """Return the factor with another of its levels first."""
        order = dict.fromkeys([self.levels[first], *self.levels])
        codes, levels = _reorder(self.values, self.levels, order, "")
        recipe = self.recipe._replace(levels=list(map(level_key, levels)))
        return replace(self, recipe=recipe, values=codes, levels=levels)


def level_key(level: Any) -> Any:
    """Return a level as a value that JSON holds exactly, to be matched in new data."""
    if type(level) in (str, int, bool):
        return level
    if isinstance(level, np.bool_ | np.integer | np.floating):
        level = level.item()
    exact = isinstance(level, int) or (isinstance(level, float) and np.isfinite(level))
    return level if exact else str(level)


def categorise(values: pd.Series, name: str) -> tuple[Ints, list[Any]]:
    """Return codes and the levels that occur: sorted, or in a categorical's own order."""
    try:
        try:
            codes, levels = pd.factorize(values, sort=True)
        except TypeError:  # labels of types that cannot be compared
            codes, levels = pd.factorize(values)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise DataError(
            f"{name!r} holds lists or other values that cannot be labels. Convert it, or leave "
            f"it out, as in '. - {spell(name)}'."
        ) from error
    found = levels.tolist()
    if pd.api.types.infer_dtype(found).startswith("mixed"):
        _refuse_alike(found, name)
    return codes.astype(np.int64, copy=False), found


def _refuse_alike(levels: list[Any], name: str) -> None:
    printed: dict[str, Any] = {}
    for level in levels:
        if (other := printed.setdefault(str(level), level)) is not level:
            raise DataError(
                f"{name!r} has the labels {other!r} and {level!r}, which differ but print alike. "
                "If they are one, convert the column with .astype('string'); if not, rename one."
            )


@dataclass(frozen=True)
class Evaluator:
    """Evaluates factors on the complete rows of a table."""

    table: Table
    rows: Ints | None
    scope: Scope
    _prepared: dict[Factor, whole_frame.Prepared] = field(default_factory=dict)

    def on(self, rows: Ints | None) -> Evaluator:
        return replace(self, rows=rows)

    def needs(
        self, factors: Iterable[Factor], recipes: Mapping[Factor, Recipe] | None = None
    ) -> tuple[list[str], dict[str, Bools]]:
        """Return the columns that must be complete, and the rows that code leaves missing."""
        names: list[str] = []
        gaps = {}
        for factor in factors:
            if recipes and recipes[factor].withheld:
                raise DataError(
                    f"To predict, {factor.text!r} needs values that belong to a few rows or to one "
                    "cluster, and so are saved only with include_data=True."
                )
            if factor.is_column:
                names.append(factor.text)
                continue
            prepared = self._prepare(factor, recipes[factor].memory if recipes else None)
            names += prepared.reads.values()
            if prepared.gaps.any():
                gaps[factor.text] = prepared.gaps
        return list(dict.fromkeys(names)), gaps

    def condition(self, factor: Factor) -> Bools:
        """Return the rows of the whole table in which a condition holds."""
        values = self.table.series(factor.text) if factor.is_column else None
        if values is None:
            parts = self._prepare(factor, None, everything=True).run.columns
            values = next(iter(parts.values()), pd.DataFrame())
        if values.ndim != 1 or not values.dropna().astype(object).isin([0, 1]).all():
            raise FormulaError(
                f"subset={factor.text!r} is not true or false for each row. Write a condition, "
                "such as 'age > 30'."
            )
        return values.astype(object).isin([1]).to_numpy()

    def every_column(self, factor: Factor) -> list[Any]:
        """Return the labels of the columns that code gives on the whole table, with every level."""
        (found,) = self._prepare(factor, None, everything=True).run.columns.values()
        return list(found.columns)

    def learn(self, factor: Factor, *, labels: bool = False, dotted: bool = False) -> Variable:
        """Evaluate for a fit. With `labels`, values of any type are taken as levels."""
        variable = self._learn(factor, labels, dotted)
        if factor.is_column or not self._is_pooled(variable):
            return variable
        return replace(variable, recipe=variable.recipe._replace(pooled=self.digest(factor)))

    def _is_pooled(self, variable: Variable) -> bool:
        """Say whether a row's value rests on which other rows there are, but not on their order."""
        recipe, values = variable.recipe, variable.values
        expression = recipe.factor.parsed()
        nodes = (x for x in ast.walk(expression.tree) if isinstance(x, ast.Call))
        in_column = any(calls(x, "%in%") and placeholders(x.args[1]) for x in nodes)
        if not in_column and expression.is_safe(expression.resolve(self.scope, ()), self.scope):
            return False  # R's and patsy's functions remember what they learn
        rows = np.arange(self.table.size) if self.rows is None else self.rows
        frame = self.table.frame.iloc[:, list(map(self.table.position, recipe.factor.reads))]

        def same_on(some: Ints) -> bool:
            again = Evaluator(Table(frame.take(rows[some])), None, self.scope)
            try:
                return np.allclose(again.repeat(recipe), values[some], 1e-9, 1e-12 * np.ptp(values))
            except ClassoError:
                return False

        lowest = np.argsort(values.reshape(rows.size, -1)[:, 0], kind="stable")[
            : rows.size // 2 + 1
        ]
        return not same_on(np.sort(lowest[::2])) and same_on(np.arange(rows.size)[::-1])

    def digest(self, factor: Factor) -> int:
        """Return a number that stands for the set of rows that a factor reads."""
        columns = (tidy_with_gaps(self.table.series(name, self.rows)) for name in factor.reads)
        frame = pd.concat([x.reset_index(drop=True) for x in columns], axis=1)
        return int(pd.util.hash_pandas_object(frame, index=False).to_numpy().sum() >> np.uint64(11))

    def _learn(self, factor: Factor, labels: bool, dotted: bool) -> Variable:
        name = factor.text
        if not labels and factor.is_column and self.table.numeric[self.table.position(name)]:
            return Variable(Recipe(factor, None, 1, ()), self._column(name))
        values, box, memory = self._evaluate(factor, None)
        if not labels and box is None and _is_numeric(values):
            numbers = _numbers(values, name)
            recipe = Recipe(factor, None, numbers.shape[1], memory)
            named = getattr(values, "attrs", {}).get("levels") and values.ndim == 2
            return Variable(recipe, numbers, suffixes=list(values.columns) if named else ())
        codes, levels = categorise(_labels(values, name), name)
        if box is not None and box.levels is not None:
            codes, levels = _reorder(codes, levels, box.levels, name)
        if box is None and not labels and not name.startswith(_MAKING_LABELS):
            _refuse_doubtful(factor, values, codes, levels, dotted)
        chosen, contrast = BaseLevel(), None
        if box is not None:
            chosen = reference(box, levels, self._every_level(factor))
            contrast = None if isinstance(box.contrast, Named) else box.contrast
        recipe = Recipe(factor, list(map(level_key, levels)), len(levels), memory)
        variable = Variable(recipe, codes, levels, contrast, chosen)
        return variable.starting_at(chosen.first) if chosen.first else variable

    def _every_level(self, factor: Factor) -> list[Any]:
        """Return the levels in all the rows, if the factor is just a column's values."""
        name = factor.parsed().categorised
        if name is None or "levels" in factor.text:
            return []
        column = self.table.series(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return list(column.cat.categories)
        return categorise(column.dropna(), name)[1]

    def repeat(self, recipe: Recipe) -> np.ndarray:
        """Evaluate for new rows, as the fit did."""
        name = recipe.factor.text
        values, _, _ = self._evaluate(recipe.factor, recipe.memory)
        if recipe.levels is None:
            if not _is_numeric(values) and values.dtype != bool:
                raise DataError(f"{name!r} held numbers in the fit, but not in the new data.")
            numbers = _numbers(values, name)
            if numbers.shape[1] != recipe.width:
                raise DataError(f"{name!r} gave {recipe.width} columns in the fit, but not now.")
            return numbers
        codes, levels = categorise(_labels(values, name), name)
        known = {level: code for code, level in enumerate(recipe.levels)}
        as_text = name.startswith(_MAKING_LABELS) and isinstance(recipe.levels[0], str)
        keys = list(map(label if as_text else level_key, levels))
        if unseen := [repr(key) for key in keys if key not in known]:
            raise DataError(
                f"{name!r} has levels that the fit never saw: {listing(unseen)}. It knows "
                f"{listing([repr(level) for level in recipe.levels])}. Drop or recode those rows."
                + if_hidden(recipe.levels)
            )
        return np.array([known[key] for key in keys], dtype=np.int64)[codes]

    def refuse_pooled(self, recipes: Iterable[Recipe]) -> None:
        for recipe in recipes:
            if recipe.pooled is not None and recipe.pooled != self.digest(recipe.factor):
                raise DataError(
                    f"{recipe.factor.text!r} would be computed afresh from the new rows, as from "
                    "their own mean, and not as in the fit. Compute it as a column of both tables, "
                    "or use a transform that remembers the fit, such as center(), cut() or mean()."
                )

    def _column(self, name: str) -> np.ndarray:
        return self.table.numbers(name, self.rows)[:, None]

    def _prepare(
        self, factor: Factor, memory: Memory | None, everything: bool = False
    ) -> whole_frame.Prepared:
        if factor in self._prepared and not everything:
            return self._prepared[factor]
        expression = factor.parsed()
        namespace = expression.resolve(self.scope, self.table.names)
        for other, value in namespace.items() if memory is None else ():
            if isinstance(value, np.ndarray | pd.Series) and value.shape[:1] == (self.table.size,):
                raise FormulaError(
                    f"{other!r} in {factor.text!r} has a value for each row, but is not a column. "
                    "Add it to the data, so that it follows the rows that are dropped or predicted."
                )
        prepared = whole_frame.prepare(expression, namespace, self.table, memory, everything)
        return prepared if everything else self._prepared.setdefault(factor, prepared)

    def _evaluate(self, factor: Factor, memory: Memory | None) -> tuple[Any, Any, Memory]:
        """Return a tidy Series or a block of floats, any C() around it, and what was learnt."""
        name = factor.text
        if factor.is_column:
            return tidy(self.table.series(name, self.rows)), None, ()
        value, index, memory = self._prepare(factor, memory).finish(self.table, self.rows)
        box = value if isinstance(value, Box) else None
        value = value if box is None else box.data
        aligned = not isinstance(value, pd.Series | pd.DataFrame) or value.index.equals(index)
        if isinstance(value, pd.DataFrame) and aligned and value.attrs.get("levels"):
            return value, box, memory
        try:
            if not isinstance(value, pd.Series | pd.Categorical):
                value = np.asarray(value)
                value = value[:, 0] if value.shape[1:] == (1,) else value
            if not aligned or value.shape[:1] != (len(index),) or value.ndim > 2:
                raise ValueError("the rows differ")
            if value.ndim == 2:
                return value.astype(np.float64, casting="same_kind"), box, memory
        except (ValueError, TypeError) as error:
            raise whole_frame.not_by_row(name) from error
        value = pd.Series(value)
        _refuse_undefined(is_missing(value), name)
        return tidy(value), box, memory


def _is_numeric(values: Any) -> bool:
    if values.ndim == 2:
        return True
    if values.dtype == object:  # `tidy` leaves integers that are too large for int64
        return pd.api.types.infer_dtype(values) == "integer"
    return values.dtype.kind in "fi"


def _numbers(values: Any, name: str) -> np.ndarray:
    numbers = np.asfortranarray(values, dtype=np.float64).reshape(len(values), -1)
    _refuse_undefined(~np.isfinite(numbers).all(axis=1), name)
    return numbers


def _labels(values: Any, name: str) -> pd.Series:
    if values.ndim > 1:
        raise FormulaError(f"{name!r} has several columns, so it cannot be a set of labels.")
    return values


def _refuse_undefined(bad: Any, name: str) -> None:
    if bad.any():
        raise DataError(
            f"{name!r} is infinite or undefined (NaN) in {int(bad.sum()):,} of {len(bad):,} rows. "
            "Drop those rows, or use a transform that is defined for every value."
        )


def _reorder(codes: Ints, found: list[Any], wanted: Any, name: str) -> tuple[Ints, list[Any]]:
    """Put the levels that occur in the order of ``C(x, levels=wanted)``."""
    try:
        rank = {level: at for at, level in enumerate(wanted)}
    except TypeError:
        raise FormulaError(f"levels= must be a list of labels in {name!r}.") from None
    if others := [repr(level) for level in found if level not in rank]:
        raise DataError(f"{name!r} meets values outside its levels: {listing(others)}. Add them.")
    order = np.argsort([rank[level] for level in found])
    return np.argsort(order)[codes], [found[at] for at in order]


def _refuse_doubtful(
    factor: Factor, values: pd.Series, codes: Ints, levels: Sequence[Any], dotted: bool
) -> None:
    """Refuse to make a dummy of each value where that is unlikely to be what was meant."""
    name = factor.text
    code = factor.code
    ways = f"write '. - {code}' to leave it out, '. + C({code})'" if dotted else f"write C({code})"
    ways += " for one dummy per value"
    if values.dtype.kind == "c":
        raise DataError(f"{name!r} holds complex numbers. Convert it, or leave it out.")
    if not isinstance(values.dtype, pd.CategoricalDtype):
        sample = [levels[at] for at in codes[:: max(1, len(codes) // 500)]]
        kind = pd.api.types.infer_dtype(sample)
        if kind in _TIMES or _mostly(_DATE, sample):
            is_duration = kind.startswith("timedelta")
            number = f"as.numeric({code})" if is_duration else f"I(pd.to_datetime({code}).dt.year)"
            raise DataError(
                f"{name!r} holds dates or times. In the formula, {ways}, or make a number of "
                f"it, such as {number}."
            )
        if _mostly(_NUMBER, sample):
            odd = (level for level in levels if not re.fullmatch(r"-?[\d.]+", str(level)))
            raise DataError(
                f"{name!r} holds numbers stored as text, such as {next(odd, levels[0])!r}. "
                f"Convert the column with pd.to_numeric; or, in the formula, {ways}."
            )
    many = len(levels) > max(10, len(codes) / 2) or len(levels) == len(codes) >= 5
    if dotted and many:
        raise DataError(
            f"{name!r} has {len(levels):,} different values in {len(codes):,} rows, so it looks "
            f"like an identifier. In the formula, {ways}."
        )


def _mostly(pattern: re.Pattern[str], sample: list[Any]) -> bool:
    """Say whether most rows, or most distinct values, match."""
    texts = [str(value).strip()[:100] for value in sample]
    matching = {text for text in set(texts) if pattern.fullmatch(text)}
    rows = sum(text in matching for text in texts)
    return 2 * rows > len(texts) or 2 * len(matching) > len(set(texts))
