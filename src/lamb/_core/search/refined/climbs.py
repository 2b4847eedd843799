"""Seeds for programs so weak that neither a pair of their genes nor their axis stands out from the noise.

A climb replaces some genes by a fixed number of those that are most associated with them. It tests nothing, so it can
cross the stretch in which the update would end empty. Climbs end somewhere in noise too; the core test rejects those.
"""

from functools import partial

import numpy as np

from lamb._core.model.residuals import Residuals
from lamb._core.search.overlap import leaders
from lamb._core.search.refined import constants
from lamb._core.search.refined.associations import Associations
from lamb._core.search.refined.axes import gene_weights, varimax
from lamb._core.search.refined.evidence import log_choices
from lamb._core.search.refined.pool import Pool
from lamb._core.search.refined.seeds import ends_of


def informative_pool(residuals: Residuals, associations: Associations) -> Pool:
    """Pool the genes in which a fold change shows best."""
    best = np.argsort(-gene_weights(residuals), kind="stable")[: constants.CLIMBING_POOL_GENES]
    return Pool(residuals, associations, np.sort(best))


def climbed_seeds(residuals: Residuals, pool: Pool, axes: np.ndarray) -> list[np.ndarray]:
    """Climb from every gene of the pool, and from both ends of some axes. Return the best distinct sets on the way."""
    largest = min(constants.CLIMBED_GENES, len(pool.genes) // 4)
    if largest < 2:
        return []
    weights = gene_weights(residuals)
    nearest = partial(pool.nearest, weights=weights[pool.genes].astype(np.float32))

    def best_first(sets: np.ndarray) -> np.ndarray:
        """Order sets by what the core test would roughly make of them."""
        n_pairs = sets.shape[1] * (sets.shape[1] - 1) / 2
        squared_z = np.maximum(pool.cohesions(sets), 0) ** 2 * n_pairs * residuals.cells.n_cells
        return sets[np.argsort(log_choices(pool.genes[sets], weights) - squared_z / 2, kind="stable")]

    genes = np.arange(len(pool.genes))[:, None]
    sets = best_first(np.hstack([genes, nearest(genes, count=min(constants.FIRST_PARTNERS, largest - 1))]))
    seeds = _first_distinct(sets)
    # Each step doubles the size, and only the best third takes it, so the steps get cheaper.
    while sets.shape[1] < largest:
        sets = best_first(nearest(sets[: len(sets) // 3 + 1], count=min(2 * sets.shape[1], largest)))
        seeds += _first_distinct(sets)

    on_pool = axes[pool.genes]
    from_axes = ends_of(np.hstack([on_pool, varimax(on_pool)]), largest)
    sets = np.vstack([sets[: len(sets) // 3 + 1], from_axes])
    for _ in range(constants.CLIMBING_STEPS):
        sets = nearest(sets, count=largest)
    return seeds + _first_distinct(best_first(sets))


def _first_distinct(sets: np.ndarray) -> list[np.ndarray]:
    """Take the first `CLIMBED_SEEDS` rows that are unlike those before them."""
    rows = list(np.sort(sets[: len(sets) // 3 + constants.CLIMBED_SEEDS], axis=1))
    distinct = sorted(set(leaders(rows, constants.SAME_CLIMB)))
    return [rows[i] for i in distinct[: constants.CLIMBED_SEEDS]]
