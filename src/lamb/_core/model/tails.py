"""The upper tail of a weighted sum of independent Bernoulli variables, from its variance and skewness."""

import numpy as np
from scipy.special import gammainc, ndtri

from lamb._blocks.jit.compiler import kernel

#: The formulas divide by the skewness. At this one, both tails are as good as normal.
_LEAST_SKEW = 1e-3


@kernel
def normal_score(z: float, skew: float) -> float:
    """Turn a standardised sum into the normal score that has its p-value.

    Takes the heavier of two tails with the sum's first three cumulants, each by its saddlepoint formula. The gamma
    tail suits many unequal weights; the Poisson tail suits a rare gene in a few cells, where one detection decides.
    Scores below 1 are far from any threshold, and stay as they are.
    """
    if z <= 1:
        return z
    g = max(skew, _LEAST_SKEW)
    root = np.sqrt(8 * (g * z / 2 - np.log1p(g * z / 2))) / g
    gamma = root + np.log(z / root) / root
    root = np.sqrt(2 * ((1 + g * z) * np.log1p(g * z) - g * z)) / g
    poisson = root + np.log(z / np.sqrt(1 + g * z) / root) / root
    return max(min(gamma, poisson, z), 1.0)


@kernel
def sum_score(total: float, variance: float, third: float) -> float:
    """Compute the `normal_score` of a centred sum with this second and third cumulant; 0 if it cannot vary."""
    if variance <= 0:
        return 0.0
    spread = np.sqrt(variance)
    return normal_score(total / spread, third / (spread * variance))


@kernel
def _normal_scores(total: np.ndarray, variance: np.ndarray, third: np.ndarray) -> np.ndarray:
    out = np.empty(len(total))
    for k in range(len(total)):
        out[k] = sum_score(total[k], variance[k], third[k])
    return out


def normal_scores(total: np.ndarray, variance: np.ndarray, third: np.ndarray) -> np.ndarray:
    """Compute the `sum_score` of many sums."""
    return _normal_scores(*(np.ascontiguousarray(array, np.float64) for array in (total, variance, third)))


def skewed_scores(total: np.ndarray, variance: np.ndarray, third: np.ndarray) -> np.ndarray:
    """Compute normal scores that hold in the middle too, where a uniform p-value needs the gamma's own distribution."""
    variance = np.maximum(variance, 1e-100)
    z = total / np.sqrt(variance)
    # The gamma distribution with this shape has the same skewness.
    shape = 4 / np.maximum(third / variance**1.5, _LEAST_SKEW) ** 2
    probability = gammainc(shape, np.maximum(shape + z * np.sqrt(shape), 0))
    middle = ndtri(np.clip(probability, 1e-16, 1 - 1e-16))
    return np.where(z > 2, normal_scores(total, variance, third), middle)
