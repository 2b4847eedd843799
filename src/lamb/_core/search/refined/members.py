"""The genes around a core."""

from collections.abc import Sequence

import numpy as np

from lamb._core.model.residuals import Residuals
from lamb._core.search.refined.background import refitted_z
from lamb._core.search.refined.cores import Core
from lamb._core.search.refined.profiles import without_own_terms
from lamb._core.search.results import FoundSet
from lamb._core.stats.multiple_testing import MultipleTest


def with_members(
    residuals: Residuals,
    cores: Sequence[Core],
    nearby: Sequence[np.ndarray],
    earlier: Sequence[FoundSet],
    test: MultipleTest,
) -> list[FoundSet]:
    """Add to each core the genes of its mask `nearby` that are significant after τ is refitted without the sets."""
    run_each = residuals.cells.run_each
    positions = range(len(cores))
    tested = without_own_terms([core.profile for core in cores], residuals)

    def members(i: int, z: np.ndarray) -> np.ndarray:
        significant = test.rejected(z)
        return np.union1d(tested[i].genes, significant[nearby[i][significant]])

    free = np.ones(residuals.cells.n_genes, bool)
    for found in earlier:
        free[found.genes] = False
    for genes in run_each(lambda i: members(i, tested[i].z), positions):
        free[genes] = False

    def finished(i: int) -> FoundSet:
        profile = tested[i]
        z = refitted_z(profile, residuals.sensitivity, free)
        return FoundSet.ranked(
            members(i, z), profile.genes, (profile.association, z, test.adjusted(z)), cores[i].status
        )

    return run_each(finished, positions)
