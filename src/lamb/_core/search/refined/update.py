"""The update of a set: significant is not enough, because with many cells every gene is."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lamb._blocks.jit.compiler import kernel
from lamb._core.model.tails import sum_score
from lamb._core.search.refined import constants
from lamb._core.search.refined.profiles import Profile
from lamb._core.stats.multiple_testing import MultipleTest


class Limits(NamedTuple):
    """An `Update` in the form that kernels take."""

    least_z: np.ndarray
    tightness: float
    fewest_genes: int
    least_of_best: float


@dataclass(frozen=True)
class Update:
    """Replace A by the significant genes k with ψ(k, A₋ₖ) ≥ tightness × the cohesion of A.

    The bar is lowered until `keep_best` genes pass, but not below `LEAST_OF_BEST` × the best gene's association.
    """

    test: MultipleTest
    tightness: float
    min_size: int
    keep_best: int

    @property
    def strict(self) -> "Update":
        """The same with less slack: 0.9 for a tightness of 0.75."""
        return replace(self, tightness=1 - constants.STRICT_SLACK * (1 - self.tightness))

    def limits(self, n_genes: int) -> Limits:
        fewest = max(self.keep_best, self.min_size)
        return Limits(self.test.least_z(n_genes), self.tightness, fewest, constants.LEAST_OF_BEST)

    def __call__(self, profile: Profile) -> np.ndarray:
        limits = self.limits(len(profile.association))
        return next_set(profile.genes, profile.association, profile.variance, profile.third, limits).copy()


@kernel
def next_set(
    genes: np.ndarray, association: np.ndarray, variance: np.ndarray, third: np.ndarray, limits: Limits
) -> np.ndarray:
    """Apply an `Update` to the arrays of a profile. The result is a view of a longer array."""
    # Usually the genes that would be tight enough pass the correction by themselves, and no other needs its z.
    hopeful = _tight(genes, association, association, limits)
    if len(_significant(hopeful, association, variance, third, limits.least_z)) == len(hopeful):
        return hopeful
    all_genes = np.empty(len(association), np.int64)
    passed = np.empty(len(association))
    for k in range(len(association)):
        all_genes[k] = k
        passed[k] = -np.inf
    for k in _significant(all_genes, association, variance, third, limits.least_z):
        passed[k] = association[k]
    return _tight(genes, association, passed, limits)


@kernel
def _tight(genes: np.ndarray, association: np.ndarray, eligible: np.ndarray, limits: Limits) -> np.ndarray:
    """Find the genes above the bar. `eligible` is the association, or −∞ for a gene that is not to count."""
    best, least = np.zeros(limits.fewest_genes), 0.0
    for value in eligible:
        if value > least:
            slot = len(best) - 1
            while slot and best[slot - 1] < value:
                best[slot] = best[slot - 1]
                slot -= 1
            best[slot] = value
            least = best[-1]
    cohesion = best[0]
    if len(genes) > 1:
        cohesion = 0.0
        for k in genes:
            cohesion += association[k] / len(genes)
    bar = min(limits.tightness * cohesion, max(least, limits.least_of_best * best[0]))
    kept, count = np.empty(len(eligible), np.int64), 0
    for k in range(len(eligible)):
        if eligible[k] >= bar:
            kept[count] = k
            count += 1
    return kept[:count]


@kernel
def _significant(
    among: np.ndarray, association: np.ndarray, variance: np.ndarray, third: np.ndarray, least_z: np.ndarray
) -> np.ndarray:
    """Run the step-up procedure as if no other gene could pass."""
    # A normal score is never above the standardised sum, so that rules out most genes.
    lowest, n_tests = least_z[len(among) - 1], len(among)
    possible, count = np.empty(n_tests, np.int64), 0
    for i in range(n_tests):
        psi, possible[np.uint64(count)] = association[np.uint64(among[i])], among[i]
        count += (lowest <= 0) | ((psi > 0) & (psi * psi >= lowest * lowest * variance[np.uint64(among[i])]))
    rank, tally = np.empty(count, np.int64), np.zeros(count + 1, np.int64)
    for i in range(count):
        k = possible[i]
        z, low, high = sum_score(association[k], variance[k], third[k]), 0, count
        while low < high:  # Find the best rank at which this z passes.
            middle = (low + high) // 2
            low, high = (low, middle) if z >= least_z[middle] else (middle + 1, high)
        rank[i] = low
        tally[low] += 1
    n_passed, n_within = 0, 0
    for r in range(count):
        n_within += tally[r]
        if n_within > r:
            n_passed = r + 1
    n_kept = 0
    for i in range(count):
        possible[n_kept] = possible[i]
        n_kept += rank[i] < n_passed
    return possible[:n_kept]
