from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.checks.confounding import warn_if_erased
from lamb._adata.messages import listing, unknown, warn
from lamb._adata.steps.samples import grouping, measures, rows_with_values, sample_codes
from lamb._adata.store import reading, tables, writing
from lamb._core.stats import comparison
from lamb._core.stats.multiple_testing import adjust_present


def rank_sets_groups(
    adata: AnnData,
    groupby: str,
    *,
    sample_key: str | None = None,
    reference: str | Sequence[str] = "rest",
    values: Literal["scores", "usage"] = "scores",
    key: str = "lamb",
) -> pd.DataFrame:
    """Find which sets are more active in which group.

    A difference counts only if several depth-corrected measures agree on it, so that a group is not called more
    active for being sequenced deeper. The counts are not read again.

    Parameters
    ----------
    adata
        An AnnData with scores.
    groupby
        A column of ``obs``. Cells without a label are left out.
    sample_key
        The column that names each cell's donor or sample. Give it to compare conditions: the units are then the
        samples' means (:func:`lamb.get.sample_scores`), paired if the samples on both sides are the same.
        Without it the units are cells, and the p-values speak of these cells alone.
    reference
        The group to compare each other with, a list of groups to pool for that, or ``"rest"``.
    values
        Compare the scores (:func:`lamb.get.scores`) or the usages (:func:`lamb.get.usage`).
    key
        The result's `key_added`.

    Returns
    -------
    pandas.DataFrame
        A row per ``group`` and ``set``, most active first: ``effect`` (−1 to 1: 2 P − 1, where P is the chance that
        a unit of the group exceeds one of the reference), the mean values ``mean`` and ``mean_reference``, the
        numbers of units ``n`` and ``n_reference``, ``t``, the two-sided ``pval``, and ``pval_adj``
        (Benjamini–Hochberg over all rows). Also stored, with its options, in ``uns[key]["rank_sets_groups"]``.
        Sets that have labels get a column ``label``.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6], set_size=40, rng=0)
    >>> adata.obs["state"] = ["on" if value > 0 else "off" for value in adata.obsm["activity"][:, 0]]
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.rank_sets_groups(adata, "state").query("effect > 0.5")["group"].tolist()
    ['on']
    """
    per_cell, tau = reading.cell_values(adata, key, values), reading.tau(adata, key)
    writing.check_writable(adata, key)
    rows = rows_with_values(per_cell, tau)
    groups = grouping(adata, groupby, rows)
    rows, groups = rows[groups.codes >= 0], groups[groups.codes >= 0]
    references = [str(name) for name in ([reference] if np.ndim(reference) == 0 else reference)]
    sides = _sides(list(groups.categories), references, groupby)
    sample = None if sample_key is None else sample_codes(adata, sample_key, rows).codes

    blocks: dict[str, list[comparison.Difference]] = {name: [] for name in sides}
    for some in measures(adata, key, values, per_cell, rows, tau[rows], groups.codes):
        found = comparison.compare_groups(some, groups.codes, sample, list(sides.values()))
        for name, difference in zip(sides, found, strict=True):
            blocks[name].append(difference)
    if too_small := [name for name, (first, *_) in blocks.items() if min(first.n, first.n_reference) < 2]:
        problem = f"{listing(too_small)} cannot be tested: each side needs two {'samples' if sample_key else 'cells'}."
        if len(too_small) == len(blocks):
            raise ValueError(f"{problem} Merge groups, or add data.")
        warn(f"{problem} Their rows are NaN.")
    warn_if_erased(adata, key, groupby, values=values)

    result = tables.table(
        dict(pd.concat(_ranked(name, per_cell.columns, parts) for name, parts in blocks.items()).items())
    )
    result["pval_adj"] = adjust_present(result["pval"].to_numpy(np.float64))
    params = {
        "groupby": groupby,
        "sample_key": sample_key,
        "reference": references[0] if len(references) == 1 else references,
        "values": values,
    }
    writing.amend(adata, key, from_usage=values == "usage", rank_sets_groups={"params": params, "table": result})
    return reading.with_labels(result, adata, key)


def _sides(names: list[str], references: list[str], groupby: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Pair each group that is no reference with what it is compared to, as masks over the groups."""
    if len(names) < 2:
        raise ValueError(f"`groupby` column {groupby!r} has only the group {names[0]!r}. Comparing needs two or more.")
    alone = dict(zip(names, np.eye(len(names), dtype=bool), strict=True))
    if references == ["rest"]:
        return {name: (inside, ~inside) for name, inside in alone.items()}
    for name in references:
        if name not in alone:
            raise unknown("reference", name, names, f"adata.obs[{groupby!r}]")
    outside = np.isin(names, references)
    if outside.all() or not outside.any():
        raise ValueError(f"`reference` must name at least one group of {groupby!r}, and leave one to compare with it.")
    return {name: (inside, outside) for name, inside in alone.items() if name not in references}


def _ranked(group: str, sets: pd.Index, parts: list[comparison.Difference]) -> pd.DataFrame:
    joined = {
        field: value if np.ndim(value) == 0 else np.concatenate([getattr(part, field) for part in parts])
        for field, value in vars(parts[0]).items()
    }
    return pd.DataFrame({"group": group, "set": sets, **joined}).sort_values("effect", ascending=False, kind="stable")
