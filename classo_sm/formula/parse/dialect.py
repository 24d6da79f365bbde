"""Read the code of one term into a Python syntax tree, with R's operators and precedence.

What R cannot read, such as methods, lists and ``//``, is Python's. R's own operators become calls
of functions with names such as "%in%", which no Python name can hide.
"""

from __future__ import annotations

import ast
import copy
import keyword
import re
from collections.abc import Callable, Container
from typing import TypeVar

from patsy.tokens import normalize_token_spacing

T = TypeVar("T")

STRING = r""" "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' | `[^`]+` """
_NUMBER = r"0[xX][\da-fA-F]+|(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?"
_NAME = r"[^\W\d](?:[\w.]|[^\x00-\x7f\s])*"
TOKEN = re.compile(
    rf"""[rRbB]?(?:{STRING}) | %in% | %/% | %% | && | \|\| | \*\* | // | [=!<>]=
    | {_NUMBER} | {_NAME} | \s+ | .""",
    re.VERBOSE | re.DOTALL,
)

# From the loosest to the tightest, as in R's ?Syntax.
_IF, _OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _PERCENT, _RANGE, _SIGN, _POWER = range(11)
_BINARY: dict[str, tuple[int, str | type[ast.operator] | type[ast.cmpop]]] = {
    **{"|": (_OR, "%or%"), "||": (_OR, "%or%"), "or": (_OR, "or")},
    **{"&": (_AND, "%and%"), "&&": (_AND, "%and%"), "and": (_AND, "and")},
    **{"==": (_COMPARE, ast.Eq), "!=": (_COMPARE, ast.NotEq), "in": (_COMPARE, "%in%")},
    **{"<": (_COMPARE, ast.Lt), "<=": (_COMPARE, ast.LtE), "is": (_COMPARE, ast.Is)},
    **{">": (_COMPARE, ast.Gt), ">=": (_COMPARE, ast.GtE), "not": (_COMPARE, "%in%")},
    **{"+": (_SUM, ast.Add), "-": (_SUM, ast.Sub)},
    **{"*": (_PRODUCT, ast.Mult), "/": (_PRODUCT, ast.Div), "@": (_PRODUCT, ast.MatMult)},
    **{"%": (_PRODUCT, ast.Mod), "//": (_PRODUCT, ast.FloorDiv)},
    **{"%%": (_PERCENT, ast.Mod), "%/%": (_PERCENT, ast.FloorDiv), "%in%": (_PERCENT, "%in%")},
    ":": (_RANGE, "%:%"),
    **dict.fromkeys(("^", "**"), (_POWER, ast.Pow)),
}
_SIGNS = {"-": ast.USub, "+": ast.UAdd, "~": ast.Invert}
_CONSTANTS = {"True": True, "False": False, "None": None}


class Unheld(SyntaxError):
    """Python that a formula cannot hold: a lambda or a comprehension."""


def parse(code: str, columns: Container[str]) -> ast.expr:
    """Return the tree, or raise `SyntaxError`. An unusual column's name becomes ``Q(name)``."""
    parser = _CodeParser(code, columns)
    tree = parser.expression()
    parser.expect("")
    return tree


def name_of(code: str) -> str:
    """Return the name of a term: as statsmodels spaces it, or for R's code, much as written."""
    tokens = TOKEN.findall(code.strip())
    if "^" not in tokens and as_python(code) is not None:
        return str(normalize_token_spacing(code))
    name = ""
    for at, token in enumerate(tokens):
        if not token.isspace():
            name += ", " if token == "," else token
        elif tokens[at - 1] not in "^,(" and tokens[at + 1] not in "^,)":
            name += " "
    return name


def as_python(code: str) -> ast.expr | None:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        return None


def call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


class _CodeParser:
    """Precedence climbing. In the methods, ``colon`` is false where ':' parts a slice or a pair."""

    def __init__(self, code: str, columns: Container[str]) -> None:
        tokens = [token for token in TOKEN.findall(code) if not token.isspace()]
        self._ahead = ["", "", *reversed(tokens)]  # the next token is last; "" marks the end
        self._columns = columns

    def _take(self, token: str) -> bool:
        if found := self._ahead[-1] == token:
            self._ahead.pop()
        return found

    def expect(self, token: str) -> None:
        if not self._take(token):
            error = Unheld if self._ahead[-1] == "for" else SyntaxError
            raise error(f"expected {token!r}")

    def expression(self, least: int = _IF, colon: bool = True) -> ast.expr:
        """Read operators that bind at least as tightly as ``least``."""
        left, compared = self._operand(colon), None
        while (token := self._ahead[-1]) in _BINARY and (colon or token != ":"):
            level, operator = _BINARY[token]
            if level < least:
                break
            self._ahead.pop()
            if token == "not":
                self.expect("in")
            negated = token == "not" or (token == "is" and self._take("not"))
            right = self.expression(_SIGN if level == _POWER else level + 1, colon)
            if level == _COMPARE and compared is not None:  # Python's 0 < x < 1
                left = call("%and%", left, _joined(copy.deepcopy(compared), operator, right))
            else:
                left = _joined(left, operator, right)
            left = call("%not%", left) if negated else left
            compared = right if level == _COMPARE else None
        if least == _IF and self._take("if"):
            test = self.expression(_OR, colon)
            self.expect("else")
            return ast.IfExp(test, left, self.expression(_IF, colon))
        return left

    def _operand(self, colon: bool) -> ast.expr:
        if self._take("!") or self._take("not"):
            return call("%not%", self.expression(_NOT, colon))
        if self._ahead[-1] in _SIGNS:
            return ast.UnaryOp(_SIGNS[self._ahead.pop()](), self.expression(_SIGN, colon))
        node = self._atom()
        while True:
            if self._take("("):
                given = self._listed(self._argument, ")")
                keywords = [x for x in given if isinstance(x, ast.keyword)]
                node = ast.Call(node, [x for x in given if isinstance(x, ast.expr)], keywords)
            elif self._take("["):
                at = self._listed(self._slice, "]")
                index = at[0] if len(at) == 1 else ast.Tuple(at, ast.Load())
                node = ast.Subscript(node, index, ast.Load())
            elif self._take("."):
                node = _members(node, self._ahead.pop().split("."))
            else:
                return node

    def _atom(self) -> ast.expr:
        token = self._ahead.pop()
        if token == "(":
            first = [] if self._ahead[-1] == ")" else [self.expression()]
            if first and not self._take(","):
                self.expect(")")
                return first[0]
            return ast.Tuple([*first, *self._listed(self.expression, ")")], ast.Load())
        if token == "[":
            return ast.List(self._listed(self.expression, "]"), ast.Load())
        if token == "{":
            pairs = self._listed(self._pair, "}")
            keys, values = [key for key, _ in pairs], [x for _, x in pairs if x is not None]
            return ast.Set(keys) if keys and not values else ast.Dict([*keys], values)
        if len(token) > 1 and token[-1] in "\"'`":
            if token[0] == "`":
                return call("Q", ast.Constant(token[1:-1]))
            return ast.Constant(ast.literal_eval(token))
        if re.fullmatch(_NUMBER, token):
            digits = token.removesuffix("L")
            return ast.Constant(int(digits) if digits.isdecimal() else ast.literal_eval(digits))
        return ast.Constant(_CONSTANTS[token]) if token in _CONSTANTS else self._name(token)

    def _name(self, token: str) -> ast.expr:
        """Return the next name.

        A dot is part of a column's name, or of R's is.na; otherwise it is Python's.
        """
        parts, called = token.split("."), self._ahead[-1] == "("
        if called and parts[0] in ("is", "as") and parts[1:]:
            return ast.Name(token, ast.Load())
        for size in range(len(parts) - called, 0, -1):
            name = ".".join(parts[:size])
            if name in self._columns and (size > 1 or keyword.iskeyword(name)):
                return _members(call("Q", ast.Constant(name)), parts[size:])
        if not re.fullmatch(_NAME, parts[0]) or keyword.iskeyword(parts[0]):
            raise (Unheld if token == "lambda" else SyntaxError)(f"unexpected {token!r}")
        return _members(ast.Name(parts[0], ast.Load()), parts[1:])

    def _listed(self, item: Callable[[], T], closer: str) -> list[T]:
        items = []
        while not self._take(closer):
            items.append(item())
            if not self._take(","):
                self.expect(closer)
                break
        return items

    def _argument(self) -> ast.expr | ast.keyword:
        if self._take("*"):
            return ast.Starred(self.expression(), ast.Load())
        if self._take("**"):
            return ast.keyword(None, self.expression())
        if self._ahead[-2] != "=" or not re.fullmatch(_NAME, self._ahead[-1]):
            return self.expression()
        name = self._ahead.pop().replace(".", "_")  # R's na.rm
        self.expect("=")
        return ast.keyword(name, self.expression())

    def _slice(self) -> ast.expr:
        def limit() -> ast.expr | None:
            return None if self._ahead[-1] in (":", ",", "]") else self.expression(colon=False)

        if self._ahead[-1] == ",":  # R's empty place, as in x[, 1]
            return ast.Constant(...)
        lower = None if self._ahead[-1] == ":" else self.expression(colon=False)
        if not self._take(":") and lower is not None:
            return lower
        return ast.Slice(lower, limit(), limit() if self._take(":") else None)

    def _pair(self) -> tuple[ast.expr, ast.expr | None]:
        key = self.expression(colon=False)
        return key, self.expression() if self._take(":") else None


def _joined(
    left: ast.expr, operator: str | type[ast.operator] | type[ast.cmpop], right: ast.expr
) -> ast.expr:
    if isinstance(operator, str):
        return call(operator, left, right)
    if issubclass(operator, ast.cmpop):
        return ast.Compare(left, [operator()], [right])
    return ast.BinOp(left, operator(), right)


def _members(node: ast.expr, names: list[str]) -> ast.expr:
    for name in names:
        if not name.isidentifier():
            raise SyntaxError(f"unexpected {name!r}")
        node = ast.Attribute(node, name, ast.Load())
    return node
