"""Where searches start: strong pairs for small and tight sets, principal axes for large and weak ones."""

import numpy as np
from scipy import sparse

from lamb._core.refined.pairs import Pairs
from lamb._core.refined.residuals import Residuals

#: A gene tied to a stronger seed by this fraction of the seed's own association would lead to the same set.
_COVERED = 0.5
_AXES = 16
_POWER_STEPS = 5
_AXIS_GENES = 30


def pair_seeds(pairs: Pairs, n_genes: int) -> list[np.ndarray]:
    """Take pairs strongest first, skipping the genes that a stronger seed covers."""
    graph = sparse.csr_array((pairs.association, (pairs.first, pairs.second)), shape=(n_genes, n_genes))
    graph = (graph + graph.T).tocsr()
    order = np.argsort(-pairs.association, kind="stable")
    seeds, covered = [], bytearray(n_genes)
    for first, second, strength in zip(
        pairs.first[order].tolist(), pairs.second[order].tolist(), pairs.association[order].tolist(), strict=True
    ):
        if not (covered[first] or covered[second]):
            seeds.append(np.array([first, second]))
            for gene in (first, second):
                row = slice(graph.indptr[gene], graph.indptr[gene + 1])
                np.frombuffer(covered, bool)[graph.indices[row][graph.data[row] >= _COVERED * strength]] = True
    return seeds


def axis_seeds(residuals: Residuals) -> list[np.ndarray]:
    """Take the genes at both ends of each leading principal axis, after a rotation that separates sets."""
    n_genes = residuals.cells.n_genes
    # A fixed start: the genes' order comes from the data alone, and so does the result.
    axes = np.random.default_rng(0).standard_normal((n_genes, min(_AXES, n_genes // 2)))
    for _ in range(_POWER_STEPS):
        axes = np.linalg.qr(residuals.times(residuals.scores(axes.T)))[0]
    size = min(_AXIS_GENES, max(n_genes // 4, 2))
    ranked = np.argsort(_varimax(axes), axis=0).T
    return [*ranked[:, :size], *ranked[:, -size:]]


def _varimax(axes: np.ndarray, n_steps: int = 30) -> np.ndarray:
    rotated = axes
    for _ in range(n_steps):
        squares = rotated * rotated
        left, _, right = np.linalg.svd(axes.T @ (rotated * (squares - squares.mean(axis=0))))
        rotated = axes @ (left @ right)
    return rotated
