"""Find every message in the source that spells out something to type."""

import ast
import re
from pathlib import Path

import classo_sm

_ADVISES = (
    r"\b(use|pass|write|add|with|compare|report|put|give|make|choose|call|name|see|say|raise"
    r"|as in)\b"
)
_CODE = r"\w=|[\w.]\(|classo\.|pd\.|--\w|'\. |'\| |`|'\w+'|maxiter"
_HINT = re.compile(rf"(?i:{_ADVISES})[^.]*?(?:\. -|\.\w|[^.])*?({_CODE})")
# Tables, each of whose entries has a test of its own; and the text of --help and help().
_TABLES = ("advice.py", "vocabulary.py", "arguments.py", "demo.py", "parameters.py")


def hints():
    """Yield where each stands, and its longest stretch of fixed text."""
    for path in sorted(Path(classo_sm.__file__).parent.rglob("*.py")):
        nodes = [] if path.name in _TABLES else list(ast.walk(ast.parse(path.read_text("utf-8"))))
        skipped = {x.value for x in nodes if isinstance(x, ast.Expr)}
        skipped |= {part for x in nodes if isinstance(x, ast.JoinedStr) for part in x.values}
        for node in nodes:
            if node in skipped or not isinstance(node, ast.JoinedStr | ast.Constant):
                continue
            parts = getattr(node, "values", [node])
            text = "".join(
                x.value if isinstance(getattr(x, "value", 0), str) else "{}" for x in parts
            )
            if text.count(" ") > 2 and _HINT.search(text):
                yield f"{path.name}:{node.lineno}", max(re.split(r"\{[\w:,]*\}", text), key=len)
