"""Corrections for testing every gene, on one-sided z scores."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import digamma, ndtr, ndtri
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
        level = self.level / self._penalty(len(z))
        possible = np.flatnonzero(z >= -ndtri(level))
        if self.correction == "bonferroni":
            return possible
        ranked = np.sort(z[possible])[::-1]
        passing = np.flatnonzero(ndtr(-ranked) <= level * np.arange(1, len(ranked) + 1) / len(z))
        return possible[z[possible] >= ranked[passing[-1]]] if len(passing) else possible[:0]

    def _penalty(self, n_tests: int) -> float:
        if self.correction == "by":
            return float(digamma(n_tests + 1)) + np.euler_gamma  # The harmonic number.
        return n_tests if self.correction == "bonferroni" else 1


def adjust_present(pval: np.ndarray) -> np.ndarray:
    """Give Benjamini–Hochberg adjusted p-values, leaving NaN where there was no test."""
    adjusted, present = np.full(len(pval), np.nan), np.isfinite(pval)
    if present.any():
        adjusted[present] = false_discovery_control(pval[present])
    return adjusted
