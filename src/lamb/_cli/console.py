"""What the user reads: steps, the log, warnings and errors, each as one plain line on standard error."""

import logging
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import lamb
from lamb._cli.remedies import for_command, with_flags

_library_logger = logging.getLogger("lamb")
#: The command's steps. The library's log is indented under them.
logger = logging.getLogger("lamb.command")


class _OwnWarning(lamb.LambWarning):
    """A warning of the command itself, which no tool stores with the result."""


def write(line: str) -> None:
    """Print a line, above any progress bar."""
    from tqdm import tqdm

    with suppress(OSError):  # A closed terminal or pipe is not a reason to lose the result.
        tqdm.write(" ".join(line.splitlines()), file=sys.stderr)


def warn(message: str) -> None:
    """Warn as the library does."""
    warnings.warn(message, _OwnWarning, stacklevel=2)


def explained(error: Exception) -> str:
    """Give an error's message. lamb's own name the cause and the remedy."""
    if isinstance(error, KeyError) and error.args and " " in str(error.args[0]):
        return str(error.args[0])
    if isinstance(error, ValueError | TypeError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"{str(error).rstrip('.') or 'Out of memory'}. With h5ad or zarr, --backed leaves the counts on disk."
    return f"Unexpected {type(error).__name__}: {error}. Run again with --debug to see where it arose."


class _Lines(logging.Handler):
    """Prints the log and the warnings, each distinct line once."""

    def __init__(self, options: Namespace) -> None:
        super().__init__()
        self._options = options
        self._shown: set[str] = set()
        self.own_warnings: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == logger.name:
            self._show(record.getMessage())
        elif record.levelno >= logging.WARNING:
            self.show_warning(record.getMessage())
        else:
            self._show(f"  {with_flags(record.getMessage(), self._options)}")

    def show_warning(self, message: Warning | str, *_where: object, **_more: object) -> None:
        reworded = for_command(str(message), self._options)
        if isinstance(message, _OwnWarning):
            self.own_warnings.append(reworded)
        self._show(f"lamb: warning: {reworded}")

    def _show(self, line: str) -> None:
        if line not in self._shown:
            self._shown.add(line)
            write(line)


@contextmanager
def log_level(level: int) -> Iterator[None]:
    """Set the level of lamb's log for a while."""
    earlier = _library_logger.level
    _library_logger.setLevel(level)
    try:
        yield
    finally:
        _library_logger.setLevel(earlier)


@contextmanager
def attached(options: Namespace) -> Iterator[list[str]]:
    """Show the log and the warnings while a command runs. The list gathers those that `warn` gives."""
    lines = _Lines(options)
    _library_logger.addHandler(lines)
    try:
        with log_level(logging.WARNING if options.quiet else logging.INFO), warnings.catch_warnings():
            warnings.simplefilter("default")
            # These speak to programmers.
            for category in (
                DeprecationWarning,
                PendingDeprecationWarning,
                FutureWarning,
                ImportWarning,
                ResourceWarning,
            ):
                warnings.simplefilter("ignore", category)
            warnings.showwarning = lines.show_warning
            yield lines.own_warnings
    finally:
        _library_logger.removeHandler(lines)
