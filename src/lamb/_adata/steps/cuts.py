"""Learning where the sets turn on. That is part of every fit of usages, so that any model can call new cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from lamb._adata.input.fitting import Fitted
from lamb._adata.steps.coherence import residuals_of
from lamb._adata.steps.set_columns import core_positions
from lamb._adata.steps.usage_model import stored_cuts
from lamb._adata.store.additions import Additions
from lamb._adata.store.keys import MODEL
from lamb._adata.store.result import Result
from lamb._core.stats.calls import learn_cuts
from lamb._core.stats.coherence.given_sets import coherence
from lamb._core.tree.nesting import fractions_on
from lamb._core.usage.fixed_spectra import leading_genes

#: A list is a program of these cells if its genes' association adds this fraction to the variance of their sum.
#: Random lists of real genes add less, however many cells make that significant.
_LEAST_SHARED_VARIANCE = 0.2
#: In a few hundred cells chance adds as much, so the test must also reach this z.
_LEAST_Z = 4.0


def with_cuts(usages: Additions, supported: np.ndarray) -> Additions:
    """Add the cuts to a model that was just fitted. `supported` is from one of the functions below."""
    model = usages.entries[MODEL]
    if not model:
        return usages
    cuts = learn_cuts(np.asarray(usages.per_cell["usage"]), supported)
    return replace(usages, entries={**usages.entries, MODEL: model | stored_cuts(cuts)})


def support_of_found(fit: Fitted, ids: Sequence[str], members: pd.DataFrame) -> np.ndarray:
    """Estimate the fraction of the cells that is on for each set of a search, which has tested them in these cells."""
    return fractions_on(fit.cells, fit.thresholds.mean_alpha, core_positions(fit, ids, members))


def support_of_given(
    fit: Fitted, ids: Sequence[str], members: pd.DataFrame, spectra: pd.DataFrame | None = None
) -> np.ndarray:
    """Do the same for lists or fixed `spectra`. Those whose genes do not go together in these cells get 0."""
    cores = core_positions(fit, ids, members) if spectra is None else _genes_of_spectra(fit, ids, spectra)
    if all(len(core) < 2 for core in cores):
        return np.zeros(len(ids))
    found = coherence(residuals_of(fit, []), cores, depth_genes=fit.in_mask, depth_given=fit.depth_given)
    shared_variance = found.association * [len(core) - 1 for core in cores]
    is_program = (shared_variance >= _LEAST_SHARED_VARIANCE) & (found.z >= _LEAST_Z)
    return np.where(is_program, fractions_on(fit.cells, fit.thresholds.mean_alpha, cores), 0)


def support_of_stored(fit: Fitted, result: Result, spectra: pd.DataFrame | None) -> np.ndarray:
    """Do the same for a result's sets. A search's verdict holds in its own cells, but not in some of them alone."""
    if "searches" in result and result.has_cells_of_run(fit.rows):
        return support_of_found(fit, result.ids, result.members)
    supported = support_of_given(fit, result.ids, result.members, spectra)
    if "status" in result.sets:
        # A single marker has no other gene to go together with.
        supported[(result.sets["status"] == "marker").to_numpy()] = 1
    return supported


def _genes_of_spectra(fit: Fitted, ids: Sequence[str], spectra: pd.DataFrame) -> list[np.ndarray]:
    """Locate the genes that tell each spectrum from the others."""
    gene = fit.genes.get_indexer(pd.Index(spectra["gene"]))
    column = pd.Index(ids).get_indexer(pd.Index(spectra["set"]))
    used = (gene >= 0) & (column >= 0)
    entries = (spectra["weight"].to_numpy(np.float64)[used], (gene[used], column[used]))
    weights = sparse.csr_array(entries, (len(fit.genes), len(ids)))
    return [genes[weights[:, [s]].toarray()[genes, 0] > 0] for s, genes in enumerate(leading_genes(weights))]
