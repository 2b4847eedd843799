"""Usages for a search's sets, of which no two may lead with the same genes.

Which genes lead a set is known only from its usage, so this is the one rule for repeats that comes after the search.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from lamb._adata.input.fitting import Fitted
from lamb._adata.steps.usages import UsageFitter
from lamb._adata.store import tables
from lamb._adata.store.additions import Additions
from lamb._adata.store.keys import set_names
from lamb._core.search.levels.fitting import is_panel
from lamb._core.search.results import Findings
from lamb._core.usage.fitting import calibrate

#: The genes by which a reader knows a set.
_LEADING_GENES = 20


def fit_found(found: Findings, fit: Fitted) -> Additions:
    """Fit the usages of all sets."""
    return UsageFitter.of(fit).learn(set_names(len(found.sets)), tables.members_table(found.sets, fit.genes))


def fit_without_twins(found: Findings, fit: Fitted) -> tuple[Findings, Additions]:
    """Drop each set whose leading genes are half those of a set before it, and fit the usages of the others.

    Genes are ranked first by their association, which foretells most twins and so saves a second fit. Then they are
    ranked as the user sees them, by their weights in the usages.
    """
    if not found.sets:
        return found, fit_found(found, fit)
    on_panel = is_panel(int(fit.in_mask.sum()))
    by_association = [one.genes[np.argsort(-one.association, kind="stable")].tolist() for one in found.sets]
    found = found.only(distinct(by_association, on_panel=on_panel))
    fitter = UsageFitter.of(fit)
    while True:
        ids = set_names(len(found.sets))
        members = tables.members_table(found.sets, fit.genes)
        learnt = fitter.learn_on_sample(ids, members)
        weighted = members.assign(weight=fitter.member_weights(learnt, ids, members))
        kept = distinct(list(tables.gene_lists(ids, weighted).values()), on_panel=on_panel)
        if len(kept) == len(found.sets):
            break
        found = found.only(kept)
        del learnt  # Its sample is freed before the next is drawn.
    calibrated = calibrate(learnt, fit.cells)
    del learnt  # The sample is freed before all cells are solved.
    return found, fitter.finish(calibrated, ids, members)


def distinct(lists: Sequence[Sequence[Hashable]], *, on_panel: bool = False) -> list[int]:
    """Find the ranked lists that share under half of the shorter one's leading genes with each kept before them.

    On a panel, a subtype has a few markers and shares most with its class. There a short list counts as a full one.
    """
    fewest = _LEADING_GENES if on_panel else 0
    kept: dict[int, set[Hashable]] = {}
    for position, genes in enumerate(lists):
        leading = set(genes[:_LEADING_GENES])
        if all(2 * len(leading & other) < max(min(len(leading), len(other)), fewest) for other in kept.values()):
            kept[position] = leading
    return list(kept)
