"""Keep users' text as text in a terminal, in HTML and in LaTeX."""

from __future__ import annotations

import re
import unicodedata

_SYMBOLS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega leq geq neq"
)
_LATEX = {
    **{ord(char): "\\" + char for char in "&%$#_{}"},
    **{ord(char): "{" + char + "}" for char in "[]*"},  # these would be read as options of \\
    **{
        ord(char): f"$\\{name}$"
        for char, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ≤≥≠", _SYMBOLS.split(), strict=True)
    },
    ord("`"): r"\textasciigrave{}",
    ord("'"): r"\textquotesingle{}",
    ord("\\"): r"\textbackslash{}",
    ord("~"): r"\textasciitilde{}",
    ord("^"): r"\textasciicircum{}",
    ord("<"): r"\textless{}",
    ord(">"): r"\textgreater{}",
    ord("|"): r"\textbar{}",
    ord('"'): r"\texttt{\char34}",
}


def printable(text: str) -> str:
    """Spell out line ends and other control characters, which would break any layout."""
    text = unicodedata.normalize("NFC", text)
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", text.translate(_LATEX))


def without_maths(markup: str) -> str:
    """Keep a notebook from setting HTML between dollar signs, or after a backslash, as maths."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", markup)
