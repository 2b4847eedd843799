"""The command line. It calls only the public API."""

import signal
from collections.abc import Sequence

from lamb._cli import console
from lamb._cli.arguments import build_parser
from lamb._cli.commands import execute
from lamb._cli.remedies import for_command
from lamb._cli.signals import Stopped, stopping_cleanly

#: Shells report a process that a signal ended by this number plus the signal's.
_SIGNAL_STATUS = 128


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    options = build_parser().parse_args(argv)
    try:
        with stopping_cleanly(), console.attached(options) as own_warnings:
            execute(options, own_warnings)
    except KeyboardInterrupt as interrupt:
        console.write("lamb: stopped. No file is left half written.")
        return _SIGNAL_STATUS + (interrupt.number if isinstance(interrupt, Stopped) else signal.SIGINT)
    except Exception as error:
        if options.debug:
            raise
        console.write(f"lamb: error: {for_command(console.explained(error), options)}")
        return 1
    return 0
