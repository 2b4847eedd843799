"""Telling values that stand for zero, as ambient-RNA correction leaves them, from real detections."""

import numpy as np

from lamb._blocks.bits.packing import LOWEST_OCTAVE, Tally

#: No value of 2⁻³ or more is a residue. Counts that are shared between a few genes are larger.
_HIGHEST = -3
#: Normalised counts span up to ten octaves below their 90th percentile, in full-length data, and leave no gap.
_SPAN, _GAP = 12, 4
#: The share of the values that makes a bulk, as opposed to outliers.
_BULK = 0.05
#: Values without a smallest unit, such as intensities, thin out towards zero. Less than this share is just that tail.
_TAIL = 0.02


def residue_limit(tally: Tally) -> float:
    """Find the power of two below which values are out of scale with the others. It may have none below it.

    Such values lie far below the bulk, or below a gap, or are small fractions among whole counts.
    """
    counts = tally.by_octave
    octaves = LOWEST_OCTAVE + np.arange(len(counts))
    share_from = np.cumsum(counts[::-1])[::-1] / max(counts.sum(), 1)
    limit = octaves[share_from >= 0.1].max(initial=LOWEST_OCTAVE) - _SPAN
    if counts[octaves < limit].sum() < _TAIL * counts.sum():
        limit = LOWEST_OCTAVE
    if tally.n_whole >= max(_BULK * counts.sum(), counts[octaves >= 0].sum() / 2):
        limit = _HIGHEST
    used = octaves[(counts > 0) & (share_from >= _BULK)]
    limit = used[1:][np.diff(used) > _GAP].max(initial=limit + 1) - 1
    return 2.0 ** min(limit, _HIGHEST)


def count_below(tally: Tally, limit: float) -> int:
    """Count the detected values below a power of two."""
    return int(tally.by_octave[: max(int(np.log2(limit)) - LOWEST_OCTAVE, 0)].sum())
