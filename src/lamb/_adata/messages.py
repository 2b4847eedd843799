"""Warnings that point at the user's line and are kept with the result, and errors that suggest a name."""

import difflib
import functools
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class LambWarning(UserWarning):
    """The class of all of lamb's warnings. Each reports something to check or to change.

    Examples
    --------
    >>> import warnings
    >>> import lamb
    >>> with warnings.catch_warnings(action="ignore", category=lamb.LambWarning):
    ...     lamb.tl.coherent_sets(lamb.datasets.simulate(n_cells=100, rng=0))
    """


class Call(NamedTuple):
    """A running call of a public function, with the warnings that it has given so far."""

    name: str
    warnings: list[str]


#: Each thread sees its own call. `warnings.catch_warnings` would mix them, and obey the user's filters.
_call: ContextVar[Call | None] = ContextVar("call", default=None)


def keeps_warnings(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Collect a public function's warnings while it runs, so that they can be written with its result."""

    @functools.wraps(function)
    def collecting(*arguments: Arguments.args, **options: Arguments.kwargs) -> Returned:
        token = _call.set(Call(function.__name__, []))
        try:
            return function(*arguments, **options)
        finally:
            _call.reset(token)

    return collecting


def current_call() -> Call:
    """Return the call that `keeps_warnings` is watching in this thread, or else one without a name."""
    return _call.get() or Call("", [])


def warn(message: str) -> None:
    """Warn from the first frame outside this package."""
    if message not in (given := current_call().warnings):
        given.append(message)
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in ("lamb", "contextlib"):
        frame = frame.f_back
        level += 1
    warnings.warn(message, LambWarning, stacklevel=level)


@contextmanager
def inherited(option: str, key: str | None) -> Iterator[None]:
    """Add to an error that the user did not give `option`, because the run under `key` did. None adds nothing."""
    try:
        yield
    except (KeyError, ValueError) as error:
        if key is None:
            raise
        raise type(error)(
            f"{error.args[0]} `{option}` was taken from the earlier run in adata.uns[{key!r}]: restore what that run "
            f"used, or pass another `{option}` if this function takes one."
        ) from None


def listing(names: Sequence[object], most: int = 8) -> str:
    """Quote the first few names."""
    shown = ", ".join(repr(str(name)) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def unknown(kind: str, name: object, known: Iterable[object], place: str) -> KeyError:
    """Make the error for a name that is not among the known ones."""
    names = [str(candidate) for candidate in known]
    by_lower = {candidate.lower(): candidate for candidate in names}
    if close := difflib.get_close_matches(str(name).lower(), by_lower):
        remedy = f"Did you mean {listing([by_lower[match] for match in close])}?"
    else:
        remedy = f"Choose from {listing(names)}." if names else "It is empty."
    return KeyError(f"The {kind} {name!r} is not in {place}. {remedy}")
