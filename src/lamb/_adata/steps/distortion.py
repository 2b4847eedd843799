"""Keeping the sets that distorted values make out of a search's result."""

import numpy as np

from lamb._adata.input.fitting import Fitted
from lamb._adata.messages import listing, warn
from lamb._core.search.results import Findings
from lamb._core.stats.abundance import follow_abundance

#: The warning names a set by this many of its first genes.
_GENES_SHOWN = 3


def without_artefacts(found: Findings, fit: Fitted) -> Findings:
    """If the values are not counts, drop the sets that are just genes of like abundance, and say so."""
    if not fit.cells.levels_are_hidden or not found.sets:
        return found
    cores = [found_set.genes[found_set.core] for found_set in found.sets]
    is_artefact = follow_abundance(fit.cells, fit.thresholds.alpha, cores)
    if not is_artefact.any():
        return found
    symbols = fit.symbols
    dropped = [", ".join(symbols[found.sets[i].genes[:_GENES_SHOWN]]) for i in np.flatnonzero(is_artefact)]
    warn(
        f"Dropped {len(dropped)} of {len(cores)} sets, because the values are not counts, and a correction of them "
        f"makes such sets of equally abundant genes: {listing(dropped)}. Give the raw counts to tell if they are real."
    )
    return found.only(np.flatnonzero(~is_artefact).tolist())
