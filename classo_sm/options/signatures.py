"""Let public functions spell their options out, and still answer a wrong one helpfully."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec, TypeAlias, TypeVar

from numpy.typing import ArrayLike
from patsy import EvalEnvironment

from ..exceptions import OptionError
from .options import NOT_FOR_TRIALS, refuse_unknown

P = ParamSpec("P")
T = TypeVar("T")

CALLER = 2  # how many frames up the user's is, from the body of a function under `other_keywords`

Terms: TypeAlias = str | Sequence[str]  # as in a formula, or a list of such
Column: TypeAlias = str | ArrayLike  # a column's name, or a value for each row
Clusters: TypeAlias = Column | Sequence[Column]


class _Unchanged:
    def __repr__(self) -> str:
        return "unchanged"


# The default of a refit's options. None will not do: cluster=None removes the clusters.
UNCHANGED: Any = _Unchanged()


def environment(eval_env: Any, caller: int) -> EvalEnvironment:
    """Return where a formula finds names. ``caller`` counts the frames up to the user's."""
    if isinstance(eval_env, EvalEnvironment | Mapping):
        return eval_env if isinstance(eval_env, EvalEnvironment) else EvalEnvironment([eval_env])
    if eval_env is not None and (not isinstance(eval_env, int) or eval_env < -1):
        raise OptionError("eval_env takes a depth such as 1, a dict, or a patsy.EvalEnvironment.")
    if eval_env == -1:
        return EvalEnvironment([{}])
    try:
        return EvalEnvironment.capture(caller + max(eval_env or 1, 1))
    except ValueError:
        raise OptionError(f"eval_env={eval_env} is beyond the outermost call.") from None


def given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options among a method's ``locals()``, taken before it sets any of its own."""
    return {name: x for name, x in arguments.items() if name != "self" and x is not UNCHANGED}


def other_keywords(
    check: Callable[[dict[str, Any]], object],
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Hand ``check`` the keywords that a signature lacks, in place of Python's bare TypeError.

    It raises for one that does not apply. One that it lets pass, such as ``offset=None`` for a
    linear model, asks for nothing and is left out. A misspelt one is answered with the signature's
    options; or for a method, with those that its result has as ``_options``.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        accepted = inspect.signature(function).parameters
        options = [name for name, x in accepted.items() if x.default is not x.empty]

        @functools.wraps(function)
        def checked(*args: P.args, **keywords: P.kwargs) -> T:
            keywords.pop("disp", None)  # statsmodels' request for silence, which every fit keeps
            if others := {x: keywords.pop(x) for x in list(keywords) if x not in accepted}:
                is_method = "self" in accepted
                refuse_unknown(
                    others, getattr(args[0], "_options", options) if is_method else options
                )
                if others.get("randomized"):
                    raise OptionError(f"randomized= does not apply {NOT_FOR_TRIALS}")
                check(others)
            return function(*args, **keywords)

        return checked

    return decorate
