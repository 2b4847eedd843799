"""Corrections for testing every gene, on one-sided z scores."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import false_discovery_control

Correction = Literal["by", "bh", "bonferroni"]


@dataclass(frozen=True)
class MultipleTest:
    """A correction, and the level at which it rejects."""

    correction: Correction
    level: float

    def adjusted(self, z: np.ndarray) -> np.ndarray:
        """Give the adjusted p-values."""
        if self.correction == "bonferroni":
            return np.minimum(ndtr(-z) * len(z), 1)
        return false_discovery_control(ndtr(-z), method=self.correction)

    def rejected(self, z: np.ndarray) -> np.ndarray:
        """Give the ascending positions where ``adjusted(z) <= level``, looking only at those that could pass."""
        least = _least_z(self, len(z))
        possible = np.flatnonzero(z >= least[-1])
        scores = z[possible]
        ranked = np.sort(scores)[::-1]
        passing = np.flatnonzero(ranked >= least[: len(ranked)])
        return possible[scores >= ranked[passing[-1]]] if len(passing) else possible[:0]


@lru_cache(maxsize=4)
def _least_z(test: MultipleTest, n_tests: int) -> np.ndarray:
    """Give the score that the best gene needs, then the second best, and so on."""
    ranks = np.ones(n_tests) if test.correction == "bonferroni" else np.arange(1, n_tests + 1)
    penalty = (1 / ranks).sum() if test.correction == "by" else 1
    return -ndtri(test.level * ranks / (n_tests * penalty))


def adjust_present(pval: np.ndarray) -> np.ndarray:
    """Give Benjamini–Hochberg adjusted p-values, leaving NaN where there was no test."""
    adjusted, present = np.full(len(pval), np.nan), np.isfinite(pval)
    if present.any():
        adjusted[present] = false_discovery_control(pval[present])
    return adjusted
