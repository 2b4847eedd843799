"""The option `threshold`."""

from typing import Literal, TypeAlias

from lamb._adata.input import options

AUTO: Literal["auto"] = "auto"
Threshold: TypeAlias = float | Literal["auto"]


def checked_threshold(value: object) -> Threshold:
    """Require "auto" or a number of at least 0."""
    if isinstance(value, str):
        if value != AUTO:
            raise ValueError(f"`threshold` must be 'auto' or a finite number of at least 0, not {value!r}.")
        return AUTO
    return options.number("threshold", value, 0, low_allowed=True)


def detection_limit(threshold: Threshold) -> float:
    """Return the value above which a gene is detected."""
    return 0.0 if isinstance(threshold, str) else float(threshold)
