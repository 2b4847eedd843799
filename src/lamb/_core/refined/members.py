"""The genes around a core."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lamb._core.multiple_testing import MultipleTest
from lamb._core.refined.background import refitted_z
from lamb._core.refined.statistic import Tested

_REACH = 0.3


def within_reach(tested: Tested) -> np.ndarray:
    """Give the core, and the genes that reach 0.3 of its association."""
    return np.union1d(tested.genes, np.flatnonzero(tested.association >= _REACH * tested.level))


def members(
    cores: Sequence[Tested],
    earlier: Sequence[np.ndarray],
    set_loadings: np.ndarray,
    sensitivity: np.ndarray,
    test: MultipleTest,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Give each core with the significant genes within its reach, and all genes' z.

    `earlier` are the earlier rounds' members, and `set_loadings` the genes' loadings on those sets. A gene must be
    within reach both given them and not, which keeps out genes that are merely absent from an earlier set's cells.
    """
    nearby = [np.intersect1d(within_reach(core), within_reach(_plain(core, set_loadings))) for core in cores]

    def around(core: Tested, near: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.union1d(core.genes, np.intersect1d(near, test.rejected(z)))

    taken = np.concatenate([*earlier, *(around(core, near, core.z) for core, near in zip(cores, nearby, strict=True))])
    scores = [refitted_z(core, sensitivity, taken) for core in cores]
    return [(around(core, near, z), z) for core, near, z in zip(cores, nearby, scores, strict=True)]


def _plain(tested: Tested, set_loadings: np.ndarray) -> Tested:
    """Add back the association that the earlier sets explain."""
    core = tested.genes
    shared = set_loadings @ set_loadings[core].mean(axis=0)
    shared[core] = (shared[core] * len(core) - (set_loadings[core] ** 2).sum(axis=1)) / (len(core) - 1)
    return replace(tested, association=tested.association + shared)
