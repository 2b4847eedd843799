from collections.abc import Sequence
from typing import Literal

import pandas as pd
from anndata import AnnData

from lamb._adata import presets
from lamb._adata.docstrings import INPUT, documented
from lamb._adata.genesets.given import required_genes
from lamb._adata.genesets.parsing import Genes
from lamb._adata.input import options
from lamb._adata.input.columns import Mask
from lamb._adata.input.selection import select
from lamb._adata.input.threshold import Threshold
from lamb._adata.steps.gene_pairs import association_table, method_of
from lamb._adata.store.following import input_options, source_like
from lamb._adata.store.result import STORED, Result


@documented(INPUT)
def latent_association(
    adata: AnnData,
    *,
    genes: Genes | None = None,
    method: Literal["paper", "refined"] = presets.PAPER,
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
        Under the :data:`~lamb.settings.preset` ``"recommended"`` the default is the run's method, or ``"refined"``.
    key
        The run whose options are the defaults below, if there is one.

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
    given = input_options(locals())
    run = Result.find(adata, key)
    method = options.choice("method", presets.resolve(method, recommended=method_of(run)), ["paper", "refined"])
    if run is None:
        given.setdefault("threshold", presets.threshold(method=method))
    selection = select(adata, source_like(run, given, same_subset=True))
    names = [] if genes is None else required_genes(genes, "genes", selection)
    return association_table(selection, names, method, n_jobs)
