"""The cells' places in an embedding or in tissue."""

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.lazy import in_memory
from lamb._adata.messages import unknown


def coordinates(adata: AnnData, slot: str, option: str, place: str = "adata.obsm") -> np.ndarray:
    """Read ``obsm[slot]``, an array or a table, as at least two columns of numbers. Missing ones are NaN."""
    if not isinstance(slot, str) or slot not in adata.obsm:
        raise unknown(option, slot, adata.obsm, place)
    stored = in_memory(adata.obsm[slot])
    try:
        is_table = isinstance(stored, pd.DataFrame)
        points = stored.to_numpy(np.float64, na_value=np.nan) if is_table else np.asarray(stored, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"adata.obsm[{slot!r}] is not a dense array of numbers. Choose another `{option}`.") from None
    if points.ndim != 2 or points.shape[1] < 2:
        raise ValueError(f"adata.obsm[{slot!r}] has shape {points.shape}. Choose a `{option}` with two coordinates.")
    return points
