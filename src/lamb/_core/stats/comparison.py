"""Comparing the sets' activity between groups of cells or of samples."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from lamb._core.stats.linear_model import Moments, Untestable, mean_difference
from lamb._core.stats.measures import Evidence
from lamb._core.stats.units import TOO_FEW_CELLS, Observations, SampleSums, split_by

PAIRED = "paired"
WELCH = "Welch"
#: Samples are paired if that keeps this share of the smaller side. Otherwise Welch's test takes them all.
_PAIRED_SHARE = 0.75


@dataclass(frozen=True)
class Difference:
    """One group against its reference."""

    #: The test that ran, or the reason why none did.
    test: str
    #: The effect is 2 P − 1, where P is the chance that a unit of the group exceeds one of the reference, were both
    #: normal and their covariates equal.
    evidence: Evidence
    #: Each set's plain mean over the units of each side, and the numbers of those units.
    mean: np.ndarray
    mean_reference: np.ndarray
    n: int
    n_reference: int


@dataclass(frozen=True)
class _Sides:
    group: Moments
    reference: Moments
    #: The differences within the samples, if these are paired.
    pairs: Moments | None = None


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Which groups are compared with which, and how. The masks are over the groups."""

    is_tested: np.ndarray
    #: The groups that are pooled as the reference. A tested group that is among them is compared with the others.
    is_reference: np.ndarray
    #: The cells that each side needs.
    fewest_cells: int = 0
    #: From this ratio of the sides' sizes on, the standard error is at least that of a pooled variance. A small group
    #: that by chance lacks the few cells in which a set is on has a low mean and almost no variance, which Welch's
    #: test alone takes for strong evidence.
    pooled_from_ratio: float = np.inf
    #: Whether all measures count even for sides of like depth.
    at_any_depth: bool = True

    def run(self, observations: Observations, group: np.ndarray) -> Iterator[Difference]:
        """Test each group, given each cell's. The reference is summed only once for all groups."""
        summarise = observations.moments if observations.sample is None else observations.sample_sums
        pooled_cells = np.flatnonzero(self.is_reference[group])
        pool = summarise(pooled_cells)
        cells_by_group = split_by(group, len(self.is_tested))
        for tested in np.flatnonzero(self.is_tested):
            cells = cells_by_group[tested]
            own = summarise(cells)
            reference = pool
            n_reference_cells = len(pooled_cells)
            if self.is_reference[tested]:
                reference = pool - own  # type: ignore[operator]
                n_reference_cells -= len(cells)
            yield self._test(observations, _sides(own, reference), min(len(cells), n_reference_cells))

    def _test(self, observations: Observations, sides: _Sides, n_cells: int) -> Difference:
        n_sets = observations.measures.n_sets
        try:
            if n_cells < self.fewest_cells:
                raise Untestable(TOO_FEW_CELLS)
            if sides.pairs is None:
                test = WELCH
                smaller, larger = sorted([sides.group.n, sides.reference.n])
                is_lopsided = larger / self.pooled_from_ratio >= smaller
                estimate = mean_difference(sides.group, sides.reference, at_least_pooled=is_lopsided)
                variance = estimate.variance
            else:
                test = PAIRED
                estimate = mean_difference(sides.pairs)
                variance = sides.group.variance + sides.reference.variance
            effect = erf(estimate.value / np.sqrt(2 * variance))
            evidence = observations.measures.weakest(effect, estimate, at_any_depth=self.at_any_depth)
        except Untestable as problem:
            test = observations.explain(problem)
            evidence = Evidence.unknown(n_sets)
        mean = _first_measure(sides.group, n_sets)
        mean_reference = _first_measure(sides.reference, n_sets)
        return Difference(test, evidence, mean, mean_reference, sides.group.n, sides.reference.n)


def _sides(own: Moments | SampleSums, reference: Moments | SampleSums) -> _Sides:
    """Take cells as they are. Of samples take the means, and pair them if most are on both sides."""
    if isinstance(own, Moments) and isinstance(reference, Moments):
        return _Sides(own, reference)
    assert isinstance(own, SampleSums)
    assert isinstance(reference, SampleSums)
    in_group = own.sizes > 0
    in_reference = reference.sizes > 0
    shared = in_group & in_reference
    if shared.sum() < max(2, _PAIRED_SHARE * min(in_group.sum(), in_reference.sum())):
        return _Sides(Moments.of(*own.means(in_group)), Moments.of(*reference.means(in_reference)))
    covariates, values = own.means(shared)
    reference_covariates, reference_values = reference.means(shared)
    return _Sides(
        Moments.of(covariates, values),
        Moments.of(reference_covariates, reference_values),
        Moments.of(covariates - reference_covariates, values - reference_values),
    )


def _first_measure(side: Moments, n_sets: int) -> np.ndarray:
    return side.y[:n_sets].copy() if side.n else np.full(n_sets, np.nan)
