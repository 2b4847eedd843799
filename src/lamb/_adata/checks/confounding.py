"""Comparisons of stored scores or usages that the run's `batch_key` has made void."""

import numpy as np
from anndata import AnnData

from lamb._adata.checks import design
from lamb._adata.input import columns
from lamb._adata.lazy import in_memory
from lamb._adata.messages import listing, warn
from lamb._adata.store import reading
from lamb._core import logger


def warn_if_erased(
    adata: AnnData, key: str, name: str, *, values: str = "scores", numeric: bool = False, other_columns: bool = False
) -> None:
    """Warn if differences along a column of `obs` were removed with the batches' from the `values` under `key`.

    The column holds groups, or a trend if `numeric`. With `other_columns`, for values that the user will
    compare in ways that are not known here, the log also names any other such column.
    """
    options = reading.params(adata, key)
    if values == "usage":  # A refit has its own batches.
        options = in_memory(adata.uns[key].get("fit_usage", options))
    batch_key = columns.column_list("batch_key", options.get("batch_key"))
    if not batch_key:
        return
    series = columns.column(adata.obs, name)
    known = np.isfinite(series.to_numpy(np.float64, na_value=np.nan)) if numeric else series.notna().to_numpy()
    rows = np.flatnonzero(np.isfinite(reading.tau(adata, key)) & known)
    try:
        batch, _ = columns.batches(adata, batch_key, rows)
    except (KeyError, ValueError):
        logger.warning(
            "The run removed all differences between the batches of %s, which adata.obs no longer shows. "
            "If they are nested in %r, its differences are gone too.",
            listing(batch_key),
            name,
        )
        return
    what = repr(name)
    if numeric:
        share = design.trend_between_batches(batch, series.iloc[rows].to_numpy(np.float64))
    else:
        codes, groups = columns.groups(series.iloc[rows])
        shares = design.between_batches(batch, codes)
        share, lost = shares.max(), [groups[i] for i in np.flatnonzero(shares > design.CONFOUNDED)]
        what += f" (in {listing(lost)})" if len(lost) < len(groups) else ""
    if share > design.CONFOUNDED:
        cause = f"{what} is confounded with `batch_key` {listing(batch_key)}"
        cause = f"{name!r} was the `batch_key`" if name in batch_key else cause
        remedy = (
            f"Refit them without batches: lamb.tl.fit_usage(adata, key={key!r}, batch_key=None)."
            if values == "usage"
            else f"Score without batches: lamb.tl.score_sets(adata, adata, key={key!r}, key_added='unbatched', "
            "batch_key=None), and go on with key='unbatched'."
        )
        warn(f"{cause}, so up to {share:.0%} of its differences are removed from the {values}. {remedy}")
    elif other_columns:
        design.note_nested(adata, batch_key, rows)
