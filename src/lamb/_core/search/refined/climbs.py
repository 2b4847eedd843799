"""Seeds for programs so weak that neither a pair of their genes nor their axis stands out from the noise.

A climb replaces some genes by a fixed number of those that are most associated with them. It tests nothing, so it can
cross the stretch in which the update would end empty. Climbs end somewhere in noise too; the core test rejects those.
"""

from functools import partial

import numpy as np

from lamb._core.model.residuals import Residuals
from lamb._core.search.overlap import leaders
from lamb._core.search.refined import constants
from lamb._core.search.refined.axes import gene_weights, varimax
from lamb._core.search.refined.evidence import log_choices
from lamb._core.search.refined.pool import Pool
from lamb._core.search.refined.seeds import ends_of


class Climbs:
    """Where climbs take place, and where they start. That is the same in every round."""

    def __init__(self, residuals: Residuals, axes: np.ndarray) -> None:
        self._weights = gene_weights(residuals)
        self._n_cells = residuals.cells.n_cells
        #: The genes of the pool, in which a fold change shows best.
        self.genes = np.sort(np.argsort(-self._weights, kind="stable")[: constants.CLIMBING_POOL_GENES])
        self._largest = min(constants.CLIMBED_GENES, len(self.genes) // 4)
        on_pool = axes[self.genes]
        self._from_axes = ends_of(np.hstack([on_pool, varimax(on_pool)]), max(self._largest, 1))

    def seeds(self, pool: Pool) -> list[np.ndarray]:
        """Climb from every gene of the pool, and from both ends of the axes. Return the best sets on the way."""
        largest = self._largest
        if largest < 2:
            return []
        nearest = partial(pool.nearest, weights=self._weights[self.genes].astype(np.float32))
        genes = np.arange(len(self.genes))[:, None]
        partners = nearest(genes, count=min(constants.FIRST_PARTNERS, largest - 1))
        sets = self._best_first(pool, np.hstack([genes, partners]))
        seeds = _first_distinct(sets)
        # Each step doubles the size, and only the best third takes it, so the steps get cheaper.
        while sets.shape[1] < largest:
            sets = self._best_first(pool, nearest(sets[: len(sets) // 3 + 1], count=min(2 * sets.shape[1], largest)))
            seeds += _first_distinct(sets)

        sets = np.vstack([sets[: len(sets) // 3 + 1], self._from_axes])
        for _ in range(constants.CLIMBING_STEPS):
            sets = nearest(sets, count=largest)
        return seeds + _first_distinct(self._best_first(pool, sets))

    def _best_first(self, pool: Pool, sets: np.ndarray) -> np.ndarray:
        """Order sets by what the core test would roughly make of them."""
        n_pairs = sets.shape[1] * (sets.shape[1] - 1) / 2
        squared_z = np.maximum(pool.cohesions(sets), 0) ** 2 * n_pairs * self._n_cells
        return sets[np.argsort(log_choices(self.genes[sets], self._weights) - squared_z / 2, kind="stable")]


def _first_distinct(sets: np.ndarray) -> list[np.ndarray]:
    """Take the first `CLIMBED_SEEDS` rows that are unlike those before them."""
    rows = list(np.sort(sets[: len(sets) // 3 + constants.CLIMBED_SEEDS], axis=1))
    distinct = sorted(set(leaders(rows, constants.SAME_CLIMB)))
    return [rows[i] for i in distinct[: constants.CLIMBED_SEEDS]]
