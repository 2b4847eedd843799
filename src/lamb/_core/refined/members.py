"""The genes around a core."""

import numpy as np

from lamb._core.multiple_testing import MultipleTest
from lamb._core.refined.statistic import Tested

_REACH = 0.3


def within_reach(tested: Tested) -> np.ndarray:
    """Give the core, and the genes that reach 0.3 of its association."""
    return np.union1d(tested.genes, np.flatnonzero(tested.association >= _REACH * tested.level))


def members(tested: Tested, test: MultipleTest, set_loadings: np.ndarray) -> np.ndarray:
    """Give the core, and the significant genes within reach of it, both given the earlier sets and without them.

    The second condition keeps out genes that are merely absent from an earlier set's cells.
    """
    core = tested.genes
    shared = set_loadings @ set_loadings[core].mean(axis=0)
    shared[core] = (shared[core] * len(core) - (set_loadings[core] ** 2).sum(axis=1)) / (len(core) - 1)
    plain = Tested(core, tested.association + shared, tested.z)
    near = np.intersect1d(within_reach(tested), within_reach(plain))
    return np.union1d(core, np.intersect1d(near, test.rejected(tested.z)))
