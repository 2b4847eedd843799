"""Stopping so that unfinished files are removed, and not stopping while finished ones are moved."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

#: Schedulers send the first, and a closed terminal the second, which Windows lacks.
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Stopped(KeyboardInterrupt):
    """A signal asked the process to end."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self.number = number


def stopping_cleanly() -> AbstractContextManager[None]:
    """Treat requests to end as Ctrl-C. One that is ignored, as under `nohup`, stays so."""
    return _handled([number for number in _ENDINGS if signal.getsignal(number) == signal.SIG_DFL], _stop)


def uninterrupted() -> AbstractContextManager[None]:
    """Ignore requests to end, for a last step that takes an instant."""
    return _handled([signal.SIGINT, *_ENDINGS], signal.SIG_IGN)


@contextmanager
def postponed() -> Iterator[Callable[[], None]]:
    """Hold requests to end until the function that this gives is called."""
    received: list[int] = []

    def check() -> None:
        if received:
            raise Stopped(received[0])

    heeded = [number for number in (signal.SIGINT, *_ENDINGS) if callable(signal.getsignal(number))]
    with _handled(heeded, lambda number, _frame: received.append(number)):
        yield check
    check()


def _stop(number: int, _frame: object) -> None:
    raise Stopped(number)


@contextmanager
def _handled(numbers: Iterable[int], handler: Any) -> Iterator[None]:
    can_handle = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in numbers if can_handle}
    try:
        yield
    finally:
        for number, earlier_handler in earlier.items():
            signal.signal(number, earlier_handler)
