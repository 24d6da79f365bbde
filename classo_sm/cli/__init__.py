"""The ``classo`` command.

`arguments` reads the command line, `commands` and `demo` do the work, `report` formats its
results, and `console` prints them.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence

from ..exceptions import ClassoError
from . import commands, demo
from .arguments import parse
from .console import Console

__all__ = ["main"]

_COMMANDS = {
    "fit": commands.fit,
    "ate": commands.ate,
    "scan": commands.scan,
    "network": commands.network,
    "pool": commands.pool,
    "demo": demo.run,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    console = Console()
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
        with console.relaying_warnings():
            _COMMANDS[args.command](args, console)
    except ClassoError as error:
        console.say("error", str(error))
        return 2
    except MemoryError:
        console.say("error", "There is not enough memory. Use fewer rows or columns.")
        return 2
    except KeyboardInterrupt:
        return 130  # as shells report SIGINT
    except BrokenPipeError:
        return 141  # and SIGPIPE
    return 0
