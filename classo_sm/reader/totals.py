"""Find the rows that sum up other rows."""

from __future__ import annotations

import re

import numpy as np

from .._typing import Bools, Floats, Ints
from ..exceptions import DataError, listing
from .grid import Grid, Sheet, TextColumn
from .numbers import spell
from .reading import Reading, hint

_PLACES = 5  # the first cells of a row, one of which may call it a total
_COLUMNS = 8  # the first numbers in a row, which may show it
_GROUPS = 50  # the earlier subtotals from which a sum may start
_SUM = r"(grand |sub[- ]?)?total[es]?|(zwischen)?sum(me|a)?|(ins)?gesamt|totaal"
# A total, whatever else it might be; a label that may be one, as "North Total"; a statistic.
_SURE = re.compile(rf"(?i)({_SUM})\s*:?|(.*\W)?(sub[- ]?|grand )total\b.*")
_MAYBE = re.compile(rf"(?i)\b({_SUM}|mean|average)\b")
_STATISTIC = re.compile(r"(?i)(n|count|median|s\.?d\.?|st\w*\.? ?dev\w*\.?|(min|max)(imum)?)\s*:?")


def summaries(grid: Grid, sheet: Sheet, numeric: set[int], reading: Reading) -> Bools:
    """Mark the rows that are surely totals or means, and refuse any that may be."""
    size = grid.lines.size
    found, doubtful = np.zeros(size, bool), np.zeros(size, bool)
    if reading.totals == "keep":
        return found
    texts = {j: x for j, x in enumerate(grid.columns[:_PLACES]) if isinstance(x, TextColumn)}
    labels = [
        (j, label, np.flatnonzero(cells.codes == code))
        for j, cells in texts.items()
        if _MAYBE.search("\n".join(cells.distinct))
        for code, label in enumerate(cells.distinct)
        if _MAYBE.search(label)
    ]
    sums = _Sums(grid, numeric, np.unique([size, *(at for *_, rows in labels for at in rows)])[:-1])
    for j, label, rows in labels:
        sure, last = bool(_SURE.fullmatch(label)), rows[0] == size - 1
        if j in numeric or all(sums.share(at) > (0 if sure else 0.5) for at in rows.tolist()):
            found[rows] = True
        elif sure or last:
            doubtful[rows] = True
    if size > 4 and not labels and sums.share(size - 1, least=2) == 1:
        found[-1] = True
    # A footer may go on to other statistics.
    named = [x.each(_STATISTIC.fullmatch) for x in texts.values() if found.any()]
    footer = np.logical_and.accumulate(np.any([found, doubtful, *named], axis=0)[::-1])[::-1]
    found |= footer & (footer & found).any()
    if reading.totals is None and (doubtful & ~found).any():
        shown = [reading.show(sheet.row(line)) for line in grid.lines[doubtful & ~found][:4]]
        raise DataError(
            f"{listing(shown, 3)} may hold totals, though not the sums of the rows above. To leave "
            f"such rows out, {hint('totals', 'skip')}; if they are data, {hint('totals', 'keep')}."
        )
    return found | doubtful


class _Sums:
    """Running sums of the first columns of numbers, without the labelled rows."""

    def __init__(self, grid: Grid, numeric: set[int], labelled: Ints) -> None:
        self._columns = [grid.columns[j] for j in sorted(numeric)[:_COLUMNS]]
        self._labelled = labelled
        self._running: dict[int, list[tuple[Floats, Floats, Floats]]] = {}

    def _of(self, j: int) -> list[tuple[Floats, Floats, Floats]]:
        """Return the values, their sums and their counts, under each decimal mark."""
        if j not in self._running:
            column, self._running[j] = self._columns[j], []
            for x in _readings(column) if isinstance(column, TextColumn) else [column]:
                counted = np.isfinite(x)
                counted[self._labelled] = False
                sums = np.cumsum(np.append(0, np.where(counted, x, 0)))
                self._running[j].append((x, sums, np.cumsum(np.append(0, counted))))
        return self._running[j]

    @np.errstate(over="ignore", invalid="ignore")  # a sum that overflows matches nothing
    def share(self, at: int, least: int = 0) -> float:
        """Return the share of a row's numbers that are sums, or for a labelled row means.

        With ``least``, that many must be sums of several rows, and the first miss ends the search.
        """
        starts = np.append(0, self._labelled[self._labelled < at][-_GROUPS:])
        hits = []
        for j in range(len(self._columns)):
            fits = []
            for x, sums, counts in (one for one in self._of(j) if np.nan_to_num(one[0][at])):
                total, count = sums[at] - sums[starts], np.maximum(counts[at] - counts[starts], 1)
                is_sum = np.isclose(total, x[at], 1e-4, 0).any()
                is_mean = np.isclose(total / count, x[at], 5e-3, 0).any()
                fits.append(is_sum and np.count_nonzero(x[:at]) > 1 if least else is_sum or is_mean)
            hits += [any(fits)] * bool(fits)
            if least and not all(hits):
                break
        return float(np.mean(hits)) if len(hits) >= max(least, 1) else 0.0


def _readings(cells: TextColumn) -> list[Floats]:
    marks = ".," if "," in "".join(cells.distinct) else "."
    spelled = ([spell(x, mark, None) or "nan" for x in cells.distinct] for mark in marks)
    return [np.array(one, float)[cells.codes] for one in spelled]
