"""How much sets overlap, and which of them stand for the rest."""

from collections.abc import Sequence

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform

from lamb._blocks.jit.compiler import kernel
from lamb._core.arrays import set_matrix


def jaccard(first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> np.ndarray:
    """Compute the Jaccard index of each set in `first` with each in `second`."""
    n_genes = 1 + max((int(genes.max(initial=0)) for genes in (*first, *second)), default=0)
    rows = set_matrix(first, n_genes)
    columns = set_matrix(second, n_genes)
    shared = (rows @ columns.T).toarray()
    union = rows.sum(axis=1)[:, None] + columns.sum(axis=1) - shared
    return shared / np.maximum(union, 1)


def leaders(sets: Sequence[np.ndarray], least: float) -> list[int]:
    """Find, for each set, the first set that leads itself and has at least this Jaccard index with it."""
    starts = np.cumsum([0, *map(len, sets)])
    genes = np.concatenate(sets, dtype=np.int64)
    return _leaders(starts, genes, np.full(genes.max() + 1, -1), least).tolist()


@kernel
def _leaders(starts: np.ndarray, genes: np.ndarray, last: np.ndarray, least: float) -> np.ndarray:
    leader = np.empty(len(starts) - 1, np.int64)
    shared = np.zeros(len(starts) - 1, np.int64)
    # For each gene, a linked list of its entries in the leaders so far. It begins at `last`, and ends with −1.
    previous = np.empty(len(genes), np.int64)
    owner = np.empty(len(genes), np.int64)
    for i in range(len(leader)):
        leader[i] = i
        for e in range(starts[i], starts[i + 1]):
            entry = last[genes[e]]
            while entry >= 0:
                shared[owner[entry]] += 1
                entry = previous[entry]
        for j in range(i - 1, -1, -1):
            union = starts[i + 1] - starts[i] + starts[j + 1] - starts[j] - shared[j]
            if shared[j] >= least * union:
                leader[i] = j
            shared[j] = 0
        if leader[i] == i:
            for e in range(starts[i], starts[i + 1]):
                previous[e] = last[genes[e]]
                owner[e] = i
                last[genes[e]] = e
    return leader


def effective_number(sets: Sequence[np.ndarray]) -> float:
    """Σ over sets of the mean of 1 / N over its genes, where N counts the sets that hold a gene."""
    return float(sum((1 / holders).mean() for holders in _holders(sets)))


def representatives(sets: Sequence[np.ndarray]) -> np.ndarray:
    """Find, for each set, the position of the most central set of its cluster.

    Average linkage on Jaccard distance is cut into ⌈effective number⌉ clusters; centrality is the mean of N.
    """
    if len(sets) < 2:
        return np.arange(len(sets))
    tree = linkage(squareform(1 - jaccard(sets, sets), checks=False), "average")
    n_clusters = int(np.ceil(effective_number(sets) - 1e-9))
    cluster = np.arange(len(sets)) if n_clusters == len(sets) else cut_tree(tree, n_clusters)[:, 0]
    centrality = np.array([holders.mean() for holders in _holders(sets)])
    best = [np.argmax(np.where(cluster == label, centrality, -1)) for label in range(n_clusters)]
    return np.array(best)[cluster]


def _holders(sets: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Count, for each gene of each set, the sets that hold it."""
    counts = np.bincount(np.concatenate([np.empty(0, np.int64), *sets]))
    return [counts[genes] for genes in sets]
