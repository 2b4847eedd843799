"""Checks of single options. Each returns the value as a plain Python one, which can be stored."""

import math
import os
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from anndata import AnnData, Raw

from lamb._adata.messages import listing

#: What the modality or table with the genes' counts is usually called, in lower case.
_USUAL_KEYS = ("rna", "gex", "gene expression", "table")


def check_adata(adata: object) -> None:
    """Refuse anything but an AnnData."""
    if not isinstance(adata, AnnData):
        raise TypeError(f"`adata` must be an AnnData, not a {type(adata).__name__}. {_way_to_anndata(adata)}")


def _way_to_anndata(given: object) -> str:
    """Say how to get an AnnData from what was given. SpatialData and MuData are told without importing them."""
    if isinstance(tables := getattr(given, "tables", None), Mapping):
        return _one_of(list(tables), "table", "sdata.tables")
    if isinstance(modalities := getattr(given, "mod", None), Mapping):
        return _one_of(list(modalities), "modality", "mdata")
    if isinstance(given, Raw):
        return "Pass the AnnData that it belongs to, with `use_raw=True`."
    if isinstance(given, str | os.PathLike):
        return "Read the file first, as with `anndata.read_h5ad(path)`."
    if given is None:
        return "A function that works in place returns None: pass the AnnData that you gave to it."
    parts = list(given.values()) if isinstance(given, Mapping) else given
    if isinstance(parts, list | tuple) and any(isinstance(part, AnnData) for part in parts):
        return "Join the parts first, as with `anndata.concat(parts, label='sample', index_unique='-')`."
    return "Wrap a matrix with cells as rows in `anndata.AnnData(matrix)`."


def _one_of(keys: list[str], kind: str, container: str) -> str:
    if not keys:
        return f"It holds no {kind} of counts. Add one, and pass that."
    best = next((key for key in keys if str(key).lower() in _USUAL_KEYS), keys[0])
    others = f" It has {listing(keys)}." if len(keys) > 1 else ""
    return f"Pass one {kind}, such as `{container}[{best!r}]`; the results are stored in that {kind}.{others}"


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
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if is_real and (low < value < high or (low_allowed and value == low)):
        return float(value)
    bounds = f"of at least {low}" if low_allowed else f"above {low}"
    if math.isfinite(high):
        bounds += f" and below {high}"
    raise ValueError(f"`{name}` must be a finite number {bounds}, not {value!r}.")


def job_count(value: Any) -> int | None:
    """Require a valid `n_jobs`."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or value == 0:
        raise ValueError(f"`n_jobs` must be a number of threads, or None or -1 for all cores, not {value!r}.")
    return int(value)
