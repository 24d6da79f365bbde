"""The options of one reading, what it reports, and the cells that have a meaning of their own."""

from __future__ import annotations

import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from ..exceptions import DataError, OptionError, did_you_mean, listing
from .grid import Row

# Markers of a missing value. Only the first two kinds count in a column of text.
MISSING = frozenset({"NA", "N/A", "n/a", "NaN", "nan", "<NA>", "NULL"})
ERRORS = frozenset(
    {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#ERROR!"}
)
PLACEHOLDERS = frozenset({".", "..", "-", "--", "–", "—", "?", "na", "n.a.", "null", "None"})
REAL_NA = "NA\ufeff"  # among text a level, which `tidy` gives back as it was written
MARKERS = MISSING | ERRORS | PLACEHOLDERS | {REAL_NA}

_NUMBER_LIKE = re.compile(r"[-+−($€£¥]{0,3}[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?[-)%$€£¥]?")
APPLIES = {
    "text": ("sep", "decimal", "thousands", "encoding", "header", "na_values", "totals"),
    "Excel": ("decimal", "thousands", "header", "sheet", "na_values", "totals"),
    "R": ("sheet", "encoding"),
    "SPSS": ("encoding",),
    "SAS": ("encoding",),
}
_NOTES = {
    "marker": "read as missing: {}.",
    "level": "read as missing: {}. If it is a real level, pass na_values=[] (--na '').",
    "code": "kept as text, since leading zeros or many digits suggest an identifier: {}.",
    "stray": "kept as text, though most of the column is numbers: {}. Correct it or, if it "
    "means missing, list it in na_values (--na).",
    "alike": "kept as different levels, though spelled nearly alike: {}. If they are one "
    "level, correct the file.",
    "decorated": "read as numbers, with (5) and 5- as -5, 5% as 0.05 and $5 as 5: {}.",
    "grouped": "read as thousands, to agree with the decimal mark of other columns: {}. "
    "To confirm that mark, give it as decimal (--decimal).",
    "partial": "only some values of {} have labels, so the numbers were kept. Check whether the "
    "labelled ones stand for missing values.",
    "repeated": "value labels repeat in {}, so the codes were kept.",
    "renamed": "numbered the names that are repeated: {}.",
    "spanned": "read {} as one row, because a quoted value spans them. Check for a stray quote.",
    "impossible": "read as missing, since they are impossible dates: values of {}.",
}


@dataclass
class Reading:
    """The options of one call, and the notes that become warnings if it succeeds."""

    sep: str | None
    decimal: str | None
    thousands: str | None
    encoding: str | None
    header: int | None
    sheet: str | int | None
    na_values: Any  # once it is checked, a set of texts or None
    totals: str | None
    unit: str = "line"
    quoted_row_names: bool = False  # Rows start with a quoted field, as R writes them.
    proof: dict[str, str] = field(default_factory=dict)  # a cell that shows each decimal mark
    notes: list[str] = field(default_factory=list)
    _places: dict[str, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.sep = sep = "\t" if self.sep in ("tab", r"\t") else self.sep
        given, thousands = self.na_values, self.thousands
        if given is not None:
            given = (
                [given]
                if isinstance(given, str | bytes) or not isinstance(given, Iterable)
                else list(given)
            )
        one_character = isinstance(sep, str) and re.fullmatch(r'[^"\\\r\n\0]', sep)
        plain = all(isinstance(marker, str | Real) for marker in given or ())
        for name, valid, wanted in (
            ("sep", one_character, 'one separating character, or "tab"'),
            ("decimal", self.decimal in (".", ","), '"." or ","'),
            ("thousands", thousands in tuple(",. '"), '",", ".", " " or "\'"'),
            ("thousands", thousands != self.decimal, "different from decimal"),
            ("encoding", _is_encoding(self.encoding), 'a text encoding, such as "cp1252"'),
            ("header", _is_position(self.header), "a line number, counted from 1"),
            (
                "sheet",
                isinstance(self.sheet, str) or _is_position(self.sheet),
                "a name, or 1 or more",
            ),
            ("na_values", plain, "a list of strings and numbers"),
            ("totals", self.totals in ("skip", "keep"), '"skip" or "keep"'),
        ):
            if (value := getattr(self, name)) is not None and not valid:
                raise OptionError(f"{name} must be {wanted}, not {value!r}.")
        self.na_values = None if given is None else frozenset(str(x).strip() for x in given)
        self.decimal = self.decimal or {",": ".", ".": ","}.get(thousands or "")

    def note(self, kind: str, place: str) -> None:
        self._places.setdefault(kind, []).append(place)

    def all_notes(self) -> list[str]:
        return self.notes + [_NOTES[x].format(listing(at, 3)) for x, at in self._places.items()]

    def chosen(self, names: list[str], noun: str) -> str:
        """Return the sheet or table that was asked for, or else the first."""
        by_position = {str(position): name for position, name in enumerate(names, 1)}
        if self.sheet is None and names[1:]:
            self.notes.append(
                f"read {noun} {names[0]!r} and not {listing(list(map(repr, names[1:])))}. To "
                f"choose another, {hint('sheet', names[1])}."
            )
        if isinstance(self.sheet, str) and self.sheet in names:
            return self.sheet
        if (wanted := str(self.sheet or 1)) not in by_position:
            raise DataError(
                f"there is no {noun} {self.sheet!r}, only {listing(list(map(repr, names)), 10)}."
                + did_you_mean(wanted, names)
            )
        return by_position[wanted]

    def check_applies(self, kind: str) -> None:
        """Refuse an option that would be ignored for this kind of file."""
        for name in ("sheet", "thousands", *APPLIES["text"]):
            if getattr(self, name) is not None and name not in APPLIES.get(kind, ()):
                raise OptionError(f"{name} ({_flag(name)}) does not apply to {kind} files.")

    def show(self, row: Row) -> str:
        """Name a row and quote its start."""
        return f"{self.unit} {row.line} ({quote(', '.join(row.filled[:20]))})"


def _is_position(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def _is_encoding(name: Any) -> bool:
    try:
        "a".encode(name)
    except (LookupError, TypeError, ValueError):
        return False
    return True


def _flag(name: str) -> str:
    return "--na" if name == "na_values" else f"--{name}"


def hint(name: str, value: str | int) -> str:
    """Spell an option for Python and for the shell."""
    spelled = f'"{value}"' if isinstance(value, str) else value
    return f"pass {name}={spelled} ({_flag(name)} {shlex.quote(str(value))})"


def wrong_encoding(tried: str) -> DataError:
    return DataError(
        f"the file is not {tried} text, or it is cut off or damaged; name its encoding: for "
        f"example, {hint('encoding', 'cp1250')}."
    )


def quote(text: str) -> str:
    """Quote a piece of the file, short and on one line."""
    return repr(text if len(text) <= 50 else text[:47] + "...")


def tidy(text: str) -> str:
    """Give one spelling to texts that differ only in no-break spaces or accent encoding."""
    return (
        unicodedata.normalize("NFC", text)
        .replace("\xa0", " ")
        .replace("\ufeff", "")
        .replace("\r\n", "\n")
    )


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell could be a number in any style."""
    return _NUMBER_LIKE.fullmatch(cell) is not None


def refuse_duplicates(names: Iterable[object]) -> None:
    """Refuse column names that occur more than once."""
    repeated = [quote(str(name)) for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise DataError(f"more than one column is named {listing(repeated)}; rename them.")
