"""A few points in log τ for each batch, which stand in for the cells in whatever depends on depth alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block, spans
from lamb._blocks.run.cells import Cells
from lamb._core.model.interpolation import lagrange_weights
from lamb._core.model.thresholds import tau_of

#: Smooth functions of α·τ are then good to 2e-5.
_STEP = 0.25
#: Arrays of genes × points hold about this many values at a time, which keeps them in the cache.
_VALUES_AT_ONCE = 1 << 15


class Model(NamedTuple):
    """The threshold model for a part of some genes, as genes × points."""

    part: slice
    #: λ = α τ.
    rate: np.ndarray
    #: 1 − θ.
    missed: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return self.missed * (1 - self.missed)

    @property
    def response(self) -> np.ndarray:
        """Along a first axis, c = ∂θ / ∂ log τ and λ c. The second derivative is their difference."""
        slope = self.rate * self.missed
        return np.array([slope, self.rate * slope])


@dataclass(frozen=True)
class DepthGrid:
    """The points that some cell is near, by batch and then by depth."""

    #: Each point's ``batch * n_nodes + node − first_node``, ascending.
    codes: np.ndarray
    first_node: int
    n_nodes: int
    #: How many cells each point stands for. At the ends it can be slightly negative.
    n_cells: np.ndarray

    @classmethod
    def around(cls, cells: Cells) -> DepthGrid:
        tau, batch = cells.gather(tau_of), cells.gather(itemgetter("batch")).astype(np.int64)
        ends, _ = lagrange_weights(np.log([tau.min(), tau.max()]), _STEP)
        first, n_nodes = int(ends.min()), int(np.ptp(ends)) + 1
        # Cells between the same two nodes use the same points.
        _, alike = np.unique(batch * n_nodes + np.floor(np.log(tau) / _STEP), return_index=True)
        nodes, _ = lagrange_weights(np.log(tau[alike]), _STEP)
        grid = cls(np.unique(batch[alike, None] * n_nodes + nodes - first), first, n_nodes, np.empty(0))
        return replace(grid, n_cells=cells.sum(grid._count))

    def __len__(self) -> int:
        return len(self.codes)

    def models(self, alpha: np.ndarray, genes: np.ndarray | None = None) -> Iterator[Model]:
        """Evaluate the model for some rows of `alpha`, by default all, a few at a time."""
        batch, node = np.divmod(self.codes, self.n_nodes)
        tau = np.exp(_STEP * (node + self.first_node))
        for part in spans(len(alpha if genes is None else genes), max(_VALUES_AT_ONCE // len(self), 1)):
            rate = alpha[part if genes is None else genes[part]][:, batch] * tau
            yield Model(part, rate, np.exp(-rate))

    def interpolation(self, block: Block) -> sparse.csr_array:
        """Return the cells × points matrix that carries values to the cells. Its transpose sums over them."""
        nodes, weights = lagrange_weights(np.log(block["tau"]), _STEP)
        points = np.searchsorted(self.codes, block["batch"][:, None] * self.n_nodes + nodes - self.first_node)
        starts = np.arange(block.n_cells + 1) * nodes.shape[1]
        return sparse.csr_array((weights.ravel(), points.ravel(), starts), shape=(block.n_cells, len(self)))

    def _count(self, block: Block) -> np.ndarray:
        return self.interpolation(block).sum(axis=0)
