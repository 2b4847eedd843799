"""Whether the sets' values follow a numeric trait, with cells or samples as the units.

The trait enters as the normal scores of its ranks. So any monotone scale gives the same answer, and the t test of
a correlation, t = r √((n − 2) / (1 − r²)), holds however skewed the trait or the set's values are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, stats
from scipy.special import ndtri

from lamb._core.stats.linear_model import (
    CONFOUNDED,
    TOO_FEW,
    Moments,
    Untestable,
    mean_difference,
    partial_correlation,
)
from lamb._core.stats.measures import Evidence
from lamb._core.stats.units import FEWEST_CELLS, Observations, split_by

CELLS = "cells"
BETWEEN_SAMPLES = "between samples"
WITHIN_SAMPLES = "within samples"
#: The test for each kind of units.
TESTS = {CELLS: "correlation", BETWEEN_SAMPLES: "correlation", WITHIN_SAMPLES: "paired correlation"}
CONSTANT_TRAIT = "constant trait"

#: A trend with depth is measured within this many bins of the trait, so that it is not the trait's own.
_N_BINS = 10


@dataclass(frozen=True)
class Association:
    """A trait's correlation with each set."""

    #: The test that ran, or the reason why none did.
    test: str
    evidence: Evidence
    #: What the units are, or "" if the trait does not vary; and their number.
    units: str
    n: int


@dataclass(frozen=True)
class Trait:
    """A trait of some cells, prepared for testing."""

    units: str
    #: Normal scores: for each sample if the test is between samples, and otherwise for each cell.
    scores: np.ndarray
    #: Each cell's bin of like values of the trait.
    bins: np.ndarray
    #: For a test within samples, the cells of each sample that is large enough and in which the trait varies.
    cells_by_sample: list[np.ndarray]

    @classmethod
    def of(cls, values: np.ndarray, sample: np.ndarray | None) -> Trait:
        """Compare whole samples if most of the trait's variance lies between them, and else test within each."""
        ranks = stats.rankdata(values)
        bins = (ranks * _N_BINS // (len(ranks) + 1)).astype(np.int64)
        if sample is None:
            return cls(CELLS, _normal_scores(values), bins, [])
        cells_by_sample = split_by(sample, sample.max() + 1)
        mean_ranks = np.bincount(sample, ranks) / np.bincount(sample)
        if mean_ranks[sample].var() > ranks.var() / 2:
            # The median of equal values is exact, so samples with the same value stay tied.
            medians = np.array([np.median(values[cells]) for cells in cells_by_sample])
            return cls(BETWEEN_SAMPLES, _normal_scores(medians), sample, [])
        usable = [cells for cells in cells_by_sample if len(cells) >= FEWEST_CELLS and np.ptp(values[cells]) > 0]
        scores = np.zeros(len(values))
        for cells in usable:
            scores[cells] = _normal_scores(values[cells])
        return cls(WITHIN_SAMPLES, scores, bins, usable)

    def test(self, observations: Observations) -> Association:
        """Correlate each set with the trait, given the covariates."""
        measures = observations.measures
        n_units = len(self.cells_by_sample) if self.units == WITHIN_SAMPLES else len(self.scores)
        try:
            if self.units == WITHIN_SAMPLES:
                # Each sample's correlation is one observation, on Fisher's scale.
                fisher_z = np.arctanh(self._correlations_by_sample(observations))
                n_units = len(fisher_z)
                estimate = mean_difference(Moments.of(np.empty((n_units, 0)), fisher_z))
                effect = np.tanh(estimate.value)
            else:
                estimate = partial_correlation(self._moments(observations))
                effect = estimate.value
        except Untestable as problem:
            return Association(observations.explain(problem), Evidence.unknown(measures.n_sets), self.units, n_units)
        return Association(TESTS[self.units], measures.weakest(effect, estimate), self.units, n_units)

    def _moments(self, observations: Observations) -> Moments:
        """Summarise all cells, or the means of all samples, with the trait as the first covariate."""
        cells = np.arange(len(self.bins))
        if self.units == CELLS:
            return self._with_trait(observations).moments(cells)
        covariates, values = observations.sample_sums(cells).means(np.arange(len(self.scores)))
        return Moments.of(np.column_stack([self.scores, covariates]), values)

    def _correlations_by_sample(self, observations: Observations) -> np.ndarray:
        """Correlate within each sample where the covariates allow it, of which there must be two."""
        with_trait = self._with_trait(observations)
        correlations = []
        reasons: list[str] = []
        for cells in self.cells_by_sample:
            try:
                correlations.append(partial_correlation(with_trait.moments(cells)).value)
            except Untestable as problem:
                reasons += problem.args
        if len(correlations) < 2:
            raise Untestable(CONFOUNDED if CONFOUNDED in reasons else TOO_FEW)
        return np.array(correlations)

    def _with_trait(self, observations: Observations) -> Observations:
        columns = [sparse.csr_array(self.scores[:, None]), observations.covariates]
        return replace(observations, covariates=sparse.hstack(columns, format="csr"))


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Replace values by Blom's approximation to the expected order statistics of a normal sample."""
    return ndtri((stats.rankdata(values) - 3 / 8) / (len(values) + 1 / 4))
