"""A few points in log τ for each batch, which stand in for the cells in whatever depends on depth alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple, Self

import numpy as np

from lamb._blocks.bits.block import Block, spans
from lamb._blocks.run.cells import Cells
from lamb._core.model.interpolation import N_NODES, DepthGrid, Interpolation
from lamb._core.model.thresholds import tau_of

#: A gene's variance, summed over the cells, is taken to be at least that of one fair coin, so that it can divide.
LEAST_GENE_VARIANCE = 0.25
#: Smooth functions of α·τ are then good to 2e-5.
_STEP = 0.25
#: Arrays of genes × points hold about this many values at a time, which keeps them in the cache.
_VALUES_AT_ONCE = 1 << 15


class PointModel(NamedTuple):
    """The threshold model at the points, for the slice `part` of some genes. The arrays are genes × points."""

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
class DepthPoints:
    """The points of a grid that some cell is near. With many batches, those are far fewer than all."""

    grid: DepthGrid
    #: Their ascending positions in the grid.
    used: np.ndarray
    #: How many cells each point stands for. At the ends it can be slightly negative.
    n_cells: np.ndarray

    @classmethod
    def around(cls, cells: Cells) -> Self:
        batch = cells.gather(itemgetter("batch"))
        grid = DepthGrid.covering(cells.gather(tau_of), _STEP, int(batch.max()) + 1)
        first_points = np.unique(cells.gather(grid.first_points))
        points = cls(grid, np.unique(first_points[:, None] + np.arange(N_NODES)), np.empty(0))
        return replace(points, n_cells=cells.sum(points._count))

    def __len__(self) -> int:
        return len(self.used)

    def models(self, alpha: np.ndarray, genes: np.ndarray | None = None) -> Iterator[PointModel]:
        """Evaluate the model for some rows of `alpha`, by default all, a few at a time."""
        batch, depth = np.divmod(self.used, self.grid.n_depths)
        tau = self.grid.depths[depth]
        genes = np.arange(len(alpha)) if genes is None else genes
        for part in spans(len(genes), max(_VALUES_AT_ONCE // len(self), 1)):
            rate = alpha[genes[part]][:, batch] * tau
            yield PointModel(part, rate, np.exp(-rate))

    def interpolation(self, block: Block) -> Interpolation:
        """Locate a block's cells between these points."""
        on_grid = self.grid.interpolation(block)
        return Interpolation(np.searchsorted(self.used, on_grid.first_points), on_grid.weights, len(self))

    def _count(self, block: Block) -> np.ndarray:
        return self.interpolation(block).sums(np.ones(block.n_cells))
