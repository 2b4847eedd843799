"""Comparing a set's activity between groups of cells or of samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse, stats
from scipy.special import erf

from lamb._core.model.scores import detection_ratio

#: Samples are paired if that keeps this share of the smaller side. Otherwise Welch's test takes them all.
_PAIRED = 0.75
#: How far depth may move a mean usage, in standard deviations per unit of log τ. Thinning counts gives up to 0.13.
_DEPTH_BIAS = 0.15


@dataclass(frozen=True)
class Units:
    """The number of cells or samples on one side, and their mean and variance as sets × measures."""

    n: int
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """Summarise units × sets × measures."""
        mean = values.mean(axis=0)
        return cls(len(values), mean, ((values - mean) ** 2).sum(axis=0) / max(len(values) - 1, 1))


@dataclass(frozen=True)
class Difference:
    """A value per set: a signed effect within ±1, both sides' means and sizes, t, and the two-sided p-value."""

    effect: np.ndarray
    mean: np.ndarray
    mean_reference: np.ndarray
    n: int
    n_reference: int
    t: np.ndarray
    pval: np.ndarray


def score_measures(scores: np.ndarray, alpha: Sequence[np.ndarray], tau: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Compute cells × sets × three measures of activity, which depth biases in different ways.

    They are the score, the ratio of detected to expected genes, and that ratio less its trend with log τ within
    the groups. `alpha` has each set's rates.
    """
    ratio = scores.copy()
    for s, rates in enumerate(alpha):
        if len(rates):
            ratio[:, s] = detection_ratio(scores[:, s], tau, rates)
    return np.stack([scores, ratio, _without_trend(ratio, tau, group)], axis=2)


def usage_measures(usage: np.ndarray, tau: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Compute cells × sets × four measures: the usage, it less its trend with log τ, and it tilted by log τ either way.

    A usage cannot be negative, so the noise of a shallow cell moves its mean. The trend within the groups misses
    that, because an active program also raises τ. The tilts make a difference exceed what depth could cause.
    """
    means = _sums(group, usage, int(group.max()) + 1) / np.bincount(group)[:, None]
    tilt = np.outer(np.log(tau), _DEPTH_BIAS * (usage - means[group]).std(axis=0))
    return np.stack([usage, _without_trend(usage, tau, group), usage + tilt, usage - tilt], axis=2)


def _without_trend(values: np.ndarray, tau: np.ndarray, group: np.ndarray) -> np.ndarray:
    log_tau = np.log(tau)
    within = log_tau - (np.bincount(group, log_tau) / np.bincount(group))[group]
    return values - np.outer(log_tau, within @ values / max(within @ within, 1e-12))


def compare_groups(
    measures: np.ndarray, group: np.ndarray, sample: np.ndarray | None, sides: Sequence[tuple[np.ndarray, np.ndarray]]
) -> list[Difference]:
    """Compare cells × sets × measures between each pair of `sides`, which are masks over the groups.

    The units are the samples' means, or the cells if there is no `sample`. The cells are summed once, by group and
    sample, so that many groups cost no more than two.
    """
    n_samples = 1 if sample is None else int(sample.max()) + 1
    strata, stratum = np.unique(
        group.astype(np.int64) * n_samples + (0 if sample is None else sample), return_inverse=True
    )
    group_of, sample_of = np.divmod(strata, n_samples)
    sizes = np.bincount(stratum)
    means = _sums(stratum, measures, len(strata)) / sizes[:, None, None]
    if sample is None:
        squares = _sums(stratum, (measures - means[stratum]) ** 2, len(strata))
        pooled = (
            [_pooled(sizes[side[group_of]], means[side[group_of]], squares[side[group_of]]) for side in pair]
            for pair in sides
        )
        return [compare(first, second) for first, second in pooled]

    def sample_means(side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        used = side[group_of]
        present, position = np.unique(sample_of[used], return_inverse=True)
        weights = sizes[used] / np.bincount(position, sizes[used])[position]
        return present, _sums(position, means[used] * weights[:, None, None], len(present))

    return [_compare_samples(*sample_means(inside), *sample_means(outside)) for inside, outside in sides]


def _sums(labels: np.ndarray, values: np.ndarray, n_labels: int) -> np.ndarray:
    indicators = sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))), (n_labels, len(labels)))
    return (indicators @ values.reshape(len(values), -1)).reshape(n_labels, *values.shape[1:])


def _pooled(sizes: np.ndarray, means: np.ndarray, squares: np.ndarray) -> Units:
    """Join groups of cells, given each one's sum of squares about its own mean."""
    n = int(sizes.sum())
    mean = np.tensordot(sizes / n, means, 1)
    return Units(n, mean, (squares.sum(axis=0) + np.tensordot(sizes, (means - mean) ** 2, 1)) / max(n - 1, 1))


def _compare_samples(names: np.ndarray, first: np.ndarray, other_names: np.ndarray, second: np.ndarray) -> Difference:
    shared, here, there = np.intersect1d(names, other_names, return_indices=True)
    if len(shared) < max(2, _PAIRED * min(len(first), len(second))):
        return compare(Units.of(first), Units.of(second))
    return compare(Units.of(first[here]), Units.of(second[there]), Units.of(first[here] - second[there]))


def compare(first: Units, second: Units, gaps: Units | None = None) -> Difference:
    """Compare two sides by t tests, paired if their `gaps` are given, and believe only the weakest measure.

    The effect is 2 P − 1, where P is the chance that a unit of the first side exceeds one of the second, were
    both normal. A side with a single unit gives NaN.
    """
    described = first.mean[:, 0], second.mean[:, 0], first.n, second.n
    if min(first.n, second.n) < 2:
        unknown = np.full(len(first.mean), np.nan)
        return Difference(unknown, *described, unknown, unknown)
    gap = first.mean - second.mean
    spreads = np.maximum([first.variance, second.variance], 1e-24)
    sizes = np.array([first.n, second.n])[:, None, None]
    if gaps is not None:
        error, freedom = np.maximum(gaps.variance, 1e-24) / gaps.n, gaps.n - 1
    else:  # Welch's test.
        error = (spreads / sizes).sum(axis=0)
        freedom = error**2 / ((spreads / sizes) ** 2 / (sizes - 1)).sum(axis=0)
    t = gap / np.sqrt(error)
    agreed = np.where((np.sign(gap) == np.sign(gap[:, :1])).all(axis=1), np.sign(gap[:, 0]), 0)
    return Difference(
        agreed * np.abs(erf(gap / np.sqrt(2 * spreads.sum(axis=0)))).min(axis=1),
        *described,
        t=agreed * np.abs(t).min(axis=1),
        pval=np.maximum(2 * stats.t.sf(np.abs(t), freedom).max(axis=1), agreed == 0),
    )
