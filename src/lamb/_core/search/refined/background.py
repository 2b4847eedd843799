"""Strong sets leak into τ, so that all other genes seem to rise and fall together.

A gene's *shift* is its association over its sensitivity: the change in log τ that would explain it. The median shift
of the free genes, weighted by sensitivity², is to first order what a refit of τ on those genes would take away.
"""

from dataclasses import replace

import numpy as np

from lamb._core.arrays import weighted_quantile
from lamb._core.search.refined import constants
from lamb._core.search.refined.profiles import Profile


def is_background(profile: Profile, sensitivity: np.ndarray, free: np.ndarray) -> bool:
    """Tell whether the median shift of the `free` genes and the set's own exceeds `BACKGROUND_FRACTION` × the set's."""
    weight = sensitivity * sensitivity * free
    weight[profile.genes] = sensitivity[profile.genes] ** 2
    own = np.median(profile.association[profile.genes] / sensitivity[profile.genes])
    return bool(weight @ (profile.association > constants.BACKGROUND_FRACTION * own * sensitivity) > weight.sum() / 2)


def refitted_z(profile: Profile, sensitivity: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Compute z from ψ − sensitivity × the median shift, as if τ had been fitted to the `free` genes alone."""
    if free.sum() < constants.FEWEST_FREE_GENES:
        return profile.z
    shifts = profile.association[free] / sensitivity[free]
    shift = weighted_quantile(shifts, sensitivity[free] ** 2)
    return replace(profile, association=profile.association - sensitivity * shift).z
