"""Decide which columns stand for each term, and name them.

As in patsy, a term spans one *piece* for each subset of its categorical factors (times all its
numeric ones), and is coded with just the pieces that no earlier term has claimed. Unlike in
patsy, it matters whether a target or a control claimed a piece.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from patsy.contrasts import code_contrast_matrix

from ..._typing import Floats
from ...exceptions import FormulaError, listing
from ..evaluate.variables import Variable
from ..limits import MAX_CONTRASTED, MAX_CROSSED
from ..parse.terms import Factor, Term, term_name
from .layout import Block, Part, width

Key = frozenset[Hashable]  # a term or a piece, whatever the order and spelling of its factors
Subterm = dict[Factor, bool]  # the categorical factors present, and whether each has all levels


@dataclass(eq=False)
class Coded:
    """A term, and its share of the model."""

    term: Term
    key: Key
    categorical: Term
    is_target: bool = False
    subterms: list[Subterm] = field(default_factory=list)
    margins: list[Coded] = field(default_factory=list)  # targets that claimed one of its pieces


def level_name(level: object) -> str:
    return str(level) if isinstance(level, str) else repr(level)


class Coder:
    """Codes the terms of one model."""

    def __init__(
        self, variables: Mapping[Factor, Variable], identities: Mapping[Factor, Hashable]
    ) -> None:
        self.variables = variables  # lacks numeric columns that only stand alone
        self.identities = identities  # shared by `g`, `C(g)` and `C(g, Sum)`
        self._categorical = {factor for factor, variable in variables.items() if variable.levels}
        self._parts: dict[tuple[Factor, bool | None], Part] = {}
        self._labels: dict[int, list[str]] = {}  # by the id of a part in `_parts`

    def key(self, factors: Iterable[Factor]) -> Key:
        return frozenset([self.identities.get(factor, factor) for factor in factors])

    def describe(self, term: Term, is_target: bool = False) -> Coded:
        key = self.key(term)
        if len(key) < len(term):
            term = tuple({self.key([factor]): factor for factor in term}.values())
        categorical = tuple([factor for factor in term if factor in self._categorical])
        if len(categorical) > MAX_CROSSED:
            raise FormulaError(
                f"{term_name(term)!r} crosses more than {MAX_CROSSED} categorical factors. "
                "Combine them into one column."
            )
        return Coded(term, key, categorical, is_target)

    def share_out(
        self, given: Iterable[Key], free: Sequence[Coded], controls: Sequence[Coded]
    ) -> None:
        """Set the subterms and margins of unpenalised terms, and then of the controls.

        Lower degrees claim first. A control goes before a target only if it is a margin of that
        target, so that `g:x | x` estimates differences but `0 + g | h` gives `g` every level.
        """
        owners: dict[Key, Coded | None] = dict.fromkeys(given)
        waiting = {control.key: control for control in controls}
        for coded in sorted(free, key=lambda coded: len(coded.term)):
            if coded.is_target:
                for _, piece in self._pieces(coded):
                    if piece in waiting:
                        self._claim(waiting.pop(piece), owners)
            self._claim(coded, owners)
        for coded in sorted(waiting.values(), key=lambda coded: len(coded.term)):
            self._claim(coded, owners)

    def _pieces(self, coded: Coded) -> list[tuple[Term, Key]]:
        if not coded.categorical:
            return [((), coded.key)]
        numeric = coded.key - self.key(coded.categorical)
        return [
            (subset, numeric | self.key(subset))
            for size in range(len(coded.categorical) + 1)
            for subset in itertools.combinations(coded.categorical, size)
        ]

    def _claim(self, coded: Coded, owners: dict[Key, Coded | None]) -> None:
        subterms = []
        for subset, piece in self._pieces(coded):
            owner = owners.setdefault(piece, coded)
            if owner is coded:
                subterms.append(dict.fromkeys(subset, False))
            elif owner is not None and owner.is_target:
                coded.margins.append(owner)
        while _merge_one(subterms):
            pass
        coded.subterms = subterms

    def basis(self, coded: Coded) -> Block:
        """Return the block with an indicator for every level."""
        return tuple([self._part(factor, None) for factor in coded.term])

    def contrasts(self, coded: Coded) -> list[Block]:
        """Return the blocks that patsy would build."""
        for factor in coded.categorical if coded.is_target or coded.margins else ():
            refusal = self.variables[factor].reference.refusal
            if refusal and any(subterm.get(factor) is False for subterm in coded.subterms):
                raise FormulaError(f"In {factor.text!r}, {refusal}.")
        return [
            tuple(
                self._part(factor, subterm.get(factor))
                for factor in coded.term
                if factor in subterm or factor not in coded.categorical
            )
            for subterm in coded.subterms
        ]

    def baselines(self, terms: Iterable[Coded]) -> list[str]:
        """Return the levels that the targets' coefficients are measured against.

        That is a reference level; or for contrasts that have none, such as Sum, every level.
        """
        coding = (x for coded in terms if coded.is_target or coded.margins for x in coded.subterms)
        found: set[str] = set()
        for factor in (x for subterm in coding for x, full in subterm.items() if not full):
            levels, matrix = self.variables[factor].levels, self._part(factor, False).matrix
            at = [0] if matrix is None else np.flatnonzero(~matrix.any(axis=1)).tolist()
            named = [levels[k] for k in at] or levels
            found |= {f"{factor.label}[{level_name(x)}]" for x in named}
        return sorted(found)

    def control(self, coded: Coded, has_constant: bool) -> list[Block]:
        if coded.margins:  # with every level, it would reproduce the target
            return self.contrasts(coded)
        block = self.basis(coded)
        if has_constant and coded.categorical and len(block) == 1 and block[0].width == 2:
            return [(self._part(coded.term[0], False),)]
        return [block]

    def coding(self, coded: Coded, blocks: Sequence[Block]) -> Floats:
        """Return the matrix that turns the term's basis into these blocks."""
        basis = self.basis(coded)
        _check_contrasted(term_name(coded.term), width(basis))
        matrices = []
        for block in blocks:
            parts = {part.factor: part for part in block}
            factors: list[np.ndarray] = []
            for whole in reversed(basis):
                part = parts.get(whole.factor)
                if part is None:
                    factors.append(np.ones((whole.width, 1)))
                else:
                    identity = np.eye(whole.width)[:, part.first :]
                    factors.append(identity if part.matrix is None else part.matrix)
            matrices.append(reduce(np.kron, factors))
        return np.hstack(matrices)

    def names(self, block: Block) -> list[str]:
        if not block:
            return ["Intercept"]
        labels = [self._labels[id(part)] for part in reversed(block)]
        return [":".join(names[::-1]) for names in itertools.product(*labels)]

    def _part(self, factor: Factor, full: bool | None) -> Part:
        """Return a factor's contrasts, full or reduced; with None, its indicators or numbers."""
        if (factor, full) not in self._parts:
            part, suffixes = _code(self.variables[factor], full)
            self._parts[factor, full] = part
            self._labels[id(part)] = [factor.label + suffix for suffix in suffixes]
        return self._parts[factor, full]


def _code(variable: Variable, full: bool | None) -> tuple[Part, list[str]]:
    factor, size, levels = variable.recipe.factor, variable.recipe.width, variable.levels
    if not levels:
        suffixes = [f"[{at}]" * (at != "") for at in variable.suffixes or range(size)]
        return Part(factor, size), suffixes if size != 1 or variable.suffixes else [""]
    if full is None or variable.contrast is None or size == 1:
        first, mark = (1, "T.") if full is False else (0, "")
        suffixes = [f"[{mark}{level_name(level)}]" for level in levels[first:]]
        return Part(factor, size - first, first), suffixes
    _check_contrasted(factor.text, size)
    try:
        contrast = code_contrast_matrix(full, levels, variable.contrast)
        matrix = np.array(contrast.matrix, dtype=np.float64)
        if len(matrix) != size or not np.isfinite(matrix).all():
            raise ValueError("it needs a row of finite numbers for each level")
    except Exception as error:
        raise FormulaError(
            f"Cannot apply the contrast in {factor.text!r}: {error}. The levels in the rows "
            f"used are {listing([repr(level) for level in levels])}."
        ) from error
    return Part(factor, matrix.shape[1], 0, matrix), list(contrast.column_suffixes)


def _merge_one(subterms: list[Subterm]) -> bool:
    """Join two subterms that differ by one factor, giving that factor all its levels."""
    for at, short in enumerate(subterms):
        for long in subterms[at + 1 :]:
            if len(long) == len(short) + 1 and short.items() <= long.items():
                long.update(dict.fromkeys(long.keys() - short.keys(), True))
                del subterms[at]
                return True
    return False


def _check_contrasted(name: str, size: int) -> None:
    if size > MAX_CONTRASTED:
        raise FormulaError(
            f"{name!r} has {size:,} levels, and the limit for a target or a chosen contrast is "
            f"{MAX_CONTRASTED:,}. Make it a plain control, or pass it as absorb=."
        )


def lower_terms(coded: Coded, terms: Iterable[Coded]) -> list[Coded]:
    """Return the terms that another origin for a number would mix into this interaction."""
    if len(coded.term) in (1, len(coded.categorical)):
        return []
    return [other for other in terms if other.key < coded.key]


def groups(targets: Sequence[Coded]) -> dict[Coded, Coded]:
    """Map each target to one that stands for all those that a change of coding mixes."""
    parents = {coded: coded for coded in targets}

    def root(coded: Coded) -> Coded:
        while parents[coded] is not coded:
            coded = parents[coded]
        return coded

    for coded in targets:
        for margin in (*coded.margins, *lower_terms(coded, targets)):
            parents[root(coded)] = root(margin)
    return {coded: root(coded) for coded in targets}
