"""Usages for a search's sets, of which no two may lead with the same genes.

Which genes lead a set is known only from its usage, so this is the one rule for repeats that comes after the search.
It does not hold on panels, where sets have a few markers each and share those of their class.
"""

from collections.abc import Sequence

import numpy as np

from lamb._adata.input.fitting import Fitted
from lamb._adata.steps.usages import UsageFitter
from lamb._adata.store import tables
from lamb._adata.store.additions import Additions
from lamb._adata.store.keys import set_names
from lamb._core.search.results import Findings

#: The genes by which a reader knows a set.
_LEADING_GENES = 20


def fit_found(found: Findings, fit: Fitted) -> Additions:
    """Fit the usages of all sets."""
    return UsageFitter.of(fit).learn(set_names(len(found.sets)), tables.members_table(found.sets, fit.genes))


def fit_without_twins(found: Findings, fit: Fitted) -> tuple[Findings, Additions]:
    """Fit the usages. Drop each set whose leading genes are half those of a set before it, and fit again."""
    # The order by association foretells most twins, which saves a second fit.
    found = found.only(distinct([one.genes[np.argsort(-one.association, kind="stable")] for one in found.sets]))
    while True:
        usages = fit_found(found, fit)
        members = tables.members_table(found.sets, fit.genes).assign(**usages.members)
        kept = distinct(list(tables.gene_lists(set_names(len(found.sets)), members).values()))
        if len(kept) == len(found.sets):
            return found, usages
        found = found.only(kept)


def distinct(lists: Sequence[list[str] | np.ndarray]) -> list[int]:
    """Find the ranked lists that share under half of the shorter one's leading genes with each kept before them."""
    kept: dict[int, set[str]] = {}
    for position, genes in enumerate(lists):
        leading = set(genes[:_LEADING_GENES])
        if all(2 * len(leading & other) < min(len(leading), len(other)) for other in kept.values()):
            kept[position] = leading
    return list(kept)
