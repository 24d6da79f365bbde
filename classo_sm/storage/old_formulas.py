"""Spell out what the code of a formula meant in an older format, so that it keeps that meaning.

Up to format 4, code that Python could read was Python's, and R's operators took Python's
precedence. Up to format 6, every subscript was Python's, and so was ``range``.
"""

from __future__ import annotations

import ast
import json
import keyword
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import pandas as pd
from patsy.tokens import normalize_token_spacing

from ..exceptions import FormulaError
from ..formula.parse.dialect import TOKEN, as_python, call, name_of
from ..formula.parse.syntax import Chain, Node, parse_formula, parse_terms
from ..formula.r_language.scope import SUBSCRIPT
from .values import Arrays, unpack_frame

_LOGIC = {"&": " and ", "&&": " and ", "|": " or ", "||": " or "}
_OPERATORS = {**_LOGIC, "!": " not ", "%in%": "@", "%%": "%", "%/%": "//", "^": "**"}
_LITERAL_POWER = re.compile(r"\^[\s(+-]*\.?\d+(?![\d.]*\s*[<>=])|(?<![\w.])[\d.]+\s*\^")
_FUNCTIONS = {"bs": "patsy.bs", **{x: f"np.{x}" for x in ("round", "min", "max", "sum")}}
_UFUNCS: dict[type, str] = {
    **{ast.BitAnd: "bitwise_and", ast.BitOr: "bitwise_or", ast.BitXor: "bitwise_xor"},
    **{ast.Add: "add", ast.Mult: "multiply", ast.And: "bitwise_and", ast.Or: "bitwise_or"},
}


def pin_subscripts(manifest: dict[str, Any]) -> None:
    """Give saved code Python's subscripts and range, as if they were the user's own functions."""
    for fit in (manifest, *manifest.get("parts", ())):
        if encoder := fit.get("encoder"):
            _pin(encoder["scope"], SUBSCRIPT, "getitem")
            _pin(encoder["scope"], "range", "range")
        if data := fit.get("data"):
            # A refit may bring new code, which gets today's meaning unless the old code needs this.
            source = data["source"]
            code = json.dumps([source["formula"], {**data, "source": None}, manifest.get("by")])
            if re.search(r"\)(\s|\\[nrt])*\[", code):
                _pin(source["scope"], SUBSCRIPT, "getitem")
            if re.search(r"range\s*\(", code):
                _pin(source["scope"], "range", "range")


def _pin(scope: dict[str, Any], name: str, known: str) -> None:
    if name not in (*scope["values"], *scope["lost"]):
        scope["known"].setdefault(name, known)


def pin_formula(manifest: dict[str, Any], arrays: Arrays) -> None:
    """Give each factor of the encoder, and each term of the saved data's formula, its reading."""
    if encoder := manifest.get("encoder"):
        absorbed = [x for effect in encoder["absorbed"] for x in effect["factors"]]
        for factor in (*encoder["factors"], *encoder.get("offset_terms", ()), *absorbed):
            code = not factor["is_column"] and factor["text"]
            factor["reading"] = _reading(code, factor["reads"], encoder["scope"]) if code else ""
            factor["pooled"] = None
    if (data := manifest["data"]) is None:
        return
    source = data["source"]
    columns, frame = (
        set(source["frame"]["names"]),
        cache(lambda: unpack_frame(source["frame"], arrays)),
    )

    def is_whole(name: str) -> bool:
        return name in columns and pd.api.types.infer_dtype(frame()[name]) in ("integer", "boolean")

    codes = {
        text: _settled(text, is_whole) for text in _texts(data, columns) if text not in columns
    }
    if isinstance(subset := data["vectors"].get("subset"), str):
        codes[subset] = _settled(_swapped(subset, _LOGIC), is_whole)
    source["pinned"] = {
        text: [_name(code), reading]
        for text, code in codes.items()
        if (reading := _reading(code, columns, source["scope"]))
    }


def _texts(data: dict[str, Any], columns: Collection[str]) -> Iterator[str]:
    def leaves(node: Node | None) -> list[str]:
        if isinstance(node, Chain):
            return [x for part in (node.first, *(b for _, b in node.rest)) for x in leaves(part)]
        return [] if node is None else [node]

    for node in parse_formula(data["source"]["formula"], columns):
        yield from leaves(node)
    options = (data["options"].get(x) for x in ("always", "absorb", "strata", "instruments"))
    for text in (x for x in (*options, *data["clusters"]) if isinstance(x, str)):
        with suppress(FormulaError):  # the name of a column
            yield from leaves(parse_terms(text, "", columns))
    vectors = (data["vectors"].get(x) for x in ("weights", "offset"))
    yield from (x.lstrip("~ ") for x in vectors if isinstance(x, str))


def _swapped(code: str, swaps: dict[str, str]) -> str:
    return "".join(swaps.get(token, token) for token in TOKEN.findall(re.sub(r"[\r\n]", " ", code)))


def _has_power(code: str) -> bool:
    """Beside a number, ``^`` was a power."""
    tokens = ["_" if token[0] in "\"'`" else token for token in TOKEN.findall(code)]
    return bool(_LITERAL_POWER.search("".join(tokens)))


def _name(code: str) -> str:
    is_python = as_python(code) is not None and not _has_power(code)
    return str(normalize_token_spacing(code)) if is_python else name_of(code)


def _loose(code: str) -> list[ast.Compare]:
    """Return the comparisons that Python lets swallow an ``&`` or ``|``, where R would not."""

    def holding(code: str, test: Callable[[ast.AST], bool]) -> list[ast.Compare]:
        nodes = ast.walk(as_python(code) or ast.Pass())
        comparisons = (node for node in nodes if isinstance(node, ast.Compare))
        return [node for node in comparisons if any(map(test, (node.left, *node.comparators)))]

    bracketed = holding(_swapped(code, _LOGIC), lambda node: isinstance(node, ast.BoolOp))
    return found if len(found := holding(code, _joins)) > len(bracketed) else []


def _joins(node: ast.AST) -> bool:
    return isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr)


def _settled(code: str, is_whole: Callable[[str], bool]) -> str:
    """Return the code with its operators spelt out.

    ``^``, ``&`` and ``|`` were Python's on booleans and whole numbers, and otherwise R's.
    """
    if _has_power(code := _swapped(code, {})) or (tree := as_python(code)) is None:
        return code

    def bitwise(node: ast.AST, literals: bool) -> bool:
        if isinstance(node, ast.BinOp):
            logical = _joins(node) or isinstance(node.op, ast.BitXor)
            return logical and bitwise(node.left, literals) and bitwise(node.right, literals)
        if isinstance(node, ast.Name | ast.Attribute):
            return is_whole(ast.unparse(node))
        return not isinstance(node, ast.Constant) or (literals and isinstance(node.value, int))

    xors = [x for x in ast.walk(tree) if isinstance(getattr(x, "op", None), ast.BitXor)]
    if not all(bitwise(node, False) for node in xors):
        return _settled(_swapped(code, {"^": "**"}), is_whole)
    loose = _loose(code)
    sides = [x for node in loose for x in (node.left, *node.comparators) if _joins(x)]
    kept = any(len(node.ops) > 1 for node in loose) or all(bitwise(side, True) for side in sides)
    return code if kept else _swapped(code, _LOGIC)


def _reading(code: str, columns: Collection[str], scope: dict[str, Any]) -> str:
    """Return code that means today what this did, or nothing if it cannot be read."""
    python = _swapped(code, {"^": "**"} if _has_power(code) else {})
    in_r = as_python(python) is None or any(len(node.ops) > 1 for node in _loose(python))
    if (tree := as_python(_from_r(python, columns) if in_r else python)) is None:
        return ""
    own = {*scope["known"], *scope["values"], *scope["lost"]}
    return ast.unparse(_Respelling(columns, own, in_r).visit(tree)).replace("__dot__", ".")


def _from_r(code: str, columns: Collection[str]) -> str:
    tokens = [x for x in TOKEN.findall(code) if not x.isspace()]
    text: list[str] = []
    for token, after in zip(tokens, [*tokens[1:], ""], strict=True):
        is_unusual = (
            token in columns and after != "(" and ("." in token or keyword.iskeyword(token))
        )
        if token[0].isalpha() and after == "=":
            token = token.replace(".", "_")
        elif token.startswith(("is.", "as.")) and after == "(":
            token = token.replace(".", "__dot__")
        elif token[0] == "`" or is_unusual:
            token = f"Q({token.strip('`')!r})"
        elif token.isdecimal() and text[-1:] == [":"] and text[-2].isdecimal():
            text[-2:], token = [], f"seq({text[-2]}, {token})"
        text.append(_OPERATORS.get(token, token))
    return " ".join(text)


class _Respelling(ast.NodeTransformer):
    """NumPy's functions do what Python's operators did."""

    def __init__(self, columns: Collection[str], own: set[str], in_r: bool) -> None:
        self._columns, self._own, self._in_r = columns, own, in_r

    def _varies(self, node: ast.AST) -> bool:
        names = (ast.unparse(x) for x in ast.walk(node) if isinstance(x, ast.Name | ast.Attribute))
        return any(name == "Q" or name in self._columns for name in names)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        sides, kind = (node.left, node.right), type(node.op)
        if kind is ast.MatMult and self._in_r:
            return ast.Compare(node.left, [ast.In()], [node.right])
        may_be_conditions = all(map(self._varies, sides))
        if kind is ast.Pow and self._varies(node) and not getattr(node.right, "value", 0):
            return call("np.float_power", *sides)
        if kind in _UFUNCS and (may_be_conditions or kind not in (ast.Add, ast.Mult)):
            return call(f"np.{_UFUNCS[kind]}", *sides)
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        """A row that lacked either side was dropped."""
        self.generic_visit(node)
        if not self._varies(node):
            return node
        found, *others = (ast.Compare(x, [ast.NotEq()], [ast.Constant(0)]) for x in node.values)
        joined: ast.expr = found
        for other in others:
            joined = call(f"np.{_UFUNCS[type(node.op)]}", joined, other)
        return joined

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        negates = isinstance(node.op, ast.USub) and self._varies(node)
        return call("np.negative", node.operand) if negates else node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name, values = getattr(node.func, "id", ""), [*node.args, *(x.value for x in node.keywords)]
        if name == "scale":  # R's, only with an argument that patsy's did not take
            logical = any(getattr(x, "id", "") in ("TRUE", "FALSE", "T", "F") for x in values)
            is_rs = logical or any(x.arg == "scale" for x in node.keywords)
            spelt = name if is_rs else "standardize"
        else:
            one_column = len(node.args) == 1 and not isinstance(node.args[0], ast.List | ast.Tuple)
            spelt = _FUNCTIONS.get(name, name) if one_column or name in ("bs", "round") else name
        if spelt != name and name not in self._own:
            node.func = ast.Name(spelt, ast.Load())
        return node
