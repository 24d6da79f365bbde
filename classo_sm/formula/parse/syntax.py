"""Read a formula's text into trees, without running any of it.

The grammar is patsy's, with a bar and R's `^` and `%in%`. patsy's own parser recurses once for
each `+`, and so fails near 500 terms; here a run of operators of one precedence is one `Chain`.
"""

from __future__ import annotations

import re
from collections.abc import Container
from typing import NamedTuple

from ...exceptions import FormulaError
from ..limits import MAX_LENGTH, MAX_NESTING
from .dialect import STRING

_PRECEDENCE = (("+", "-"), ("*", "/"), ("%in%",), (":",), ("**",))
_OPERATORS = frozenset(["**", "%in%", *"+-*/:~|()"])
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_PIECE = re.compile(
    STRING + r"""| \*\* | %in%(?!\s*c\() | [^-+*/:~|()\[\]{}"'`%\s]+ | \S """,
    re.VERBOSE | re.DOTALL,
)
DOTTED = re.compile(r"\(\s*\.(?=\s*[,)])")  # the dot as an argument, as in lag(., 1:2)
DOT_FIRST = re.compile(r"\.\s*($|[-+])")  # an argument of s() that is a list of terms
_SMOOTH_DOT = re.compile(r"s\s*\(\s*\.\s*[-+]")
POWER_RULE = (
    "Outside I(), '^' and '**' need a positive whole number, as in (a + b + c)^2. A power of one "
    "column goes inside: I(x^0.5)."
)
_EXAMPLE = "Write it as 'outcome ~ targets | controls', for example 'y ~ x1 + x2 | .'."


class Chain(NamedTuple):
    """Operands joined, left to right, by operators of equal precedence."""

    first: Node
    rest: list[tuple[str, Node]]


Node = str | Chain  # a string is a column's name, Python code, a number or the dot


class Parsed(NamedTuple):
    response: str
    targets: Node
    controls: Node | None  # None when there is no bar


def parse_formula(text: str, columns: Container[str] = ()) -> Parsed:
    """Split ``response ~ targets | controls``, and parse the parts."""
    tokens = _tokenise(text)
    if tokens.count("~") != 1:
        raise FormulaError(f"A formula needs exactly one '~'. {_EXAMPLE}")
    tilde = tokens.index("~")
    response = _response(tokens[:tilde], text.partition("~")[0].strip(), columns)
    right = _with_carets(tokens[tilde + 1 :], columns)
    if right.count("|") > 1:
        raise FormulaError(
            "The formula has more than one '|'. Targets stand left of the bar and penalised "
            "controls right of it; give fixed effects as absorb= and instruments as instruments=."
        )
    if "|" not in right:
        return Parsed(response, _parse(right, "right of '~'"), None)
    bar = right.index("|")
    targets = _parse(right[:bar], "between '~' and '|'")
    return Parsed(response, targets, _parse(right[bar + 1 :], "right of '|'"))


def parse_terms(text: str, option: str, columns: Container[str] = ()) -> Node:
    """Parse an option such as ``always="age + C(region)"``."""
    tokens = _with_carets(_tokenise(text), columns)
    tokens = tokens[1:] if tokens[:1] == ["~"] else tokens  # as in R's cluster = ~state
    if {"~", "|", "."} & set(tokens):
        raise FormulaError(f"{option}= takes terms such as 'a + b', with no '~', '|' or '.'.")
    return _parse(tokens, f"in {option}=")


def _response(tokens: list[str], text: str, columns: Container[str]) -> str:
    """Left of the tilde, R reads operators as arithmetic. To patsy, '+' means two outcomes."""
    if text in columns and not {"(", "["} & set(text):
        return text
    outermost, depth = [], 0
    for token in tokens:
        depth += (token == "(") - (token == ")")
        outermost += [token] * (depth == 0)
    if "." in tokens or {"+", ":", "|", "%in%"} & set(outermost):
        raise FormulaError(
            "There must be one outcome left of '~'. Put a sum inside I(), as in I(y1 + y2), and a "
            "name with unusual characters inside Q('...')."
        )
    if {"+", "-", "*", "/", "**"} & set(tokens):
        return f"I({text})"
    return str(_parse(tokens, "left of '~'"))


def _with_carets(tokens: list[str], columns: Container[str]) -> list[str]:
    """Make R's ``^2`` an operator, unless it is part of a column's name."""
    out = []
    for token in tokens:
        base, _, power = token.rpartition("^")
        if _ and power.strip().isdecimal() and token not in columns:
            out += [base.strip()] * bool(base.strip()) + ["**", power.strip()]
        else:
            out.append(token)
    return out


def has_dot(node: Node | None) -> bool:
    if isinstance(node, Chain):
        return has_dot(node.first) or any(has_dot(operand) for _, operand in node.rest)
    return node == "." or bool(node and (DOTTED.search(node) or _SMOOTH_DOT.match(node)))


def _tokenise(text: str) -> list[str]:
    """Return operators, grouping brackets, and the stretches of code between them."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(
            f"The formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Use '.' for all the other columns."
        )
    tokens: list[str] = []
    closers: list[str] = []  # what the open brackets inside the current code wait for
    groups = 0
    start = end = -1
    for match in _PIECE.finditer(text):
        piece = match.group()
        if piece in ("'", '"'):
            raise FormulaError(f"A quote is never closed: {text[match.start() :][:40]}")
        if piece in _OPERATORS and not closers and (piece != "(" or start < 0):
            if start >= 0:
                tokens.append(text[start:end])
                start = -1
            groups += (piece == "(") - (piece == ")")
            if piece == "|" and groups > 0:
                raise FormulaError(
                    "'|' cannot stand in brackets, and there are no random effects. For an effect "
                    "of each group, pass absorb='g' or cluster='g'. For 'a or b', write I(a | b)."
                )
            tokens.append(piece)
        else:
            start, end = match.start() if start < 0 else start, match.end()
            if piece in _CLOSERS:
                closers.append(_CLOSERS[piece])
            elif piece in (")", "]", "}") and (not closers or closers.pop() != piece):
                raise FormulaError(f"The brackets do not match in {text[start:end][-60:]!r}.")
        if groups < 0:
            raise FormulaError(f"A ')' closes nothing in {text[: match.end()][-60:]!r}.")
        if groups + len(closers) > MAX_NESTING:
            raise FormulaError(f"Brackets are nested more than {MAX_NESTING} deep. Use fewer.")
    if groups or closers:
        raise FormulaError(f"A bracket is never closed in {text[-60:]!r}.")
    return tokens if start < 0 else [*tokens, text[start:end]]


def _parse(tokens: list[str], where: str) -> Node:
    if not tokens:
        example = "" if where.endswith("=") else f" {_EXAMPLE}"
        raise FormulaError(f"There is nothing {where}.{example}")
    ahead = ["", *reversed(tokens)]  # the next token is last; "" marks the end

    def unexpected(wanted: str) -> FormulaError:
        found = repr(ahead[-1][:40]) if ahead[-1] else "the end"
        hint = f" {POWER_RULE}" if ahead[-1].startswith("^") else ""
        return FormulaError(f"Expected {wanted} {where}, but found {found}.{hint}")

    def operand() -> Node:
        if ahead[-1] == "(":
            ahead.pop()
            inner = chain(0)
            if ahead[-1] != ")":
                raise unexpected("an operator such as '+'")
            ahead.pop()
            return inner
        if ahead[-1] == "-" and ahead[-2] in ("0", "1"):
            ahead.pop()
            return "0" if ahead.pop() == "1" else "1"
        if not ahead[-1] or ahead[-1] in _OPERATORS:
            raise unexpected("a term")
        return ahead.pop()

    def chain(level: int) -> Node:
        if level == len(_PRECEDENCE):
            return operand()
        if level == 0 and ahead[-1] == "+":
            ahead.pop()
        first, rest = chain(level + 1), []
        while ahead[-1] in _PRECEDENCE[level]:
            rest.append((ahead.pop(), chain(level + 1)))
        return Chain(first, rest) if rest else first

    tree = chain(0)
    if ahead[-1]:
        raise unexpected("an operator such as '+'")
    return tree
