"""The update of a set: significant is not enough, because with many cells every gene is."""

import numpy as np

from lamb._core.multiple_testing import MultipleTest
from lamb._core.refined.statistic import Tested

#: A program led by two or three markers would shrink to those. So the best ten genes stay whatever the tightness,
#: if they reach this part of the best one's association.
_FEWEST_GENES, _LEAST_PART = 10, 0.3


def tight_update(test: MultipleTest, tightness: float, min_size: int, tested: Tested) -> np.ndarray:
    """Keep the significant genes whose association reaches `tightness` × the members' mean."""
    passed = test.rejected(tested.z)
    if not len(passed):
        return passed
    association = tested.association[passed]
    best = np.sort(association)[-max(_FEWEST_GENES, min_size) :]
    level = tested.level if len(tested.genes) > 1 else best[-1]
    return passed[association >= min(tightness * level, max(best[0], _LEAST_PART * best[-1]))]


def stricter(tightness: float) -> float:
    """Give the second level that is searched, 0.9 for 0.75. It stops at programs that the first drifts past."""
    return 1 - 0.4 * (1 - tightness)
