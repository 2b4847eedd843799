"""Telling the user why the first call is slow."""

import logging
import sys
from functools import cache

from lamb import settings

_NOTICE = "lamb is compiling its code for this machine. This happens once: the result is cached for later sessions."


@cache
def announce_compiling() -> None:
    """Say so once in a process: on the screen where progress is drawn, and otherwise in the log."""
    if settings.progress and is_watched():
        print(_NOTICE, file=sys.stderr, flush=True)
    else:
        logging.getLogger("lamb").info(_NOTICE)


def is_watched() -> bool:
    """Tell a terminal or a notebook, which redraw a line, from a file or a pipe, which keep every version of it."""
    stream = sys.stderr
    if type(stream).__module__.partition(".")[0] in ("ipykernel", "marimo"):
        return True
    try:
        return stream.isatty()
    except (AttributeError, ValueError):  # There is no stream, or it is closed.
        return False
