"""The latent association between genes."""

import numpy as np
import pandas as pd

from lamb._adata.checks import count_checks
from lamb._adata.input import fitting
from lamb._adata.input.selection import Selection
from lamb._adata.store.result import Result
from lamb._blocks.run.resources import require_memory
from lamb._core.model import residuals as refined
from lamb._core.search.paper import residuals as paper

#: The working memory for each pair of genes.
_BYTES_PER_PAIR = 48


def method_of(run: Result | None) -> str:
    """Name the method of a search. Without one, it is the default method."""
    return "refined" if run is None else str(run.params.get("method", "refined"))


def association_in(fit: fitting.Fitted, genes: list[str], method: str) -> np.ndarray:
    """Compute genes × genes for genes that the fit has kept."""
    residuals = paper if method == "paper" else refined
    return residuals.latent_association(fit.cells, fit.thresholds.alpha, fit.positions(genes))


def association_table(selection: Selection, genes: list[str], method: str, n_jobs: int | None) -> pd.DataFrame:
    """Make the table of `lamb.tl.latent_association`. No `genes` stand for all that the fit keeps."""
    _require_room(len(genes))
    with fitting.fitted(selection.including(genes), n_jobs, associating=False) as fit:
        count_checks.review(fit)
        genes = genes or list(selection.counts.genes.intersection(fit.genes, sort=False))
        _require_room(len(genes))
        psi = association_in(fit, genes, method)
    symbols = list(fit.symbols[fit.positions(genes)])
    return pd.DataFrame(psi, index=symbols, columns=symbols)


def _require_room(n_genes: int) -> None:
    require_memory(_BYTES_PER_PAIR * n_genes**2, f"The association of {n_genes:,} genes", "Choose fewer `genes`.")
