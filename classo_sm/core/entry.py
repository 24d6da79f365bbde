"""What families, methods, tunings and covariances have in common: a name, and a list."""

from __future__ import annotations

from typing import ClassVar, TypeVar


class Entry:
    """One choice that users make by name."""

    name: ClassVar[str]

    # By class, since a worker process or a pickle holds a copy of the listed object.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))


E = TypeVar("E", bound=Entry)


def by_name(*entries: E) -> dict[str, E]:
    return {entry.name: entry for entry in entries}
