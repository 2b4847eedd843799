"""Comparisons of stored scores or usages that the run's `batch_key` has made void."""

import numpy as np

from lamb._adata.checks import design
from lamb._adata.input import columns
from lamb._adata.messages import listing, warn
from lamb._adata.store.cell_values import CellValues
from lamb._adata.store.result import Result


def removed_batch_keys(result: Result, kind: str) -> list[str]:
    """List the columns whose differences some per-cell values are free of. Fixed spectra remove none."""
    if kind != "scores" and result.has_fixed_spectra:
        return []
    return columns.column_list("batch_key", result.params_of(kind).get("batch_key"))


def warn_if_erased(
    result: Result, values: CellValues, name: str, *, numbers: np.ndarray | None = None, other_columns: bool = False
) -> None:
    """Warn if differences along a column of `obs` were removed from the values, along with those between batches.

    The column holds groups, or a trend if its `numbers` are given. `other_columns` is for values that the user will
    compare in ways that are not known here: any other such column is then warned of too.
    """
    adata = result.adata
    batch_key = removed_batch_keys(result, values.kind)
    if not batch_key or not values.ids:
        return
    series = columns.column(adata.obs, name)
    known = series.notna().to_numpy() if numbers is None else np.isfinite(numbers)
    rows = values.rows[known[values.rows]]
    try:
        batch, _ = columns.batches(adata, batch_key, rows)
    except (KeyError, ValueError):
        warn(
            f"The run removed all differences between the batches of {listing(batch_key)}, which adata.obs no longer "
            f"shows. If they are nested in {name!r}, its differences are gone too. Restore the column to have this "
            "checked."
        )
        return

    subject = repr(name)
    if numbers is not None:
        removed = design.trend_between_batches(batch, numbers[rows])
    else:
        codes, groups = columns.groups(series.iloc[rows])
        removed_by_group = design.between_batches(batch, codes)
        removed = removed_by_group.max()
        confounded = [groups[i] for i in np.flatnonzero(removed_by_group > design.CONFOUNDED)]
        if len(confounded) < len(groups):
            subject += f" (in {listing(confounded)})"
    if removed > design.CONFOUNDED:
        if name in batch_key:
            cause = f"{name!r} was the `batch_key`"
        else:
            cause = f"{subject} is confounded with `batch_key` {listing(batch_key)}"
        warn(
            f"{cause}, so up to {removed:.0%} of its differences are removed from the {values.kind}. "
            + _remedy(result.key, values.kind)
        )
    elif other_columns:
        design.warn_of_nested(adata, batch_key, rows)


def _remedy(key: str, kind: str) -> str:
    if kind == "scores":
        return (
            f"Score without batches: lamb.tl.score_sets(adata, adata, key={key!r}, key_added='unbatched', "
            "batch_key=None), and go on with key='unbatched'."
        )
    refit = f"lamb.tl.fit_usage(adata, key={key!r}, batch_key=None)"
    if kind == "calls":
        return f"Refit the usages without batches: {refit}, and call the cells again."
    return f"Refit them without batches: {refit}."
