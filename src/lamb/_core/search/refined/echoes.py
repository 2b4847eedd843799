"""False sets made of a true set's genes: the rarest or commonest of them, or those outside its core."""

from collections.abc import Sequence

import numpy as np

from lamb._core.search.refined import constants
from lamb._core.search.refined.profiles import Profile


def is_echo(profile: Profile, reach: np.ndarray) -> bool:
    """Tell whether a core only repeats the set whose reach is the mask `reach`.

    Rare and common genes follow different curves of one activity, which a linear signal does not remove. An echo
    draws on the set's genes by their rate alone, so its `rate_correlation` is near 1.
    """
    inside = np.count_nonzero(reach[profile.genes]) >= constants.ECHO_INSIDE * len(profile.genes)
    return bool(inside and rate_correlation(profile, reach) > constants.ECHO_CORRELATION)


def rate_correlation(profile: Profile, reach: np.ndarray) -> float:
    """Correlate ψ between the genes of a reach that are neighbours in rate, and hence in number."""
    psi = profile.association[reach]
    if len(psi) < constants.FEWEST_TO_CORRELATE:
        return 0.0
    before, after = psi[:-1] - psi[:-1].mean(), psi[1:] - psi[1:].mean()
    return float(before @ after / np.sqrt((before @ before) * (after @ after) + 1e-300))


def is_picked_from(core: np.ndarray, reach: np.ndarray) -> bool:
    """Tell whether a core has `PICKED_INSIDE` of its genes within a reach."""
    return bool(np.count_nonzero(reach[core]) >= constants.PICKED_INSIDE * len(core))


def is_remainder(between: float, cohesion: float, earlier_cohesion: float) -> bool:
    """Tell whether a core follows the same activity as an earlier one, from their mean ψ in that one's round.

    A signal measures an activity with noise, so its projection leaves the set's other genes associated. The two
    activities have the correlation r = `between` / √(product of the cohesions), which is free of that noise.
    A remainder has 1 − r² < `REMAINDER_PART`.
    """
    return bool(max(between, 0) ** 2 > (1 - constants.REMAINDER_PART) * cohesion * earlier_cohesion)


def least_robust_z(profile: Profile, reaches: Sequence[np.ndarray]) -> float:
    """Set the bar for a core's robust z: √(2 log m / (1 − r²)) if it lies in an earlier round's reach of m genes.

    Under a found set, genes vary more than the model says: its rare members meet by chance in its few most active
    cells. A core picked from among one set's m genes must therefore beat the largest z that so many give. Noise holds
    a weak echo's `rate_correlation` r down, so only the part of z counts that rate does not explain.
    """
    squares = [
        2 * np.log(reach.sum()) / max(1 - max(rate_correlation(profile, reach), 0) ** 2, 1e-12)
        for reach in reaches
        if is_picked_from(profile.genes, reach)
    ]
    return float(np.sqrt(max(squares))) if squares else -np.inf
