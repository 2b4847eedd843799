import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata import reading, tables, writing
from lamb._adata.messages import listing, unknown, warn
from lamb._adata.samples import grouping, sample_means
from lamb._core import comparison
from lamb._core.multiple_testing import adjust_present


def rank_sets_groups(
    adata: AnnData, groupby: str, *, sample_key: str | None = None, reference: str = "rest", key: str = "lamb"
) -> pd.DataFrame:
    """Find which sets are more active in which group.

    A difference counts only if three depth-corrected measures agree on it, so that a group is not called more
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
        The group to compare each other with, or ``"rest"``.
    key
        The result's `key_added`.

    Returns
    -------
    pandas.DataFrame
        A row per ``group`` and ``set``, most active first: ``effect`` (−1 to 1: 2 P − 1, where P is the chance that
        a unit of the group exceeds one of the reference), the mean scores ``mean`` and ``mean_reference``, the
        numbers of units ``n`` and ``n_reference``, ``t``, the two-sided ``pval``, and ``pval_adj``
        (Benjamini–Hochberg over all rows). Also stored, with its options, in ``uns[key]["rank_sets_groups"]``.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6], set_size=40, rng=0)
    >>> adata.obs["state"] = ["on" if value > 0 else "off" for value in adata.obsm["activity"][:, 0]]
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.rank_sets_groups(adata, "state").query("effect > 0.5")["group"].tolist()
    ['on']
    """
    scores, tau = reading.scores(adata, key), reading.tau(adata, key)
    writing.check_writable(adata, key)
    rows = np.flatnonzero(np.isfinite(tau))
    groups = grouping(adata, groupby, rows)
    rows, groups = rows[groups.codes >= 0], groups[groups.codes >= 0]
    names, reference = list(groups.categories), str(reference)
    if len(names) < 2:
        raise ValueError(f"`groupby` column {groupby!r} has only the group {names[0]!r}. Comparing needs two or more.")
    if reference != "rest" and reference not in names:
        raise unknown("reference", reference, names, f"adata.obs[{groupby!r}]")
    if groupby == reading.record(adata, key)["params"].get("batch_key"):
        warn(f"{groupby!r} was the `batch_key`, so its differences are removed from the scores. Score without it.")

    alpha = reading.stored_table(adata, key, "genes").set_index("gene")["alpha"]
    rates = [alpha.loc[genes].to_numpy() for genes in reading.gene_lists(adata, key).values()]
    measures = comparison.measures(scores.to_numpy(np.float64)[rows], rates, tau[rows], groups.codes)
    blocks, too_small = [], []
    for name in (name for name in names if name != reference or reference == "rest"):
        inside = np.asarray(groups == name)
        outside = ~inside if reference == "rest" else np.asarray(groups == reference)
        first, second, paired = _units(adata, measures, rows, inside, outside, sample_key)
        block = {"group": name, "set": scores.columns, "effect": np.nan}
        block |= {"mean": first[..., 0].mean(axis=0), "mean_reference": second[..., 0].mean(axis=0)}
        block |= {"n": len(first), "n_reference": len(second), "t": np.nan, "pval": np.nan}
        if min(len(first), len(second)) < 2:
            too_small.append(name)
        else:
            block |= vars(comparison.compare(first, second, paired))
        blocks.append(pd.DataFrame(block).sort_values("effect", ascending=False, kind="stable"))
    if too_small:
        problem = f"{listing(too_small)} cannot be tested: each side needs two {'samples' if sample_key else 'cells'}."
        if len(too_small) == len(blocks):
            raise ValueError(f"{problem} Merge groups, or add data.")
        warn(f"{problem} Their rows are NaN.")

    result = tables.table(dict(pd.concat(blocks).items()))
    result["pval_adj"] = adjust_present(result["pval"].to_numpy(np.float64))
    params = {"groupby": groupby, "sample_key": sample_key, "reference": reference}
    writing.amend(adata, key, rank_sets_groups={"params": params, "table": result})
    return result.copy()


def _units(
    adata: AnnData,
    measures: np.ndarray,
    rows: np.ndarray,
    inside: np.ndarray,
    outside: np.ndarray,
    sample_key: str | None,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Give the units of both sides, and whether they are paired."""
    if sample_key is None:
        return measures[inside], measures[outside], False
    used = inside | outside
    means = sample_means(adata, measures[used].reshape(used.sum(), -1), rows[used], sample_key, inside[used])
    first, second = (means.xs(side, level=1) for side in (True, False))
    shared = first.index.intersection(second.index)
    # Pair when that loses few samples. Otherwise Welch's test takes them all, and errs on the safe side.
    paired = len(shared) >= max(2, 0.75 * min(len(first), len(second)))
    if paired:
        first, second = first.loc[shared], second.loc[shared]
    shape = measures.shape[1:]
    return first.to_numpy().reshape(len(first), *shape), second.to_numpy().reshape(len(second), *shape), paired
