from collections.abc import Sequence
from typing import Literal

import pandas as pd
from anndata import AnnData

from lamb._adata.checks import count_checks
from lamb._adata.genesets.given import required_genes
from lamb._adata.genesets.parsing import Genes
from lamb._adata.input import fitting, options
from lamb._adata.input.columns import Mask
from lamb._adata.input.selection import select
from lamb._adata.input.threshold import Threshold
from lamb._adata.store.reading import STORED, stored_source
from lamb._blocks.run.resources import require_memory
from lamb._core.model import residuals as refined
from lamb._core.search.paper import residuals as paper


def latent_association(
    adata: AnnData,
    *,
    genes: Genes | None = None,
    method: Literal["paper", "refined"] = "paper",
    key: str = "lamb",
    layer: str | None = STORED,
    use_raw: bool = STORED,
    threshold: Threshold = STORED,
    mask_var: Mask | None = STORED,
    mask_obs: Mask | None = STORED,
    min_cells: int = STORED,
    batch_key: str | Sequence[str] | None = STORED,
    depth: str | None = STORED,
    gene_symbols: str | None = STORED,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Compute the latent association ψ between genes: how much they go together, given each cell's depth.

    The thresholds are fitted on all genes, or on the run's, whichever are asked for. No earlier call is needed.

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
    layer, use_raw, threshold, mask_var, mask_obs, min_cells, batch_key, depth, gene_symbols, n_jobs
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
        depth=depth,
        gene_symbols=gene_symbols,
    )
    selection = select(adata, source)
    names = [] if genes is None else required_genes(genes, "genes", selection)
    _require_room(len(names))
    with fitting.fitted(selection.including(names), n_jobs, associating=False) as fit:
        count_checks.review(fit)
        names = names or list(selection.counts.genes.intersection(fit.genes, sort=False))
        _require_room(len(names))
        positions = fit.positions(names)
        psi = residuals.latent_association(fit.cells, fit.thresholds.alpha, positions)
    shown = list(fit.symbols[positions])
    return pd.DataFrame(psi, index=shown, columns=shown)


def _require_room(n_genes: int) -> None:
    require_memory(48 * n_genes**2, f"The association of {n_genes:,} genes", "Choose fewer `genes`.")
