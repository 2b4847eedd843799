"""Whether a set marks one group of cells, or runs across several."""

from typing import NamedTuple

import numpy as np

from lamb._core.arrays import group_sums
from lamb._core.stats.units import FEWEST_CELLS

#: A group uses a set if its mean is above this fraction of the leading one.
USED_FRACTION = 1 / 3
#: The chance that any group stands out in a set, if the groups are random.
_MAX_PVAL = 0.01
#: This many values are converted to double precision at a time.
_VALUES_PER_SLICE = 2**23


class Spread(NamedTuple):
    """Groups × sets."""

    #: NaN for a group without cells.
    means: np.ndarray
    #: Which groups use each set. None does if only some seem to, and chance could have chosen them.
    is_used: np.ndarray


def group_means(
    values: np.ndarray, rows: np.ndarray, groups: np.ndarray, n_groups: int, *, power: int = 1
) -> np.ndarray:
    """Average some rows of cells × sets by group. `groups` has every cell's, or −1. An empty group gets NaN."""
    rows = rows[groups[rows] >= 0]
    sums = np.zeros((n_groups, values.shape[1]))
    step = max(_VALUES_PER_SLICE // max(values.shape[1], 1), 1)
    for start in range(0, len(rows), step):
        part = rows[start : start + step]
        sums += group_sums(values[part].astype(np.float64) ** power, groups[part], n_groups)
    sizes = np.bincount(groups[rows], minlength=n_groups)
    return sums / np.where(sizes, sizes, np.nan)[:, None]


def spread(values: np.ndarray, rows: np.ndarray, groups: np.ndarray, n_groups: int) -> Spread:
    """Find the groups that use each set. The arguments are those of `group_means`, and no value is negative.

    The leading mean is the highest of the overall one and those of the groups that differ from it by more than chance
    allows. So a few cells of a rare program, which must fall into some group, do not make it that group's marker.
    """
    means = group_means(values, rows, groups, n_groups)
    squares = group_means(values, rows, groups, n_groups, power=2)
    sizes = np.bincount(groups[rows] + 1, minlength=n_groups + 1)[1:]
    shares = sizes / max(sizes.sum(), 1)
    overall = shares @ np.nan_to_num(means)
    variance = np.maximum(shares @ np.nan_to_num(squares) - overall**2, 0)
    farthest = np.maximum(np.fmax.reduce(values, axis=0) - overall, overall)

    chance = _chance_of_difference(means - overall, sizes, variance, farthest)
    stands_out = chance * np.count_nonzero(sizes) <= _MAX_PVAL
    leading = np.maximum(overall, np.max(means, axis=0, where=stands_out, initial=0))
    can_be_judged = stands_out | (sizes >= FEWEST_CELLS)[:, None]
    is_used = can_be_judged & (means > USED_FRACTION * leading)

    # Usages are never quite zero, which evens out a rare program's means. Their squares follow the cells that are on.
    lowest = np.min(squares, axis=0, where=can_be_judged, initial=np.inf)
    highest = np.max(squares, axis=0, where=can_be_judged, initial=0)
    is_everywhere = (lowest > USED_FRACTION**2 * highest) & (is_used == can_be_judged).all(axis=0)
    return Spread(means, is_used & (stands_out.any(axis=0) | (is_everywhere & (is_used.sum(axis=0) > 1))))


def _chance_of_difference(
    differences: np.ndarray, sizes: np.ndarray, variance: np.ndarray, farthest: np.ndarray
) -> np.ndarray:
    """Bound the chance that as many random cells differ so much from the overall mean, by Bernstein's inequality.

    It holds for any values within `farthest` of their mean. A normal tail would be far too thin for a rare program.
    """
    excess = np.abs(sizes[:, None] * differences)
    # A group's excess is the other cells' deficit, and the smaller side gives the tighter bound.
    drawn = np.minimum(sizes, sizes.sum() - sizes)[:, None]
    scale = 2 * drawn * variance + 2 / 3 * farthest * excess
    return 2 * np.exp(-(excess**2) / np.where(scale > 0, scale, np.inf))
