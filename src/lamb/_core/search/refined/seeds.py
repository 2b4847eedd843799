"""Where searches start: strong pairs for small and tight sets, principal axes for large and weak ones."""

import numpy as np

from lamb._blocks.bits.block import Block
from lamb._blocks.jit.compiler import kernel
from lamb._core.model.detection_sampling import choose_by_detections
from lamb._core.model.residuals import Residuals
from lamb._core.search.refined import constants
from lamb._core.search.refined.axes import varimax
from lamb._core.search.refined.pairs import Pairs


def pair_seeds(pairs: Pairs) -> list[np.ndarray]:
    """Take pairs strongest first. A seed of association ψ covers, and bars, its genes' partners above `COVERED` ψ."""
    graph = pairs.graph
    taken = _uncovered(
        pairs.first, pairs.second, constants.COVERED * pairs.association, graph.indptr, graph.indices, graph.data
    )
    return list(np.column_stack([pairs.first[taken], pairs.second[taken]]))


def principal_axes(residuals: Residuals, start: np.ndarray | None = None) -> np.ndarray:
    """Approach the leading eigenvectors of UᵀU less its diagonal by the power method, from `start` if given."""
    n_genes = residuals.cells.n_genes
    # A fixed start: the genes' order comes from the data alone, and so does the result.
    axes = (
        np.random.default_rng(0).standard_normal((n_genes, min(constants.AXES, n_genes // 2)))
        if start is None
        else start
    )
    axes, remaining = axes.astype(np.float32), residuals.remaining[:, None].astype(np.float32)
    for _ in range(constants.POWER_STEPS):
        products = residuals.times(residuals.signals(axes.T), np.float32)
        products -= remaining * axes
        axes = _orthonormal(products.astype(np.float64)).astype(np.float32)
    return axes


def axis_seeds(axes: np.ndarray) -> list[np.ndarray]:
    """Take the genes at both ends of each axis, after a varimax rotation that separates sets."""
    return list(ends_of(varimax(axes)))


def ends_of(axes: np.ndarray, size: int | None = None) -> np.ndarray:
    """Take the genes at the lower end of each axis, and then those at the upper end of each. Each end is a row."""
    size = size or min(constants.AXIS_GENES, max(len(axes) // 4, 2))
    rows = axes.T.copy()
    return np.sort(np.argpartition(np.vstack([rows, -rows]), size - 1, axis=1)[:, :size], axis=1)


def seeding_cells(residuals: Residuals) -> Residuals:
    """Keep about `SEEDING_CELLS` cells, whatever their order. If there are no more, return `residuals` itself."""
    cells = residuals.cells
    if cells.n_cells <= constants.SEEDING_CELLS:
        return residuals
    return residuals.among(choose_by_detections(cells, constants.SEEDING_CELLS, cells.sum(Block.gene_counts)))


def _orthonormal(axes: np.ndarray) -> np.ndarray:
    """Make columns orthonormal by the symmetric matrix that does so, which leaves no sign to chance."""
    values, vectors = np.linalg.eigh(axes.T @ axes)
    return axes @ (vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1] + 1e-300)) @ vectors.T)


@kernel
def _uncovered(
    first: np.ndarray, second: np.ndarray, bar: np.ndarray, starts: np.ndarray, partners: np.ndarray, psi: np.ndarray
) -> np.ndarray:
    taken, covered = np.zeros(len(first), np.bool_), np.zeros(len(starts), np.bool_)
    for i in range(len(first)):
        if not (covered[first[i]] or covered[second[i]]):
            taken[i] = covered[first[i]] = covered[second[i]] = True
            for gene in (first[i], second[i]):
                for entry in range(starts[gene], starts[gene + 1]):
                    covered[partners[entry]] |= psi[entry] >= bar[i]
    return taken
