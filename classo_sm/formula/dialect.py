"""Read the code of one term, in Python or in R, into a Python syntax tree.

Code that means something in Python keeps that meaning. R's operators become calls of functions
with names such as "%in%", which no Python name can hide.
"""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Callable, Container
from typing import Any

from patsy.tokens import normalize_token_spacing

STRING = r""" "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' | `[^`]+` """
_TOKEN = re.compile(
    STRING
    + r"""| %in% | %/% | %% | &&? | \|\|? | [=!<>]= | \d+\s*:\s*\d+(?![\w.])
    | (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)? | [^\W\d][\w.]* | \s+ | .""",
    re.VERBOSE | re.DOTALL,
)
_LOGIC = {"&": " and ", "&&": " and ", "|": " or ", "||": " or "}
_OPERATORS = {**_LOGIC, "!": " not ", "%in%": "@", "%%": "%", "%/%": "//"}
_DOT = "__dot__"  # stands for the dot in is.na, while Python reads it
_LITERAL_POWER = re.compile(r"\^[\s(+-]*\.?\d+(?![\d.]*\s*[<>=])|(?<![\w.])[\d.]+\s*\^")
_BITWISE = (ast.BitAnd, ast.BitOr)


def parse(code: str, columns: Container[str]) -> ast.expr:
    """Raise `SyntaxError` if the code is neither language."""
    tokens = _TOKEN.findall(code)
    if "#" in tokens:
        raise SyntaxError("Python would take the rest as a comment")
    if _has_power(tokens):
        tokens = ["**" if token == "^" else token for token in tokens]
    tree = _python("".join(tokens))
    if tree is not None and not any(len(node.ops) > 1 for node in _unbracketed(tree, tokens)):
        return _Operators(r=False).visit(tree)
    text = "".join(_from_r(tokens, at, columns) for at in range(len(tokens)))
    return _Operators(r=True).visit(ast.parse(text.strip(), mode="eval").body)


def settled(code: str, is_whole: Callable[[str], bool]) -> tuple[str, bool]:
    """Spell out the operators whose meaning rests on the columns' types.

    Python's ``^``, ``&`` and ``|`` work on booleans and whole numbers alone, so on anything else
    they are R's. The flag says that an ``&`` or ``|`` was left to Python, though R would group it
    otherwise.
    """
    tokens = _TOKEN.findall(code)
    if not {"^", "&", "|"} & set(tokens) or _has_power(tokens) or (tree := _python(code)) is None:
        return code, False

    def bitwise(node: ast.AST, literals: bool) -> bool:
        if isinstance(node, ast.BinOp):
            logical = isinstance(node.op, (*_BITWISE, ast.BitXor))
            return logical and bitwise(node.left, literals) and bitwise(node.right, literals)
        if isinstance(node, ast.Name | ast.Attribute):
            return is_whole(ast.unparse(node))
        return not isinstance(node, ast.Constant) or (literals and isinstance(node.value, int))

    xors = [x for x in ast.walk(tree) if isinstance(getattr(x, "op", None), ast.BitXor)]
    if not all(bitwise(node, False) for node in xors):
        return settled("".join("**" if x == "^" else x for x in tokens), is_whole)
    loose = _unbracketed(tree, tokens)
    if not loose or any(len(node.ops) > 1 for node in loose):
        return code, False
    sides = [x for node in loose for x in (node.left, *node.comparators) if _joins(x)]
    if all(bitwise(side, True) for side in sides):
        return code, True
    return as_condition(code), False


def as_condition(code: str) -> str:
    """In a condition, ``&`` and ``|`` always join comparisons, as in R and `DataFrame.query`."""
    return "".join(_LOGIC.get(token, token) for token in _TOKEN.findall(code))


def name_of(code: str) -> str:
    """Return the name of a term: as statsmodels spaces it, or for R's code, much as written."""
    tokens = _TOKEN.findall(code.strip())
    if _python(code) is not None and not _has_power(tokens):
        return str(normalize_token_spacing(code))
    name = ""
    for at, token in enumerate(tokens):
        if not token.isspace():
            name += ", " if token == "," else token
        elif tokens[at - 1] not in "^,(" and tokens[at + 1] not in "^,)":
            name += " "
    return name


def _python(code: str) -> ast.expr | None:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        return None


def _has_power(tokens: list[str]) -> bool:
    """Beside a number, ``^`` is never an exclusive or."""
    bare = "".join("_" if token[0] in "\"'`" else token for token in tokens)
    return "^" in tokens and bool(_LITERAL_POWER.search(bare))


def _joins(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, _BITWISE)


def _unbracketed(tree: ast.expr, tokens: list[str]) -> list[ast.Compare]:
    """Return the comparisons that Python lets swallow an ``&`` or ``|``, where R would not."""

    def holding(tree: ast.AST, test: Callable[[ast.AST], bool]) -> list[ast.Compare]:
        comparisons = (node for node in ast.walk(tree) if isinstance(node, ast.Compare))
        return [node for node in comparisons if any(map(test, (node.left, *node.comparators)))]

    if not (found := holding(tree, _joins)):
        return []
    as_r = _python("".join(_LOGIC.get(token, token) for token in tokens))
    bracketed = holding(as_r, lambda node: isinstance(node, ast.BoolOp)) if as_r else found
    return found if len(found) > len(bracketed) else []


def _from_r(tokens: list[str], at: int, columns: Container[str]) -> str:
    token = tokens[at]
    after = next((x for x in tokens[at + 1 : at + 3] if not x.isspace()), "")
    if token[0] == "`" and len(token) > 1:
        return f"Q({token[1:-1]!r})"
    if token[0].isdigit() and ":" in token:
        return f"seq({token.replace(':', ',')})"
    if token[0].isalpha() and after == "=":
        return token.replace(".", "_")
    if token.startswith(("is.", "as.")) and after == "(":
        return token.replace(".", _DOT)
    if token in columns and after != "(" and ("." in token or keyword.iskeyword(token)):
        return f"Q({token!r})"
    return "**" if token == "^" else _OPERATORS.get(token, token)


class _Operators(ast.NodeTransformer):
    """Python cannot apply ``and``, ``or`` and ``not`` to each row, so they become calls."""

    def __init__(self, r: bool) -> None:
        self._r = r

    @staticmethod
    def _call(name: str, *arguments: ast.expr) -> ast.Call:
        return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        name = "%and%" if isinstance(node.op, ast.And) else "%or%"
        return self._call(name, *map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        self.generic_visit(node)
        return self._call("%not%", node.operand) if isinstance(node.op, ast.Not) else node

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        self.generic_visit(node)
        is_in = self._r and isinstance(node.op, ast.MatMult)
        return self._call("%in%", node.left, node.right) if is_in else node

    def visit_Compare(self, node: ast.Compare) -> Any:
        self.generic_visit(node)
        if isinstance(node.left, ast.Constant) or not isinstance(node.ops[-1], ast.In | ast.NotIn):
            return node
        found = self._call("%in%", node.left, *node.comparators)
        return found if isinstance(node.ops[-1], ast.In) else self._call("%not%", found)

    def visit_Name(self, node: ast.Name) -> Any:
        return ast.Name(node.id.replace(_DOT, "."), ast.Load()) if self._r else node
