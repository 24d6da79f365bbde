"""Plan a model's matrices from its terms, and fill them."""

from __future__ import annotations

import ast
import itertools
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ...design import TargetTerm
from ...exceptions import DataError, FormulaError
from ..evaluate import filling
from ..evaluate.variables import Evaluator
from ..limits import too_large
from ..parse.roles import Roles
from ..parse.terms import Factor, Item, term_name
from .coding import Coded, Coder, Key, groups, level_name, lower_terms
from .layout import Block, Layout, filled, multiply, sparse_product, width
from .margins import main_effects

TermOrRun = Coded | np.ndarray  # a term, or the positions of a run of the dot's numeric columns

# Columns are kept sparse if they would hold this many values, and this few are other than zero.
_LARGE, _MOSTLY_ZEROS = 10_000_000, 0.1
_AT_ONCE = 8  # numeric columns that are dense together, on their way to being sparse
_ONE = np.ones((1, 1))  # the coding of every single-column term
_ONE.flags.writeable = False


class Matrix:
    """Collects columns without computing them, so that their number is known beforehand."""

    def __init__(self, coder: Coder, evaluator: Evaluator) -> None:
        self.size = 0
        self._coder, self._evaluator = coder, evaluator
        self._pieces: list[tuple[int, Ints | Block]] = []

    def add(self, piece: Ints | Block) -> None:
        """Append a block, or the data's numeric columns at some positions."""
        count = width(piece) if isinstance(piece, tuple) else len(piece)
        if count:
            self._pieces.append((self.size, piece))
            self.size += count

    def fill(self, rows: int) -> tuple[Floats, list[str], Layout]:
        try:
            out = np.empty((rows, self.size), order="F")
        except MemoryError:
            raise too_large(rows, self.size, "there is not that much memory") from None
        names, layout, positions = self._described()
        self._evaluator.table.copy_into(out, layout.copied_at, positions, self._evaluator.rows)
        multiply(out, layout.products(), self._values)
        return out, names, layout

    def fill_sparsely(self, rows: int) -> tuple[Any, list[str], Layout]:
        parts = []
        for _, piece in self._pieces:
            if isinstance(piece, tuple):
                parts.append(sparse_product(piece, self._values, rows))
                continue
            for first in range(0, len(piece), _AT_ONCE):
                run = piece[first : first + _AT_ONCE]
                out = np.empty((rows, len(run)), order="F")
                self._evaluator.table.copy_into(out, np.arange(len(run)), run, self._evaluator.rows)
                parts.append(sparse.csr_matrix(out.T).T)
        return sparse.hstack(parts, format="csc"), *self._described()[:2]

    def sparse_size(self, rows: int) -> int | None:
        """Return the values in each row, if the matrix is large and mostly levels' zeros."""
        if rows * self.size < _LARGE:
            return None
        values, pieces = self._values, (piece for _, piece in self._pieces)
        count = sum(filled(x, values) if isinstance(x, tuple) else len(x) for x in pieces)
        return count if count < _MOSTLY_ZEROS * self.size else None

    @cached_property
    def _values(self) -> dict[Factor, np.ndarray]:
        return {factor: variable.values for factor, variable in self._coder.variables.items()}

    def _described(self) -> tuple[list[str], Layout, Ints]:
        """Return the names, the layout, and the copied columns' positions in the data."""
        table = self._evaluator.table
        names: list[str] = []
        copied: list[str] = []
        runs, places = [np.empty(0, dtype=np.int64)], [np.empty(0, dtype=np.int64)]
        blocks, starts = [], []
        for start, piece in self._pieces:
            if isinstance(piece, tuple):
                names += self._coder.names(piece)
                blocks.append(piece)
                starts.append(start)
            else:
                run = table.names_at(piece)
                names += run
                copied += run
                runs.append(piece)
                places.append(np.arange(start, start + len(piece)))
        at = np.concatenate(places)
        layout = Layout(self.size, copied, at, blocks, np.array(starts, dtype=np.int64))
        return names, layout, np.concatenate(runs)


class Blueprint:
    """The three matrices of a design, not yet filled, and its target terms."""

    def __init__(
        self, roles: Roles, evaluator: Evaluator, coder: Coder, scan: bool, censored: bool
    ) -> None:
        """A ``censored`` outcome's baseline holds the intercept, so that is never a target."""
        self._table, self._scan = evaluator.table, scan
        self.coder = coder
        self.columns, self.unpenalised, self.instruments = (
            Matrix(coder, evaluator) for _ in range(3)
        )
        self.terms: list[TargetTerm] = []

        self._seen: dict[Key, str] = {coder.key([roles.response]): "the outcome"}
        always = _coded(self._describe(roles.always, "in always="))
        targets = self._describe(roles.targets, "a target")
        margins = main_effects(roles, _coded(targets), evaluator) if roles.margins else []
        if roles.curves.dot_is_curved:  # these stand for the dot's own columns
            roles.curves.curved.update(factor for (factor,) in margins)
        controls = self._describe([*margins, *roles.controls], "a control")
        instruments = _coded(self._describe(roles.instruments, "in instruments="))
        self._targets = _coded(targets)

        has_constant = roles.intercept or bool(roles.absorb) or censored
        given: set[Key] = {frozenset()} if has_constant else set()
        for term in roles.absorb:
            labels = [_identity(factor, roles, True) for factor in term]
            for size in range(1, min(len(labels), 8) + 1):
                given.update(map(frozenset, itertools.combinations(labels, size)))
        coder.share_out(given, [*always, *self._targets], _coded(controls))
        self.baselines = coder.baselines([*always, *self._targets, *_coded(controls)])
        coder.share_out(given, [*(coder.describe(x.term) for x in always), *instruments], [])

        self._spans: dict[Coded, Ints] = {}  # each term's columns
        plain_ols = not roles.has_bar and not scan
        if has_constant and not roles.absorb:
            if reported := plain_ols and not censored:
                self.terms.append(TargetTerm("Intercept", ("Intercept",), np.arange(1), _ONE, 0))
            (self.columns if reported else self.unpenalised).add(())
        self._add_targets(_statsmodels_order(targets, coder) if plain_ols else targets)
        self.first_written = term_name(self._targets[0].term) if self._targets else ""
        for entry in controls:
            start = self.columns.size
            if (run := self._run(entry)) is not None:
                self.columns.add(run)
            elif isinstance(entry, Coded):
                for block in coder.control(entry, has_constant):
                    self.columns.add(block)
            if isinstance(entry, Coded):
                self._spans[entry] = np.arange(start, self.columns.size)
        if roles.has_bar and not scan:
            # An exogenous target must stay equal to its instrument, and so keeps its controls.
            self._mark_margins([] if instruments else _coded(controls))
        same = {coded.key: coded for coded in self._targets}  # an exogenous target keeps its names
        instruments = [same.get(coded.key, coded) for coded in instruments]
        for matrix, terms in ((self.unpenalised, always), (self.instruments, instruments)):
            for coded in terms:
                run = self._run(coded)
                for piece in coder.contrasts(coded) if run is None else [run]:
                    matrix.add(piece)

    def _describe(self, items: Sequence[Item], role: str) -> list[TermOrRun]:
        """Drop second spellings of a term, and refuse a term that has two roles."""
        entries: list[TermOrRun] = []
        keys = set()
        for item in items:
            if not isinstance(item, tuple):
                entries.append(item)
                continue
            coded = self.coder.describe(item, role == "a target")
            other = self._seen.setdefault(coded.key, role)
            if other != role and (other, role) != ("a target", "in instruments="):
                sides = (other, role) == ("a target", "a control")
                where = "on both sides of '|'" if sides else f"both {other} and {role}"
                raise FormulaError(f"{term_name(item)!r} is {where}. Keep it in one place.")
            if coded.key not in keys:
                keys.add(coded.key)
                entries.append(coded)
        return entries

    def _run(self, entry: TermOrRun) -> Ints | None:
        """Return the positions in the data, if the entry needs only to be copied."""
        if not isinstance(entry, Coded):
            return entry
        if entry.term[0] in self.coder.variables:
            return None
        return np.array([self._table.position(entry.term[0].text)])

    def _add_targets(self, targets: Sequence[TermOrRun]) -> None:
        leaders = groups(self._targets)
        numbers: dict[Coded, int] = {}
        fresh = itertools.count(len(self.terms))
        for entry in targets:
            group = None
            if isinstance(entry, Coded):
                if leaders[entry] not in numbers:
                    numbers[leaders[entry]] = next(fresh)
                group = numbers[leaders[entry]]
            start = self.columns.size
            if (run := self._run(entry)) is not None:
                self.columns.add(run)
                bases = np.arange(start, self.columns.size)[:, None]
                self.terms += [
                    TargetTerm(name, (name,), basis, _ONE, next(fresh) if group is None else group)
                    for name, basis in zip(self._table.names_at(run), bases, strict=True)
                ]
            elif isinstance(entry, Coded) and group is not None:
                self.terms.append(self._target(entry, start, group))
                self.columns.add(self.coder.basis(entry))
            if isinstance(entry, Coded):
                self._spans[entry] = np.arange(start, self.columns.size)
        if not self.terms:
            raise FormulaError("The formula has no targets. Name at least one, as in 'y ~ x | .'.")
        names = [name for term in self.terms for name in term.names]
        if len(set(names)) < len(names):
            name = Counter(names).most_common(1)[0][0]
            raise DataError(f"Two targets would both be named {name!r}. Rename a column or level.")

    def _mark_margins(self, controls: Sequence[Coded]) -> None:
        """An interaction with no margin among the targets stays as a scan would fit it."""
        places = {int(term.basis[0]): j for j, term in enumerate(self.terms)}
        for coded in self._targets:
            if lower := lower_terms(coded, self._targets):
                margins = [self._spans[x] for x in lower + lower_terms(coded, controls)]
                j = places[int(self._spans[coded][0])]
                self.terms[j] = replace(self.terms[j], margins=np.concatenate(margins))

    def _target(self, coded: Coded, start: int, group: int) -> TargetTerm:
        coder, name = self.coder, term_name(coded.term)
        basis, blocks = coder.basis(coded), coder.contrasts(coded)
        for factor in () if self._scan else coded.categorical:
            if len(levels := coder.variables[factor].levels) == 1:
                raise DataError(
                    f"The target {name!r} has no effect to estimate: {factor.text!r} is "
                    f"{levels[0]!r} in every row used. Remove it, or use data in which it varies."
                )
        if not sum(map(width, blocks)):
            if not self._scan:
                raise FormulaError(
                    f"The target {name!r} has no columns of its own: the absorbed effects or "
                    "other terms contain it. Keep it in one place."
                )
            blocks = [basis]
        size = width(basis)
        coding = _ONE if size == 1 and not coded.categorical else coder.coding(coded, blocks)
        names = tuple(name for block in blocks for name in coder.names(block))
        levels = coder.variables[coded.term[0]].levels if len(coded.term) == 1 else []
        labels = tuple(map(level_name, levels))
        is_curve = len(coded.term) == 1 and coder.variables[coded.term[0]].recipe.is_curve
        columns = np.arange(start, start + size)
        return TargetTerm(name, names, columns, coding, group, labels, is_curve)


def evaluate(roles: Roles, evaluator: Evaluator, centred_marks: bool) -> Coder:
    """Evaluate every factor but the numeric columns that are merely copied."""
    table = evaluator.table
    factors: dict[Factor, None] = {}
    for term in roles.terms():
        first = term[0]
        copied = len(term) == 1 and first.is_column and first.label == first.text
        if first in roles.filled or not (copied and table.numeric[table.position(first.text)]):
            factors.update(dict.fromkeys(term))
    by_name = roles.by_name
    variables = {
        x: filling.learn(evaluator, x, x not in by_name, centred_marks)
        if x in roles.filled
        else evaluator.learn(x, dotted=x not in by_name)
        for x in factors
    }
    identities = {
        factor: _identity(factor, roles, bool(variable.levels))
        for factor, variable in variables.items()
    }
    identities.setdefault(roles.response, _identity(roles.response, roles, False))
    return Coder(variables, identities)


def _identity(factor: Factor, roles: Roles, categorical: bool) -> Hashable:
    """Return what is the same for all the spellings of a factor."""
    if factor.is_column:
        return ("levels", factor.text) if categorical else factor
    expression = roles.expressions[factor]
    if expression.categorised is not None:
        return "levels", expression.categorised
    return "code", ast.dump(expression.tree), factor.reads


def _coded(entries: Sequence[TermOrRun]) -> list[Coded]:
    return [entry for entry in entries if isinstance(entry, Coded)]


def _statsmodels_order(entries: Sequence[TermOrRun], coder: Coder) -> list[TermOrRun]:
    """Gather terms by their numeric factors, those with none first; then sort by degree."""
    buckets: dict[Hashable, list[TermOrRun]] = {frozenset(): []}
    for at, entry in enumerate(entries):
        numeric = entry.key - coder.key(entry.categorical) if isinstance(entry, Coded) else at
        buckets.setdefault(numeric, []).append(entry)
    return [
        entry
        for bucket in buckets.values()
        for entry in sorted(bucket, key=lambda entry: len(getattr(entry, "term", ())))
    ]
