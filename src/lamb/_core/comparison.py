"""Comparing a set's activity between groups of cells or of samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import erf

from lamb._core.activity import detection_ratio


@dataclass(frozen=True)
class Difference:
    """A value per set: a signed effect within ±1, the t statistic, and the two-sided p-value."""

    effect: np.ndarray
    t: np.ndarray
    pval: np.ndarray


def measures(scores: np.ndarray, alpha: Sequence[np.ndarray], tau: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Give cells × sets × three measures of activity, which depth biases in different ways.

    They are the score, the ratio of detected to expected genes, and that ratio less its trend with log τ within
    the groups. `alpha` has each set's rates.
    """
    log_tau = np.log(tau)
    within = log_tau - (np.bincount(group, log_tau) / np.bincount(group))[group]
    out = np.repeat(scores[:, :, None], 3, axis=2)
    for s, rates in enumerate(alpha):
        if len(rates):
            out[:, s, 1] = ratio = detection_ratio(scores[:, s], tau, rates)
            out[:, s, 2] = ratio - log_tau * (within @ ratio) / max(within @ within, 1e-12)
    return out


def compare(first: np.ndarray, second: np.ndarray, paired: bool) -> Difference:
    """Compare units × sets × measures by t tests, and believe only the weakest measure.

    The effect is 2 P − 1, where P is the chance that a unit of the first group exceeds one of the second, were
    both normal.
    """
    gap = first.mean(axis=0) - second.mean(axis=0)
    spreads = np.array([np.maximum(group.var(axis=0, ddof=1), 1e-24) for group in (first, second)])
    sizes = np.array([len(first), len(second)])[:, None, None]
    if paired:
        error, freedom = np.maximum((first - second).var(axis=0, ddof=1), 1e-24) / len(first), len(first) - 1
    else:  # Welch's test.
        error = (spreads / sizes).sum(axis=0)
        freedom = error**2 / ((spreads / sizes) ** 2 / (sizes - 1)).sum(axis=0)
    t = gap / np.sqrt(error)
    agreed = np.where((np.sign(gap) == np.sign(gap[:, :1])).all(axis=1), np.sign(gap[:, 0]), 0)
    return Difference(
        effect=agreed * np.abs(erf(gap / np.sqrt(2 * spreads.sum(axis=0)))).min(axis=1),
        t=agreed * np.abs(t).min(axis=1),
        pval=np.maximum(2 * stats.t.sf(np.abs(t), freedom).max(axis=1), agreed == 0),
    )
