"""Several measures of a set's activity, which depth biases in different ways. Only the weakest result is believed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from lamb._blocks.bits.block import spans
from lamb._core.arrays import group_sums
from lamb._core.model.scores import detection_ratio
from lamb._core.stats.linear_model import Estimate

#: How far depth may move a mean usage, in standard deviations per unit of log τ. Thinning counts gives up to 0.13.
_DEPTH_BIAS = 0.15
#: The level at which a group or a trait is taken to follow depth. Null p-values stay uniform to within it.
_DEPTH_LEVEL = 0.05
#: So many values are expanded at a time. This bounds the memory, and changes no result.
VALUES_AT_ONCE = 1 << 17


@dataclass(frozen=True)
class Evidence:
    """For each set: a signed effect within ±1, t, and the two-sided p-value."""

    effect: np.ndarray
    t: np.ndarray
    pval: np.ndarray
    #: Whether the same test finds a difference in log τ, which could then pose as an effect.
    follows_depth: bool = False

    @classmethod
    def unknown(cls, n_sets: int) -> Evidence:
        missing = np.full(n_sets, np.nan)
        return cls(missing, missing, missing)


@dataclass(frozen=True)
class Measures:
    """Cells × sets of values, which are the first measure. Each further one is `base` less a slope times log τ."""

    values: np.ndarray
    base: np.ndarray
    log_tau: np.ndarray
    #: Further measures × sets.
    slopes: np.ndarray

    @classmethod
    def plain(cls, values: np.ndarray, tau: np.ndarray) -> Measures:
        """Take the values as the only measure."""
        return cls(values, values, np.log(tau), np.empty((0, values.shape[1])))

    @classmethod
    def of_scores(cls, scores: np.ndarray, alpha: Sequence[np.ndarray], tau: np.ndarray, group: np.ndarray) -> Measures:
        """Take the score, the ratio of detected to expected genes, and that ratio less its trend with log τ.

        `alpha` has each set's rates. The trend is the one within the groups.
        """
        ratio = scores.copy()
        for s, rates in enumerate(alpha):
            if len(rates):
                ratio[:, s] = detection_ratio(scores[:, s].astype(np.float64), tau, rates)
        log_tau = np.log(tau)
        trend, _ = _trend_and_spread(ratio, log_tau, group)
        return cls(scores, ratio, log_tau, np.array([np.zeros_like(trend), trend]))

    @classmethod
    def of_usages(cls, usage: np.ndarray, tau: np.ndarray, group: np.ndarray) -> Measures:
        """Take the usage, the usage less its trend with log τ, and the usage tilted by log τ either way.

        A usage cannot be negative, so the noise of a shallow cell moves its mean. The trend within the groups misses
        that, because an active program also raises τ. The tilts make a difference exceed what depth could cause.
        """
        log_tau = np.log(tau)
        trend, spread = _trend_and_spread(usage, log_tau, group)
        tilt = _DEPTH_BIAS * spread
        return cls(usage, usage, log_tau, np.array([trend, tilt, -tilt]))

    @property
    def n_sets(self) -> int:
        return self.values.shape[1]

    def of_cells(self, cells: np.ndarray) -> np.ndarray:
        """Compute a row for each of some cells: the first measure of all sets, then the next, and last of all log τ."""
        log_tau = self.log_tau[cells, None]
        base = self.base[cells]
        return np.hstack([self.values[cells], *(base - log_tau * slope for slope in self.slopes), log_tau])

    def weakest(self, effect: np.ndarray, estimate: Estimate, *, at_any_depth: bool = False) -> Evidence:
        """Keep each set's weakest result, from the columns of `of_cells`. Measures of opposite sign give no effect.

        The further measures make p-values too large. So they count only if the test finds a difference in depth, or
        with `at_any_depth`.
        """
        pval = 2 * stdtr(estimate.freedom, -np.abs(estimate.t))
        follows_depth = bool(pval[-1] < _DEPTH_LEVEL)
        n_measures = 1 + len(self.slopes) if follows_depth or at_any_depth else 1
        by_measure = np.arange(n_measures * self.n_sets).reshape(n_measures, self.n_sets)
        signs = np.sign(estimate.t[by_measure])
        sign = np.where((signs == signs[0]).all(axis=0), signs[0], 0)
        return Evidence(
            effect=sign * np.abs(effect[by_measure]).min(axis=0),
            t=sign * np.abs(estimate.t[by_measure]).min(axis=0),
            pval=np.where(sign == 0, 1, pval[by_measure].max(axis=0)),
            follows_depth=follows_depth,
        )


def _trend_and_spread(values: np.ndarray, log_tau: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute each set's slope on log τ and its standard deviation, both within the groups."""
    trend = np.zeros(values.shape[1])
    spread = np.zeros(values.shape[1])
    if not len(values):
        return trend, spread
    depth = _centred(log_tau[:, None], group)[:, 0]
    for sets in spans(values.shape[1], max(VALUES_AT_ONCE // len(values), 1)):
        centred = _centred(values[:, sets], group)
        trend[sets] = depth @ centred / max(depth @ depth, 1e-12)
        spread[sets] = centred.std(axis=0)
    return trend, spread


def _centred(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Subtract each group's mean from the columns."""
    sizes = np.maximum(np.bincount(group), 1)
    means = group_sums(values, group, len(sizes)) / sizes[:, None]
    return values - means[group]
