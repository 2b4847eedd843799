"""The published method: a search from every seed, then one representative per cluster of fixed points."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from lamb._blocks.run.cells import Cells
from lamb._core.search.loop import search
from lamb._core.search.overlap import effective_number, representatives
from lamb._core.search.paper.gram import GramUpdate
from lamb._core.search.paper.statistic import Variance, gene_statistics
from lamb._core.search.results import Candidate, Findings, FoundSet
from lamb._core.stats.multiple_testing import MultipleTest


def find_sets(
    cells: Cells,
    alpha: np.ndarray,
    *,
    seeds: Sequence[np.ndarray] | None,
    test: MultipleTest,
    min_size: int,
    max_iter: int,
    variance: Variance,
) -> Findings:
    """Run Algorithm 1 and the post-processing of the appendix. Cycles are listed, but represent nothing."""
    seeds = list(np.arange(cells.n_genes)[:, None]) if seeds is None else seeds
    update: Callable[[list[np.ndarray]], list[np.ndarray]]
    # The matrix costs as much as n_genes / 2 updates, and a search makes about 25.
    if variance == "pooled" and 50 * len(seeds) > cells.n_genes:
        update = GramUpdate(cells, alpha, test)
    else:
        update = partial(gene_statistics, cells, alpha, variance, then=partial(_passing, test))
    ends, outcomes = search(update, seeds, cells.n_genes, max_iter)
    ends = [end for end in ends if len(end.sets[0]) >= min_size]
    ends.sort(key=lambda end: (end.status == "cycle", -len(end.sets[0]), end.sets[0].tolist()))

    fixed = [end.sets[0] for end in ends if end.status == "fixed_point"]
    chosen, cluster = np.unique(representatives(fixed), return_inverse=True)
    reported = [fixed[i] for i in chosen]
    statistics = gene_statistics(cells, alpha, variance, reported, partial(_with_adjusted, test))
    sets = [FoundSet.ranked(genes, genes, own, "fixed_point") for genes, own in zip(reported, statistics, strict=True)]
    # The fixed points come first among the ends.
    candidates = [
        Candidate(end.sets[0], end.status, end.n_searches, int(cluster[i]) if i < len(fixed) else None)
        for i, end in enumerate(ends)
    ]
    return Findings(sets, effective_number(fixed), outcomes, candidates)


def _passing(test: MultipleTest, _association: np.ndarray, z: np.ndarray) -> np.ndarray:
    return test.rejected(z)


def _with_adjusted(
    test: MultipleTest, association: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return association, z, test.adjusted(z)
