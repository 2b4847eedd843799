"""The update of a set: significant is not enough, because with many cells every gene is."""

import numpy as np

from lamb._core.multiple_testing import MultipleTest
from lamb._core.refined.statistic import Tested

#: Tightness trims no further than this. A program led by two or three markers would shrink to those.
_FEWEST_GENES = 6


def tight_update(test: MultipleTest, tightness: float, min_size: int, tested: Tested) -> np.ndarray:
    """Keep the significant genes whose association reaches `tightness` × the members' mean."""
    passed = test.rejected(tested.z)
    fewest = max(_FEWEST_GENES, min_size)
    if len(passed) <= fewest:
        return passed
    association = tested.association[passed]
    level = tested.level if len(tested.genes) > 1 else association.max()
    return passed[association >= min(tightness * level, np.partition(association, -fewest)[-fewest])]


def stricter(tightness: float) -> float:
    """Give the second level that is searched, 0.9 for 0.75. It stops at programs that the first drifts past."""
    return 1 - 0.4 * (1 - tightness)
