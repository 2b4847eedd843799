from collections.abc import Iterable
from typing import Literal

import pandas as pd
from anndata import AnnData

from lamb._adata import detection, options
from lamb._adata.columns import Mask
from lamb._adata.reading import STORED, stored_source
from lamb._adata.seeds import gene_names
from lamb._blocks.resources import require_memory
from lamb._core.paper import residuals as paper
from lamb._core.refined import residuals as refined


def latent_association(
    adata: AnnData,
    *,
    genes: Iterable[str] | None = None,
    method: Literal["paper", "refined"] = "paper",
    key: str = "lamb",
    layer: str | None = STORED,
    use_raw: bool = STORED,
    threshold: float = STORED,
    mask_var: Mask | None = STORED,
    mask_obs: Mask | None = STORED,
    min_cells: int = STORED,
    batch_key: str | None = STORED,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Compute the latent association ψ between genes: how much they go together, given each cell's depth.

    The thresholds are fitted on all genes, whichever are asked for. No earlier call is needed.

    Parameters
    ----------
    adata
        Cells × genes.
    genes
        The genes to compare. None is every gene that the fit keeps.
    method
        ``"paper"`` is the mean over cells of UᵢUₖ, with U = (X − θ) / √(θ(1 − θ)); it can exceed 1.
        ``"refined"`` is the correlation of the residuals that the default method uses.
    key
        The run whose options are the defaults below, if there is one.
    layer, use_raw, threshold, mask_var, mask_obs, min_cells, batch_key, n_jobs
        As in :func:`~lamb.tl.coherent_sets`.

    Returns
    -------
    pandas.DataFrame
        Genes × genes. Nothing is written to `adata`.

    Examples
    --------
    >>> import lamb
    >>> psi = lamb.tl.latent_association(lamb.datasets.market_basket(), min_cells=1)
    >>> print(psi.loc["item_1", "item_2"] > 1 > psi.loc["item_3", "item_4"])
    True
    """
    residuals = {"paper": paper, "refined": refined}[options.choice("method", method, ["paper", "refined"])]
    source = stored_source(
        adata,
        key,
        same_subset=True,
        layer=layer,
        use_raw=use_raw,
        threshold=threshold,
        mask_var=mask_var,
        mask_obs=mask_obs,
        min_cells=min_cells,
        batch_key=batch_key,
    )
    selection = detection.select(adata, source)
    names = [] if genes is None else gene_names(genes, "genes")
    selection.require_genes(names)
    with detection.fitted(selection, n_jobs) as fit:
        names = names or list(selection.counts.genes.intersection(fit.genes, sort=False))
        require_memory(48 * len(names) ** 2, f"The association of {len(names):,} genes", "Choose fewer `genes`.")
        psi = residuals.latent_association(fit.cells, fit.thresholds.alpha, fit.positions(names))
    return pd.DataFrame(psi, index=names, columns=names)
