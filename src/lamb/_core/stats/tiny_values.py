"""Telling tiny values that stand for zero, as ambient-RNA correction leaves them, from real detections.

An octave holds the values from one power of two to the next, and is named by the exponent of the first.
"""

import numpy as np

from lamb._blocks.bits.packing import LOWEST_OCTAVE, Tally

#: No value of 2⁻³ or more is tiny. A count that is split between a few genes is larger.
_HIGHEST_TINY_OCTAVE = -3
#: Normalised counts reach up to ten octaves below their top tenth, in full-length data. Tiny values lie further down.
_TOP_FRACTION = 0.1
_OCTAVES_BELOW_TOP = 12
#: Counts leave no gap of more than this many octaves.
_WIDEST_GAP = 4
#: This fraction of the values is enough to be the real ones, and not outliers.
_BULK_FRACTION = 0.05
#: Values without a smallest unit, such as intensities, thin out towards zero. A smaller fraction is just that tail.
_TAIL_FRACTION = 0.02


def tiny_limit(tally: Tally) -> float:
    """Find the power of two below which values are out of scale with the others. There may be none below it.

    Such values lie far below the bulk, or are small fractions among whole counts, or lie below a gap.
    """
    counts = tally.by_octave
    n_values = counts.sum()
    octaves = LOWEST_OCTAVE + np.arange(len(counts))
    fraction_as_high = np.cumsum(counts[::-1])[::-1] / max(n_values, 1)

    limit = octaves[fraction_as_high >= _TOP_FRACTION].max(initial=LOWEST_OCTAVE) - _OCTAVES_BELOW_TOP
    if counts[octaves < limit].sum() < _TAIL_FRACTION * n_values:
        limit = LOWEST_OCTAVE

    n_from_one_up = counts[octaves >= 0].sum()
    if tally.n_whole >= max(_BULK_FRACTION * n_values, n_from_one_up / 2):
        limit = _HIGHEST_TINY_OCTAVE

    occupied = octaves[(counts > 0) & (fraction_as_high >= _BULK_FRACTION)]
    above_a_gap = occupied[1:][np.diff(occupied) > _WIDEST_GAP]
    limit = (above_a_gap - 1).max(initial=limit)
    return 2.0 ** min(limit, _HIGHEST_TINY_OCTAVE)


def count_below(tally: Tally, limit: float) -> int:
    """Count the detected values below a power of two."""
    n_octaves = max(int(np.log2(limit)) - LOWEST_OCTAVE, 0)
    return int(tally.by_octave[:n_octaves].sum())
