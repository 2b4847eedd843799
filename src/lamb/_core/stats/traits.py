"""Whether a set's values follow a numeric trait, with cells or samples as the units.

The trait enters as the normal scores of its ranks. So any monotone scale gives the same answer, and the t test of
a correlation, t = r √((n − 2) / (1 − r²)), holds however skewed the trait or the set's values are.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy import sparse, stats
from scipy.special import ndtri

Units = Literal["cells", "between samples", "within samples"]

FEWEST_UNITS = 3
#: A correlation within fewer cells than this is too noisy to stand for its sample.
_FEWEST_CELLS = 10
#: The level at which a trait is taken to follow depth. A random trait's p-values stay uniform to within it.
_DEPTH_LEVEL = 0.05
_STRATA = 10
_NEARLY_ONE = 1 - 1e-12


@dataclass(frozen=True)
class Association:
    """A correlation and its two-sided p-value, per set."""

    effect: np.ndarray
    pval: np.ndarray


@dataclass(frozen=True)
class Trait:
    """A trait of some cells, as weights that turn the cells' values into correlations."""

    units: Units
    #: Samples × cells, with a 1 for each cell of a sample that takes part. All cells are one sample if they are units.
    samples: sparse.csr_array
    #: Centred and of unit norm: per sample if the test is between samples, or else per cell, within each sample.
    scores: np.ndarray
    #: Groups of cells with like values of the trait, within which a trend with depth is not the trait's.
    strata: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, sample: np.ndarray | None) -> Self:
        """Compare whole samples if most of the trait's variance lies between them, and else test within each."""
        ranks = stats.rankdata(values)
        codes = np.zeros(len(values), np.int64) if sample is None else np.unique(sample, return_inverse=True)[1]
        samples = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
        sizes = samples.sum(axis=1)
        if (samples @ ranks / sizes)[codes].var() > ranks.var() / 2:
            # The median of equal values is exact, so samples with the same value stay tied.
            typical = np.array([np.median(values[cells]) for cells in np.split(samples.indices, samples.indptr[1:-1])])
            return cls("between samples", samples, _normal_scores(typical), codes)
        scores = np.zeros(len(values))
        for cells in np.split(samples.indices, samples.indptr[1:-1]):
            if sample is None or len(cells) >= _FEWEST_CELLS:
                scores[cells] = _normal_scores(values[cells])
        strata = np.unique(ranks * _STRATA // (len(ranks) + 1), return_inverse=True)[1]
        varying = np.flatnonzero(samples @ scores**2)
        return cls("cells" if sample is None else "within samples", samples[varying], scores, strata)

    @property
    def n_units(self) -> int:
        return int(self.samples.nnz if self.units == "cells" else self.samples.shape[0])

    def follows(self, tau: np.ndarray) -> bool:
        """Tell whether the trait follows depth, so that what a measure retains of depth could pose as an effect."""
        return bool(self.test(np.log(tau)[:, None, None]).pval[0] < _DEPTH_LEVEL)

    def test(self, measures: np.ndarray) -> Association:
        """Test cells × sets × measures, and believe only the weakest measure. NaN for a set with missing values."""
        values = measures.reshape(len(measures), -1)
        means = self.samples @ values / self.samples.sum(axis=1)[:, None]
        if self.units == "between samples":
            centred = means - means.mean(axis=0)
            r = _ratio(self.scores @ centred, (centred**2).sum(axis=0))
        else:
            centred = values - self.samples.T @ means
            r = _ratio(self.samples @ (self.scores[:, None] * centred), self.samples @ centred**2)
        if self.units == "within samples":
            # Each sample's correlation is one observation.
            z, freedom = np.arctanh(r), self.n_units - 1
            r, t = np.tanh(z.mean(axis=0)), z.mean(axis=0) / np.maximum(stats.sem(z), 1e-12)
        else:
            freedom = self.n_units - 2
            t = r * np.sqrt(freedom / (1 - r * r))
        r, t = r.reshape(measures.shape[1:]), t.reshape(measures.shape[1:])
        agreed = (np.sign(r) == np.sign(r[:, :1])).all(axis=1)
        return Association(
            effect=agreed * np.sign(r[:, 0]) * np.abs(r).min(axis=1),
            pval=2 * stats.t.sf(agreed * np.abs(t).min(axis=1), freedom),
        )


def _normal_scores(values: np.ndarray) -> np.ndarray:
    scores = ndtri((stats.rankdata(values) - 3 / 8) / (len(values) + 1 / 4))
    scores -= scores.mean()
    return scores / (np.linalg.norm(scores) or 1)


def _ratio(products: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Turn products with unit scores into correlations; about 0 where the values vary only by rounding."""
    return np.clip(products / np.sqrt(np.maximum(squares, 1e-18)), -_NEARLY_ONE, _NEARLY_ONE)
