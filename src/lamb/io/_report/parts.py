"""Parts of a report that can fail without taking the others with them."""

from collections.abc import Iterator
from contextlib import contextmanager

from lamb._adata.messages import warn


@contextmanager
def left_out_if_unreadable(part: str, *, was_asked_for: bool = False) -> Iterator[None]:
    """Turn the error that a part of the AnnData gives into a warning, unless the user named that part."""
    try:
        yield
    except (KeyError, ValueError) as error:
        if was_asked_for:
            raise
        warn(f"The report leaves out {part}. {error.args[0]}")
