"""Progress bars."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lamb import settings
from lamb._blocks.jit.notice import is_watched

_DELAY_SECONDS = 1


class Bar:
    """Counts steps, and draws them once the work has taken a second. Until then it costs next to nothing."""

    def __init__(self, description: str | None, total: int | None, unit: str) -> None:
        self._options = {"desc": description, "total": total, "unit": f" {unit}", "leave": False}
        self._wanted = description is not None and settings.progress and is_watched()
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
