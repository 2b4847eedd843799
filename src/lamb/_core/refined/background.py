"""Strong sets leak into τ, so that all other genes seem to rise and fall together.

Association over sensitivity is the change in log τ that would explain a gene. Its typical value among the free
genes is, to first order, what a refit of τ on those genes would take away.
"""

from dataclasses import replace

import numpy as np

from lamb._core.refined.statistic import Tested

_BACKGROUND_SHARE = 0.1
_FEWEST_FREE_GENES = 50


def resembles_background(tested: Tested, sensitivity: np.ndarray, taken: np.ndarray) -> bool:
    """Tell whether the typical gene outside the stronger cores, `taken`, rises with the set too."""
    free = np.ones(len(sensitivity), bool)
    free[taken], free[tested.genes] = False, True
    own = np.median(tested.association[tested.genes] / sensitivity[tested.genes])
    return bool(_typical_shift(tested, sensitivity, free) > _BACKGROUND_SHARE * own)


def refitted_z(tested: Tested, sensitivity: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Give z as if τ had been fitted without the sets' members, `taken`."""
    free = np.ones(len(sensitivity), bool)
    free[taken] = False
    if free.sum() < _FEWEST_FREE_GENES:
        return tested.z
    return replace(tested, association=tested.association - sensitivity * _typical_shift(tested, sensitivity, free)).z


def _typical_shift(tested: Tested, sensitivity: np.ndarray, free: np.ndarray) -> float:
    shift = tested.association[free] / sensitivity[free]
    return float(np.quantile(shift, 0.5, weights=sensitivity[free] ** 2, method="inverted_cdf"))
