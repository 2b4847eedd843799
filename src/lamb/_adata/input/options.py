"""Checks of single options. Each returns the value as a plain Python one, which can be stored."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from anndata import AnnData


def check_adata(adata: object) -> None:
    """Refuse anything but an AnnData."""
    if not isinstance(adata, AnnData):
        remedy = "Pass one modality, such as mdata['rna']" if hasattr(adata, "mod") else "Wrap it in anndata.AnnData()"
        raise TypeError(f"`adata` must be an AnnData, not a {type(adata).__name__}. {remedy}.")


def choice(name: str, value: Any, allowed: Sequence[str]) -> Any:
    """Require one of some strings."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"`{name}` must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
    return str(value)


def whole_number(name: str, value: Any, least: int) -> int:
    """Require an integer of some size."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, low: float, high: float = math.inf, *, low_allowed: bool = False) -> float:
    """Require a number below `high` and above, or perhaps at, `low`."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and (low < value < high or (low_allowed and value == low))):
        bounds = f"{'of at least' if low_allowed else 'above'} {low}" + (f" and below {high}" * math.isfinite(high))
        raise ValueError(f"`{name}` must be a finite number {bounds}, not {value!r}.")
    return float(value)


def job_count(value: Any) -> int | None:
    """Require a valid `n_jobs`."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or value == 0:
        raise ValueError(f"`n_jobs` must be a number of threads, or None or -1 for all cores, not {value!r}.")
    return int(value)
