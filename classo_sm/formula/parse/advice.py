"""What to write here, for terms in the words of Stata, fixest and R's other packages."""

from __future__ import annotations

import re
from collections.abc import Iterable

_NAME = r"([^\W\d][\w.]*)"
# Each pattern is a whole term. Its advice is the same model in our words.
TERMS: dict[str, str] = {
    rf"i\.{_NAME}": r"Write C(\1).",
    rf"ib?(\d+)\.{_NAME}": r"Write i(\2, ref=\1).",
    rf"c\.{_NAME}": r"Write \1.",
    rf"[Ll]\.{_NAME}": r"Write lag(\1), and pass time=.",
    rf"[Ff]\.{_NAME}": r"Write lead(\1), and pass time=.",
    rf"[Dd]\.{_NAME}": r"Write diff(\1), and pass time=.",
    r"[lL]\((.+)\)": r"Write lag(\1), and pass time=.",
    r"f\((.+, *[\d:]+)\)": r"Write lead(\1), and pass time=.",
    r"d\((.+)\)": r"Write diff(\1), and pass time=.",
    r"ln\((.+)\)": r"Write log(\1).",
    r"asinh\((.+)\)": r"Write np.arcsinh(\1).",
    rf"(?:lo|rcs|pspline)\({_NAME}(?:,.*)?\)": r"Write s(\1), for a smooth curve.",
    rf"(?:ordered|as\.ordered)\({_NAME}\)": r"Write C(\1, Poly).",
    rf"factor\({_NAME}, *ordered *= *T\w*\)": r"Write C(\1, Poly).",
    rf"C\({_NAME}, *(?:contr\.)?sum\)": r"Write C(\1, Sum).",
    rf"C\({_NAME}, *(?:contr\.)?helmert\)": r"Write C(\1, Helmert).",
    rf"C\({_NAME}, *(?:contr\.)?poly\)": r"Write C(\1, Poly).",
    rf"cluster\({_NAME}\)": r"Leave it out, and pass cluster='\1'.",
    rf"as\.(?:integer|double)\({_NAME}\)": r"Write as.numeric(\1).",
    rf"\w+\${_NAME}": r"Write \1.",
    rf"{_NAME}\[+{_NAME}\]+": r"For a slope in each level, pass absorb='\1', always='C(\1):\2'.",
    r"cbind\(.*": (
        "There must be one outcome. For successes and failures, give each of the two a row of its "
        "own, and repeat it by its count. For several outcomes of a regression, write c(y1, y2)."
    ),
}


def for_term(code: str) -> str:
    """Return a sentence with a leading space, or nothing."""
    code = code.strip()[:200]
    if re.fullmatch(rf"{_NAME}(##?{_NAME})+", code):
        return f" Write {_from_stata(code)}."
    found = ((re.fullmatch(pattern, code), advice) for pattern, advice in TERMS.items())
    return next((f" {match.expand(advice)}" for match, advice in found if match), "")


def for_targets(names: Iterable[str]) -> str:
    """Explain why patsy's cubic splines fail as targets, if one is among those that failed."""
    if any(re.match(r"c[rc]\(", name) and "constraints" not in name for name in names):
        return (
            " The columns of cr() and cc() sum to 1, and so repeat the intercept: add "
            "constraints='center', or use ns()."
        )
    return ""


def _from_stata(code: str) -> str:
    """There, a name in an interaction is a factor unless it has ``c.`` before it."""
    if square := re.fullmatch(rf"c\.{_NAME}#(#?)c\.\1", code):
        return f"{square[1]} + " * bool(square[2]) + f"I({square[1]}^2)"

    def ours(name: re.Match[str]) -> str:
        return name[0][2:] if name[0].startswith("c.") else f"C({name[0].removeprefix('i.')})"

    return re.sub(_NAME, ours, code).replace("##", "*").replace("#", ":")
