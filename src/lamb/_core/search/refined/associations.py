"""The association ψ(k, l) of many pairs of genes at once, close enough to choose seeds and to walk on.

With θ ≈ F Gᵀ in each batch, for a few functions F of depth, and L the loadings times the norms,

    (X − θ)ᵀ (X − θ) − L Lᵀ ≈ XᵀX − H Gᵀ − G Hᵀ − L Lᵀ,   H = XᵀF − G FᵀF / 2.

So only the counts XᵀX need the cells, and they take integer additions alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block, spans
from lamb._blocks.bits.kernels import STRIP_GENES
from lamb._blocks.jit.simd import aligned_empty
from lamb._blocks.run.cells import Result
from lamb._core.model.interpolation import RateNodes
from lamb._core.model.residuals import Residuals
from lamb._core.model.thresholds import tau_of

#: The error of θ, relative to a gene's residuals. That of ψ is far smaller, as the error is unrelated to them.
_THETA_ERROR = 0.01
#: So many genes' part of a strip stays in the level 2 cache.
_GENES_AT_ONCE = 256


class Tile(NamedTuple):
    """Some rows of a strip, from its row `first` on. ψ is (counts − expected) times both scales."""

    first: int
    counts: np.ndarray
    expected: np.ndarray
    row_scale: np.ndarray
    column_scale: np.ndarray


@dataclass(frozen=True)
class Strip:
    """Some genes, from position `start` on, against the first `STRIP_GENES` of them."""

    start: int
    counts: np.ndarray
    #: The expected counts are ``left @ right``.
    left: np.ndarray
    right: np.ndarray
    scale: np.ndarray

    def tiles(self) -> Iterator[Tile]:
        """Yield the rows in parts, each of which overwrites the last."""
        room = aligned_empty((_GENES_AT_ONCE, self.counts.shape[1]), np.float32)
        for rows in spans(len(self.counts), _GENES_AT_ONCE):
            expected = np.matmul(self.left[rows], self.right, out=room[: rows.stop - rows.start])
            yield Tile(rows.start, self.counts[rows], expected, self.scale[rows], self.scale[:STRIP_GENES])


class Associations:
    """H and G of some residuals, which hold for any basis."""

    def __init__(self, residuals: Residuals) -> None:
        nodes = residuals.columns.nodes
        directions = _theta_directions(nodes, residuals.cells.gather(tau_of))
        sums = residuals.cells.sum(partial(_depth_sums, nodes, directions.to_functions))
        by_batch = sparse.kron(sparse.eye_array(nodes.n_batches), directions.to_genes, format="csr")
        g = (residuals.columns.gene_weights @ by_batch).toarray().reshape(sums.with_genes.shape)
        h = sums.with_genes - (g.transpose(1, 0, 2) @ sums.gram).transpose(1, 0, 2) / 2
        self._g, self._h = (factor.reshape(len(g), -1).astype(np.float32) for factor in (g, h))

    def strips(
        self,
        residuals: Residuals,
        genes: np.ndarray,
        then: Callable[[Strip], Result],
        description: str,
        freed: np.ndarray | None = None,
    ) -> list[Result]:
        """Pair ascending `genes` with one another in one pass, and return what `then` makes of each strip.

        Genes are in order of falling count, so a pair costs its rarer gene's detections. `freed` is as in a `Profile`.
        """
        cells = residuals.cells
        norm = residuals.columns.norm[genes]
        loadings = residuals.loadings_without(genes, freed) * norm[:, None]
        left = np.hstack([self._h[genes], self._g[genes], loadings], dtype=np.float32)
        finish = partial(_finish, left, self._g.shape[1], (1 / norm).astype(np.float32), then)
        count = partial(_pair_counts, genes, np.promote_types(np.min_scalar_type(cells.n_cells), np.uint16))
        return cells.sum_each(count, range(0, len(genes), STRIP_GENES), finish, description)


class _Directions(NamedTuple):
    """Nodes × functions: F is θ at the nodes times the first, and G the nodes' weights times the second."""

    to_functions: np.ndarray
    to_genes: np.ndarray


class _DepthSums(NamedTuple):
    """XᵀF and FᵀF in each batch."""

    with_genes: np.ndarray
    gram: np.ndarray


def _theta_directions(nodes: RateNodes, tau: np.ndarray) -> _Directions:
    """Find the few functions of depth that θ is made of, whatever the gene's rate."""
    theta = -np.expm1(-np.outer(np.quantile(tau, np.linspace(0, 1, 129)), nodes.rates))
    norm = np.sqrt((theta * (1 - theta)).sum(axis=0) + len(theta) / len(tau))
    _, values, vectors = np.linalg.svd(theta / norm, full_matrices=False)
    vectors = vectors[values > _THETA_ERROR].T
    return _Directions(vectors / norm[:, None], vectors * norm[:, None])


def _depth_sums(nodes: RateNodes, to_functions: np.ndarray, block: Block) -> _DepthSums:
    table = nodes.table(block)
    functions = table.at_cells(table.theta @ to_functions)
    gram = np.zeros((nodes.n_batches, functions.shape[1], functions.shape[1]))
    for batch, rows in block.batches():
        gram[batch] = functions[rows].T @ functions[rows]
    return _DepthSums(block.batch_sums(functions, nodes.n_batches), gram)


def _pair_counts(genes: np.ndarray, dtype: np.dtype, block: Block, start: int) -> np.ndarray:
    return block.pair_counts(genes[start:], dtype)


def _finish(
    left: np.ndarray, width: int, scale: np.ndarray, then: Callable[[Strip], Result], counts: np.ndarray, start: int
) -> Result:
    h, g, loadings = np.split(left[start : start + STRIP_GENES], [width, 2 * width], axis=1)
    return then(Strip(start, counts, left[start:], np.hstack([g, h, loadings]).T.copy(), scale[start:]))
