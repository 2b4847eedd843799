"""Progress bars."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lamb import settings

_DELAY_SECONDS = 1


class Bar:
    """Counts steps, and draws them once the work has taken a second. Until then it costs next to nothing."""

    def __init__(self, description: str | None, total: int | None, unit: str) -> None:
        self._options = {"desc": description, "total": total, "unit": f" {unit}", "leave": False}
        self._wanted = description is not None and settings.progress and _is_watched()
        self._start = time.monotonic()
        self._steps = 0
        self._drawn: Any = None

    def update(self, steps: int = 1) -> None:
        self._steps += steps
        if self._drawn is not None:
            self._drawn.update(steps)
        elif self._wanted and time.monotonic() - self._start >= _DELAY_SECONDS:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "IProgress not found")  # tqdm falls back to text.
                from tqdm.auto import tqdm

            self._drawn = tqdm(initial=self._steps, **self._options)

    def close(self) -> None:
        if self._drawn is not None:
            self._drawn.close()


@contextmanager
def progress_bar(description: str | None, total: int | None = None, unit: str = "step") -> Iterator[Bar]:
    """Show a bar in a terminal or a notebook, unless `description` is None."""
    bar = Bar(description, total, unit)
    try:
        yield bar
    finally:
        bar.close()


def _is_watched() -> bool:
    """Tell a terminal or a notebook, which redraw a line, from a file or a pipe, which keep every version of it."""
    stream = sys.stderr
    if type(stream).__module__.partition(".")[0] in ("ipykernel", "marimo"):
        return True
    try:
        return stream.isatty()
    except (AttributeError, ValueError):  # There is no stream, or it is closed.
        return False
