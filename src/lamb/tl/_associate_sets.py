from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.checks.confounding import warn_if_erased
from lamb._adata.input import columns
from lamb._adata.messages import listing, warn
from lamb._adata.steps import samples
from lamb._adata.store import findings, reading, writing
from lamb._blocks.bits.block import spans
from lamb._core import logger
from lamb._core.stats.multiple_testing import adjust_present
from lamb._core.stats.traits import FEWEST_UNITS, Trait

#: A column whose values repeat in this many cells on average looks like a property of samples.
_CELLS_PER_VALUE = 50
_SETS_AT_ONCE = 16


def associate_sets(
    adata: AnnData,
    keys: str | Sequence[str],
    *,
    sample_key: str | None = None,
    values: Literal["scores", "usage"] = "scores",
    key: str = "lamb",
) -> pd.DataFrame:
    """Find which sets rise or fall with numeric traits, such as age, dose or pseudotime.

    Only the order of a trait's values matters. If a trait follows the cells' depth, an effect counts only as far as
    the measures of :func:`~lamb.tl.rank_sets_groups` agree on it. The counts are not read again.

    Parameters
    ----------
    adata
        An AnnData with scores.
    keys
        One or more numeric columns of ``obs``. Cells with a missing or infinite value are left out for that column.
    sample_key
        The column that names each cell's donor or sample, to make the samples the units. A trait that varies mostly
        between samples, such as age, is correlated with the samples' means. Any other, such as pseudotime, is
        correlated within each sample, and the samples' correlations get a t test.
        Without it the units are cells, and the p-values speak of these cells alone.
    values
        Test the sets' ``"scores"`` or their ``"usage"``.
    key
        The result's `key_added`.

    Returns
    -------
    pandas.DataFrame
        A row per ``key`` and ``set``, with the set that rises most first: ``effect`` (−1 to 1: the correlation with
        the normal scores of the trait's ranks), the two-sided ``pval``, ``pval_adj`` (Benjamini–Hochberg over all
        rows), the ``units`` (``"cells"``, ``"between samples"`` or ``"within samples"``) and their number ``n``.
        Also stored, with its options, in ``uns[key]["associate_sets"]``.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> adata.obs["dose"] = adata.obsm["activity"][:, 0]
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.associate_sets(adata, "dose").query("effect > 0.5")["set"].tolist()
    ['set_0']
    """
    per_cell, tau = reading.cell_values(adata, key, values), reading.tau(adata, key)
    writing.check_writable(adata, key)
    if not (names := columns.column_list("keys", keys)):
        raise ValueError("`keys` is empty. Name at least one numeric column of adata.obs.")

    blocks, too_few = [], []
    for name in names:
        numbers = findings.trait(adata, name, "keys")
        rows = np.flatnonzero(np.isfinite(tau) & np.isfinite(numbers))
        trait = _trait(adata, name, numbers, rows, sample_key)
        effect, pval = np.full((2, per_cell.shape[1]), np.nan)
        if trait is None:
            too_few.append(name)
        elif per_cell.shape[1]:
            if trait.follows(tau[rows]):
                parts = samples.measures(adata, key, values, per_cell, rows, tau[rows], trait.strata)
            else:
                parts = (per_cell.to_numpy()[rows, part, None] for part in spans(per_cell.shape[1], _SETS_AT_ONCE))
            found = [trait.test(measures) for measures in parts]
            effect, pval = np.concatenate([f.effect for f in found]), np.concatenate([f.pval for f in found])
            warn_if_erased(adata, key, name, values=values, numeric=True)
        block = {"set": per_cell.columns, "key": name, "effect": effect, "pval": pval, "pval_adj": np.nan}
        block |= {"units": trait.units if trait else "", "n": trait.n_units if trait else 0}
        blocks.append(pd.DataFrame(block).sort_values("effect", ascending=False, kind="stable"))
    if too_few:
        problem = (
            f"{listing(too_few)} cannot be tested: a trait must vary, and be known for at least {FEWEST_UNITS} "
            + ("cells." if sample_key is None else f"samples of {sample_key!r}.")
        )
        if len(too_few) == len(names):
            raise ValueError(f"{problem} Choose another column, or add data.")
        warn(f"{problem} Their rows are NaN.")

    result = pd.concat(blocks, ignore_index=True)
    result["pval_adj"] = adjust_present(result["pval"].to_numpy(np.float64))
    params = {"keys": names, "sample_key": sample_key, "values": values}
    writing.amend(adata, key, from_usage=values == "usage", associate_sets={"params": params, "table": result})
    return reading.with_labels(result, adata, key)


def _trait(adata: AnnData, name: str, numbers: np.ndarray, rows: np.ndarray, sample_key: str | None) -> Trait | None:
    """Prepare a column's values in some rows for testing; None if they cannot be tested."""
    sample = None if sample_key is None else samples.sample_codes(adata, sample_key, rows).codes
    n_values = len(np.unique(numbers[rows]))
    if n_values < 2:
        return None
    if sample is None and n_values * _CELLS_PER_VALUE <= len(rows):
        logger.warning(
            "%r has only %d different values. If it describes donors or samples, give `sample_key`: "
            "with cells as units, any difference between samples is significant.",
            name,
            n_values,
        )
    trait = Trait.of(numbers[rows], sample)
    return trait if trait.n_units >= FEWEST_UNITS else None
