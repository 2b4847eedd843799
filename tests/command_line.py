"""Running the command line in the tests' own process."""

import io
from contextlib import redirect_stderr

import pandas as pd

from lamb._cli import main


def command(*arguments):
    """Return the exit status and the lines that were shown."""
    with redirect_stderr(io.StringIO()) as shown:
        status = main([str(argument) for argument in arguments])
    return status, shown.getvalue().splitlines()


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def refusal(folder, *arguments):
    """Return the one line of a command that must fail, and leave `folder` as it was."""
    before = snapshot(folder)
    status, lines = command(*arguments, "--quiet")
    assert status == 1
    assert len(lines) == 1, lines
    assert lines[0].startswith("lamb: error: ")
    assert snapshot(folder) == before
    return lines[0]


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv")
