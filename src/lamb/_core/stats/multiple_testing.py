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
    """A correction, and the error rate at which it rejects."""

    correction: Correction
    fdr: float

    def adjusted(self, z: np.ndarray) -> np.ndarray:
        """Adjust the p-values. Unlike scipy's function it needs no stable sort, which is most of that one's time."""
        worst_first = np.argsort(z)
        scaled = ndtr(-z[worst_first]) * _factors(self, len(z))[::-1]
        adjusted = np.empty(len(z))
        adjusted[worst_first] = np.minimum.accumulate(np.minimum(scaled, 1))
        return adjusted

    def least_z(self, n_tests: int) -> np.ndarray:
        """List the z that the best gene needs, then the second best, and so on."""
        return _least_z(self, n_tests)

    def rejected(self, z: np.ndarray) -> np.ndarray:
        """Find the ascending positions where ``adjusted(z) <= fdr``, looking only at those that could pass."""
        least = self.least_z(len(z))
        possible = np.flatnonzero(z >= least[-1])
        scores = z[possible]
        ranked = np.sort(scores)[::-1]
        passing = np.flatnonzero(ranked >= least[: len(ranked)])
        return possible[scores >= ranked[passing[-1]]] if len(passing) else possible[:0]


@lru_cache(maxsize=4)
def _factors(test: MultipleTest, n_tests: int) -> np.ndarray:
    """List the factors on the smallest p-value, the second smallest, and so on."""
    ranks = np.ones(n_tests) if test.correction == "bonferroni" else np.arange(1, n_tests + 1)
    return n_tests / ranks * ((1 / ranks).sum() if test.correction == "by" else 1)


@lru_cache(maxsize=4)
def _least_z(test: MultipleTest, n_tests: int) -> np.ndarray:
    return -ndtri(test.fdr / _factors(test, n_tests))


def adjust_present(pval: np.ndarray) -> np.ndarray:
    """Adjust p-values as Benjamini and Hochberg do, leaving NaN where there was no test."""
    adjusted = np.full(len(pval), np.nan)
    present = np.isfinite(pval)
    if present.any():
        adjusted[present] = false_discovery_control(pval[present])
    return adjusted
