"""The units of a test: cells, or the means of the samples that they come from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import spans
from lamb._core.arrays import Rows, group_sums
from lamb._core.stats import measures as measuring
from lamb._core.stats.linear_model import TOO_FEW, Moments, Untestable

#: Fewer cells than this do not stand for a stratum, nor does a correlation within them stand for their sample.
FEWEST_CELLS = 10
TOO_FEW_CELLS = f"{TOO_FEW} cells"
TOO_FEW_SAMPLES = f"{TOO_FEW} samples"


@dataclass(frozen=True)
class SampleSums:
    """For each sample: the number of cells among some, and the sums of their covariates and of their measures."""

    sizes: np.ndarray
    covariates: np.ndarray
    values: np.ndarray

    def __add__(self, other: SampleSums) -> SampleSums:
        return SampleSums(self.sizes + other.sizes, self.covariates + other.covariates, self.values + other.values)

    def __sub__(self, part: SampleSums) -> SampleSums:
        return SampleSums(self.sizes - part.sizes, self.covariates - part.covariates, self.values - part.values)

    def means(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Average the covariates and the measures in each of some samples, which must have cells."""
        sizes = self.sizes[samples, None]
        return self.covariates[samples] / sizes, self.values[samples] / sizes


@dataclass(frozen=True)
class Observations:
    """The cells of one stratum, a row for each."""

    measures: measuring.Measures
    #: Standardised numbers, and an indicator for each category.
    covariates: sparse.csr_array
    #: Each cell's sample, numbered from 0 without gaps. None if the cells are the units.
    sample: np.ndarray | None

    @cached_property
    def n_samples(self) -> int:
        return 0 if self.sample is None else int(self.sample.max(initial=-1)) + 1

    def moments(self, cells: np.ndarray) -> Moments:
        """Summarise some cells as units."""
        return reduce(add, (Moments.of(covariates, values) for _, covariates, values in self._chunks(cells)))

    def sample_sums(self, cells: np.ndarray) -> SampleSums:
        """Sum some cells by sample."""
        return reduce(add, (self._summed(*chunk) for chunk in self._chunks(cells)))

    def explain(self, problem: Untestable) -> str:
        """Say why there is no test, in terms of these units."""
        (reason,) = problem.args
        if reason != TOO_FEW:
            return reason
        return TOO_FEW_CELLS if self.sample is None else TOO_FEW_SAMPLES

    def _summed(self, cells: np.ndarray, covariates: Rows, values: np.ndarray) -> SampleSums:
        assert self.sample is not None
        sample = self.sample[cells]
        return SampleSums(
            np.bincount(sample, minlength=self.n_samples),
            group_sums(covariates, sample, self.n_samples),
            group_sums(values, sample, self.n_samples),
        )

    def _chunks(self, cells: np.ndarray) -> Iterator[tuple[np.ndarray, Rows, np.ndarray]]:
        """Yield some of the cells at a time, with their covariates and measures. No cells give one empty chunk."""
        step = max(measuring.VALUES_AT_ONCE // max(self.measures.n_sets, 1), 1)
        for span in spans(max(len(cells), 1), step):
            some = cells[span]
            # Sparse arrays are slow to make, which counts in a screen of thousands of groups.
            covariates = self.covariates[some] if self.covariates.shape[1] else np.empty((len(some), 0))
            yield some, covariates, self.measures.of_cells(some)


def split_by(labels: np.ndarray, n_labels: int) -> list[np.ndarray]:
    """List the positions that have each label from 0 to `n_labels` − 1."""
    ends = np.cumsum(np.bincount(labels, minlength=n_labels))
    return np.split(np.argsort(labels, kind="stable"), ends)[:-1]
