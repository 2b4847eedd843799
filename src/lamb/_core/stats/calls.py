"""Where each set's usage turns from off to on, and whether it has two states at all.

Otsu's split gives a first idea of the on cells, and their median is the set's *typical* usage. The cut is the first of
these that exists:

1. A valley in the density of the usages. Where its floor is flat, the point of it that is nearest to Otsu's split.
2. A border at which the cells change in the other sets too, as where a cell type with a graded program begins.
3. Otsu's split, raised until no more cells are on than the detections of the set's genes support. On its own it
   would split the noise of the off cells, if the program is rare and weak. A split that the other sets predict
   far better than the raised cut is not noise, and stays, unless it leaves far too many cells on.

The first two are sought on the roots of the usages, whose noise is about the same at any height. A flat gradient
has a valley there too, so two states must also show one on the usages themselves.

tests/benchmarks/calls.py varies the constants, and docs/measurements/calls.md has the outcome.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d, label

from lamb._core.arrays import ratio_or_zero

TWO_STATES = "two states"
GRADIENT = "gradient"
NO_SIGNAL = "no signal"

#: A cut is first sought from this fraction of the typical usage up. Below it lies the spike of usages near zero.
_LOWEST_CUT = 0.15
#: The bandwidth of a density, as a fraction of the typical usage or of its root. The on cells' noise is no smaller.
_BANDWIDTH = 0.07
#: A valley is at most this fraction of the lower peak beside it. Shallower ones also appear in noise.
_HIGHEST_VALLEY = 0.6
#: The same for the gap between two states. The usages of a flat gradient dip to about 0.6.
_HIGHEST_GAP = 0.5
#: Either is also this many standard errors below that peak, which takes about ten cells.
_LEAST_VALLEY_Z = 2.0
#: A valley that leaves this many times more cells on than the detections support only separates the cells that detect
#: a gene of a short list from those that detect none.
_MOST_EXCESS = 3.0
#: At a border, the other sets predict at least this fraction of the variance of being on.
_LEAST_PREDICTED = 0.8
#: Otsu's split stays if they predict this much more of it than of the raised cut. In noise the gain is under 0.1.
_LEAST_GAIN = 0.2
#: But not if it leaves this many times more cells on than the detections support. The usage then follows a few genes
#: that the set shares with those others, as a B cell set follows the HLA genes of activated T cells.
_MOST_PREDICTED_EXCESS = 15.0
#: Sets whose usages correlate this much are copies. Any others compete for their shared genes.
_COPY_CORRELATION = 0.999
#: Borders are sought in this many cells. More only cost time.
_BORDER_CELLS = 5000
#: Densities have this many bins up to the typical usage, and end at `_HIGHEST` times that.
_BINS = 100
_HIGHEST = 4


class Cuts(NamedTuple):
    """A value per set."""

    #: A cell is on if its usage is above this. NaN for a set with `NO_SIGNAL`.
    cut: np.ndarray
    #: `TWO_STATES`, `GRADIENT` or `NO_SIGNAL`.
    states: np.ndarray
    #: The mean and the standard deviation of the usage.
    mean: np.ndarray
    spread: np.ndarray


def learn_cuts(usage: np.ndarray, supported: np.ndarray) -> Cuts:
    """Find the cuts for cells × sets of usages, in which NaN marks a whole cell or set. The order does not matter.

    `supported` has, for each set, the fraction of the cells that its genes' detections put on: 0 for a set whose genes
    do not go together, and 1 if that is not known.
    """
    n_sets = usage.shape[1]
    cuts = Cuts(np.full(n_sets, np.nan), np.full(n_sets, NO_SIGNAL, object), np.zeros(n_sets), np.zeros(n_sets))
    if not (supported > 0).any():
        return cuts
    borders = _Borders(usage)
    for s in np.flatnonzero(supported > 0).tolist():
        values = np.sort(usage[:, s])
        values = values[~np.isnan(values)].astype(np.float64)
        if len(values) < 2 or values[0] == values[-1]:
            continue
        cuts.cut[s], cuts.states[s] = _cut(values, supported[s], borders, s)
        cuts.mean[s] = values.mean()
        cuts.spread[s] = values.std()
    return cuts


def top_sets(usage: np.ndarray, cuts: Cuts) -> np.ndarray:
    """Find, of the sets that are on in each cell, the one most standard deviations above its mean; −1 if none is on.

    A gradient counts only where no set with two states is on, since every cell is high in one gradient or another.
    """
    top = np.full(len(usage), -1)
    for states in (GRADIENT, TWO_STATES):
        highest = np.full(len(usage), -np.inf)
        for s in np.flatnonzero(cuts.states == states):
            z = (usage[:, s] - cuts.mean[s]) / cuts.spread[s]
            wins = (usage[:, s] > cuts.cut[s]) & (z > highest)
            top[wins] = s
            highest[wins] = z[wins]
    return top


def otsu_split(values: np.ndarray) -> float:
    """Split sorted values, not all equal, so that the variance between the two groups is largest."""
    n_below = np.arange(1, len(values))
    shortfall = np.cumsum(values.mean() - values[:-1])
    last = np.argmax(shortfall**2 / (n_below * (len(values) - n_below)))
    return float(values[last] + values[last + 1]) / 2


class _Borders:
    """Tells how well the other sets' usages predict that a set is above a cut, by linear regression on their roots."""

    def __init__(self, usage: np.ndarray) -> None:
        totals = np.sum(usage, axis=1, dtype=np.float64, where=np.isfinite(usage))
        # Evenly spaced ranks make a sample that does not depend on the order of the cells.
        rows = np.argsort(totals, kind="stable")[np.count_nonzero(totals == 0) :]
        rows = rows[:: max(len(rows) // _BORDER_CELLS, 1)]
        sampled = np.nan_to_num(usage[rows]).astype(np.float64)
        self._by_set = sampled.T.copy()
        roots = np.sqrt(sampled)
        centred = roots - roots.sum(axis=0) / max(len(rows), 1)
        gram = centred.T @ centred
        # A list that was given twice would predict its own noise, so its copies share one column.
        are_copies = gram >= _COPY_CORRELATION * np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))
        are_copies &= np.equal.outer(gram.diagonal() > 0, gram.diagonal() > 0)
        originals, self._column = np.unique(are_copies.argmax(axis=1), return_inverse=True)
        self._centred = centred.take(originals, axis=1)
        gram = gram[np.ix_(originals, originals)]
        # The ridge keeps sets that are constant from making the matrix singular.
        self._precision = np.linalg.inv(gram + np.diag(1e-6 * gram.diagonal() + 1e-12))

    def predicted(self, s: int, candidates: np.ndarray) -> np.ndarray:
        """Compute the adjusted R² for each of some ascending cuts of set `s`."""
        n_cells, n_sets = self._centred.shape
        if n_cells <= n_sets:
            return np.zeros(len(candidates))
        bins = np.searchsorted(candidates, self._by_set[s])
        n_off = np.cumsum(np.bincount(bins, minlength=len(candidates) + 1))[:-1]
        # The columns sum to zero, so the cells above a cut, which are few, give the products of those below it.
        above = np.flatnonzero(bins)
        in_bin = sparse.csr_array((np.ones(len(above)), (bins[above] - 1, above)), (len(candidates), n_cells))
        products = np.cumsum((in_bin @ self._centred)[::-1], axis=0)[::-1]
        coefficients = products @ self._precision
        # The second term takes the set itself out of the regression.
        own = self._column[s]
        explained = (coefficients * products).sum(axis=1) - coefficients[:, own] ** 2 / self._precision[own, own]
        r_squared = ratio_or_zero(explained, n_off * (n_cells - n_off) / n_cells)
        return 1 - (1 - r_squared) * (n_cells - 1) / (n_cells - n_sets)


def _cut(values: np.ndarray, supported: float, borders: _Borders, s: int) -> tuple[float, str]:
    """Cut the sorted usages of set `s`, and name its states."""
    split = otsu_split(values)
    typical = np.median(values[values > split])
    lowest_root = np.sqrt(_LOWEST_CUT)

    root = _valley(np.sqrt(values / typical), lowest_root, _HIGHEST_VALLEY, np.sqrt(split / typical))
    if root is not None and np.mean(values > typical * root**2) <= _MOST_EXCESS * supported:
        gap = _valley(values / typical, _LOWEST_CUT, _HIGHEST_GAP, split / typical)
        return typical * root**2, GRADIENT if gap is None else TWO_STATES
    candidates = typical * (_candidate_bins(lowest_root) / _BINS) ** 2
    predicted = borders.predicted(s, candidates)
    if predicted.max() >= _LEAST_PREDICTED:
        return float(candidates[predicted.argmax()]), GRADIENT
    raised = max(split, float(np.quantile(values, 1 - supported)))
    of_split, of_raised = borders.predicted(s, np.array([split, raised]))
    is_supported = np.mean(values > split) <= _MOST_PREDICTED_EXCESS * supported
    return split if is_supported and of_split - of_raised > _LEAST_GAIN else raised, GRADIENT


def _valley(values: np.ndarray, lowest: float, highest_ratio: float, preferred: float) -> float | None:
    """Locate the deepest valley between `lowest` and 1 in the density of some values, if there is one."""
    bins = np.rint(np.minimum(values, _HIGHEST) * _BINS).astype(np.int64)
    histogram = np.bincount(bins, minlength=_HIGHEST * _BINS + 1).astype(np.float64)
    width = _BANDWIDTH * _BINS
    # At this scale a density's variance equals its mean, as a count's does.
    density = gaussian_filter1d(histogram, width, mode="constant") * 2 * np.sqrt(np.pi) * width
    lower_peak = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])

    candidates = _candidate_bins(lowest)
    ratios = density[candidates] / np.maximum(lower_peak[candidates], 1e-12)
    ratios[lower_peak[candidates] == 0] = 1
    best = candidates[ratios.argmin()]
    # The floor of a valley may lie below `lowest`, if the off cells are all near zero.
    while ratios.min() < 1 and density[best - 1] < density[best]:
        best -= 1
    depth = lower_peak[best] - density[best]
    is_significant = depth > _LEAST_VALLEY_Z * np.sqrt(lower_peak[best] + density[best])
    if not is_significant or ratios.min() > highest_ratio:
        return None
    # Within a standard error of the lowest density, which is 1/2 for its root, chance decides where that lies.
    stretches, _ = label(np.sqrt(density) <= np.sqrt(density[best]) + 0.5)
    floor = np.flatnonzero(stretches == stretches[best]) / _BINS
    return float(np.clip(preferred, floor[0], floor[-1]))


def _candidate_bins(lowest: float) -> np.ndarray:
    return np.arange(round(lowest * _BINS), _BINS)
