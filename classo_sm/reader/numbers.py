"""Read numbers in either decimal style, with their signs and units."""

from __future__ import annotations

import re
from collections.abc import Collection
from functools import cache

_PLAIN = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|[iI]nf(?:inity)?)", re.ASCII)
_ASCII = str.maketrans("０１２３４５６７８９．，－＋−–\xa0\u202f\u2009’", "0123456789.,-+--   '")
_UNIT = re.compile(r" ?[$€£¥%] ?")
_NEGATIVE = re.compile(r"\(([^-+]+)\)|([^-+]+)-")


@cache
def _pattern(decimal: str, thousands: str | None) -> re.Pattern[str]:
    marks = thousands or " '" + ("," if decimal == "." else ".")
    groups = [rf"[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+" for mark in marks]
    if "," in marks:
        groups.append(r"[1-9]\d?(?:,\d\d)+,\d{3}")  # Lakhs and crores.
    return re.compile(
        rf"([-+]?)(?=[.,]?\d)({'|'.join(groups)}|\d*)([{decimal}]\d*)?([eE][-+]?\d+)?", re.ASCII
    )


def is_plain(cell: str, decimal: str) -> bool:
    """Tell whether a cell is a number with no unit and no mark but the decimal one."""
    other = "," if decimal == "." else "."
    return other not in cell and _PLAIN.fullmatch(cell.replace(",", ".")) is not None


def spell(cell: str, decimal: str, thousands: str | None) -> str | None:
    """Return a cell as Python would write the number, or None if it is not one."""
    if (decimal == "." or "." not in cell) and _PLAIN.fullmatch(cell):
        return cell
    text = _UNIT.sub("", cell.translate(_ASCII), count=1)
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    match = _pattern(decimal, thousands).fullmatch(text)
    if match is None or ("%" in cell and match[4]):
        return None
    sign, whole, fraction, exponent = match.groups("")
    exponent = "e-2" if "%" in cell else exponent
    return sign + re.sub(r"\D", "", whole) + fraction.replace(",", ".") + exponent


def spell_all(cells: Collection[str], decimal: str, thousands: str | None) -> dict[str, str] | None:
    """Spell every cell, or return None if one is not a number or their units differ."""
    if (decimal == "." or "." not in "".join(cells)) and all(map(_PLAIN.fullmatch, cells)):
        return dict(zip(cells, cells, strict=True))
    spelled = {}
    for cell in cells:
        if (number := spell(cell, decimal, thousands)) is None:
            return None
        spelled[cell] = number
    units = re.findall(r"[$€£¥%]", "".join(cells))
    if len(set(units)) > 1 or ("%" in units and len(units) < len(cells)):
        return None
    return spelled


def is_decorated(cell: str) -> bool:
    """Tell whether a number has a unit or an accountant's minus."""
    return cell[-1] in ")-" or _UNIT.search(cell) is not None
