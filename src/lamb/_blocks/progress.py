"""Progress bars."""

import warnings
from typing import Any

from lamb import settings


def progress_bar(description: str, total: int | None = None, unit: str = "step") -> Any:
    """Make a bar that appears after a second, as a widget in notebooks that have ipywidgets."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # tqdm falls back to text.
        from tqdm.auto import tqdm

    # Passing disable=False would override the environment's TQDM_DISABLE.
    switch: dict[str, Any] = {} if settings.progress else {"disable": True}
    return tqdm(desc=description, total=total, unit=f" {unit}", delay=1, leave=False, **switch)
