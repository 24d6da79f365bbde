"""Tests of groups of a scan's terms, and the tables that hold them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..docstrings import documented, examples
from ..exceptions import FormulaError, OptionError, did_you_mean, listing, warn
from ..options import vocabulary
from ..options.checking import choice
from ..results.estimates import PVALUE_ADJUSTMENTS, adjust_pvalues
from ..results.printing import rounding
from ..results.printing.tables import PrintedFrame, noted
from . import plots
from .analysis import Scan
from .groups import GroupFinding, copies, findings, smallest

_IN_WORDS = ["members", "reason", "caution"]  # too long for a printed table
_NAMED = 3  # members, in a group's label


@dataclass(frozen=True, repr=False)
class GroupTest:
    """Whether any member matters, from `ScanResults.group_test`.

    Attributes
    ----------
    pvalue : float
    members : list of str
        Those named, and their duplicates.
    strongest : str
        The member with most evidence. It may only be standing in for another.
    """

    pvalue: float
    members: list[str]
    strongest: str

    def __repr__(self) -> str:
        found = f"p = {rounding.pvalue(self.pvalue, 4)}, strongest {self.strongest!r}"
        return f"Group of {len(self.members):,}: {found if self.strongest else 'not tested'}"


class GroupTable(PrintedFrame):
    """A data frame with a row for each group, from `ScanResults.group_test`.

    Its columns are ``n_members``, ``pvalue``, ``adjusted``, ``strongest`` and ``untested``, and
    those that are not printed: ``working_set``, ``reason`` and ``caution``.
    """

    def _printed(self) -> pd.DataFrame:
        frame = super()._printed().drop(columns=_IN_WORDS)
        return frame.assign(adjusted=[rounding.pvalue(p, 4) for p in self["adjusted"]])

    def __repr__(self) -> str:
        return "\n".join(self._notes) if self.empty else super().__repr__()


class ClusterTable(GroupTable):
    """The smallest groups that are significant, from `ScanResults.cluster_test`."""

    _metadata = ["_notes", "_tree"]
    _tree: tuple[Floats, list[str], list[tuple[int, ...]]]

    @documented(examples.SCAN)
    def plot(self, ax: Any = None) -> Any:
        """Return a figure of the tree, with those groups marked.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which its ``savefig`` writes to a file.

        Examples
        --------
        >>> figure = res.cluster_test().plot()
        """
        return plots.tree(*self._tree, ax)


def _label(members: Sequence[str]) -> str:
    rest = len(members) - _NAMED
    return ", ".join(members[:_NAMED]) + f" and {rest:,} more" * (rest > 0)


def _names(scan: Scan, group: Iterable[int]) -> list[str]:
    return [scan.model.design.terms[j].name for j in sorted(group)]


def _rows(
    members: Mapping[Any, list[str]], found: Sequence[GroupFinding], adjusted: Any
) -> pd.DataFrame:
    """Build the table, and warn of what its printed columns do not show."""
    index = pd.Index(list(members), name="group", tupleize_cols=False)
    frame = pd.DataFrame(list(found), index, list(GroupFinding._fields)).astype({"pvalue": float})
    frame.insert(0, "n_members", list(map(len, members.values())))
    frame.insert(2, "adjusted", np.asarray(adjusted, float))
    frame["members"] = list(members.values())
    for column, what in ("reason", "have members that were not tested"), ("caution", "need care"):
        if (said := frame[column][frame[column] != ""]).size:
            names = listing([repr(name) for name in said.index])
            warn(f"{said.size:,} group(s) {what}: {names}. {said.iloc[0]}")
    return frame


def _positions(
    scan: Scan, sets: Mapping[Any, Any], copies: list[list[int]]
) -> dict[Any, list[int]]:
    """Return each group's distinct terms, then their duplicates."""
    terms = scan.model.design.terms
    same = {name: x for x in copies for j in x for name in (terms[j].name, *terms[j].names)}
    found = {}
    for key, names in sets.items():
        names = list(names) if np.iterable(names) and not isinstance(names, str) else [names]
        if not names:
            raise OptionError(f"The group {key!r} is empty. Name at least one column.")
        for name in (x for x in names if not isinstance(x, str) or x not in same):
            raise FormulaError(
                f"{name!r}, of the group {key!r}, was not scanned.{did_you_mean(str(name), same)} "
                "Leave it out of the group."
            )
        found[key] = sorted({j for name in names for j in same[name]})
    return found


def group_test(scan: Scan, groups: Any, adjust: str) -> GroupTest | GroupTable:
    adjust = choice("adjust", adjust, PVALUE_ADJUSTMENTS, vocabulary.ADJUSTMENTS)
    same = copies(scan.model)
    alone = not (groups is None or isinstance(groups, Mapping))
    if groups is None:
        sets = {_label(_names(scan, group)): group for group in same}
    else:
        sets = _positions(scan, {"given": groups} if alone else groups, same)
    firsts = {group[0] for group in same}
    found = findings(scan, [[j for j in group if j in firsts] for group in sets.values()])
    adjusted = adjust_pvalues(np.array([one.pvalue for one in found]), adjust)
    tested = ~np.isnan(adjusted)
    frame = _rows({key: _names(scan, group) for key, group in sets.items()}, found, adjusted)
    if alone:
        return GroupTest(found[0].pvalue, frame["members"].iloc[0], found[0].strongest)
    return noted(GroupTable(frame), [f"Adjusted by {adjust!r} for {tested.sum():,} group(s)."])


def cluster_test(scan: Scan, alpha: float) -> ClusterTable:
    tree, leaves, found = smallest(scan, alpha)
    nodes = sorted(found, key=lambda node: (found[node][1], node))
    members = [_names(scan, (j for leaf in node for j in leaves[leaf])) for node in nodes]
    judged = [found[node][0] for node in nodes]
    adjusted = [found[node][1] for node in nodes]
    table = ClusterTable(_rows({_label(x): x for x in members}, judged, adjusted))
    table._tree = tree, [_label(_names(scan, leaf)) for leaf in leaves], nodes
    held = f"The family-wise error of the whole tree is held at {alpha:g}."
    return noted(table, [held if nodes else f"No group is significant at {alpha:g}."])
