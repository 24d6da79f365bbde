"""How the core says that the data cannot support a fit."""

from __future__ import annotations

from collections.abc import Iterable


class Failure(Exception):
    """A message with ``{targets}`` and ``{controls}`` left for the caller to name."""

    def __init__(
        self, template: str, targets: Iterable[int] = (), controls: Iterable[int] = ()
    ) -> None:
        super().__init__(template)
        self.template = template
        self.targets = list(targets)
        self.controls = list(controls)
