"""Complete a public docstring with the text that it shares with others."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from .parameters import PARAMETERS

Public = TypeVar("Public", bound=Callable[..., Any])

_HEADING = re.compile(r"^(\w+)\n-{3,}\n", re.MULTILINE)


def _entries(section: str) -> dict[str, str]:
    """Return each parameter's lines, by its name. ``kd, ky : float`` serves two names."""
    return {
        name: entry
        for entry in re.findall(r"^\S.*(?:\n .*)*", section, re.MULTILINE)
        for name in re.split(r" :|\n", entry)[0].lstrip("*").split(", ")
    }


_SHARED = _entries(PARAMETERS)


def _parameters(public: Callable[..., Any], own: dict[str, str]) -> str:
    """Return the section: what may be passed by position, then its own options, then the shared."""
    taken = inspect.signature(public).parameters
    positional = [name for name, x in taken.items() if x.kind is x.POSITIONAL_OR_KEYWORD]
    text = _SHARED | own
    names = [name for name in (*positional, *own, *_SHARED) if name in taken and name in text]
    return "\n".join(dict.fromkeys(text[name] for name in names))


def documented(setup: str = "") -> Callable[[Public], Public]:
    """Add each parameter that a docstring leaves out, and start its example with ``setup``."""

    def complete(public: Public) -> Public:
        if public.__doc__ is None:  # under python -OO
            return public
        summary, *rest = _HEADING.split(inspect.cleandoc(public.__doc__))
        sections = {"Parameters": ""} | dict(zip(rest[::2], rest[1::2], strict=True))
        sections["Parameters"] = _parameters(public, _entries(sections["Parameters"]))
        sections["Examples"] = f">>> import classo_sm as classo\n{setup}{sections['Examples']}"
        parts = [f"{x}\n{'-' * len(x)}\n{text.strip()}" for x, text in sections.items() if text]
        public.__doc__ = "\n\n".join([summary.strip(), *parts])
        return public

    return complete
