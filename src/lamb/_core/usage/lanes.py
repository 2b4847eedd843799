"""How the EM steps hold a few cells at a time: each in one *lane* of a vector.

An entry of w is then looked up once for all of those cells. A gene that only other lanes detect adds an exact zero to
a cell's sums, so no cell's result depends on its neighbours.

That layout is for the *members*: the model's genes up to the last that is in a set. A model puts the *others*, which
only the background explains, after them. They are mostly rare, so each cell has vectors of its own for the ones that
it detects. The symbols are those of `lamb._core.usage.model` and `lamb._core.usage.em`.
"""

from typing import NamedTuple

import numpy as np

from lamb._blocks.jit.compiler import kernel
from lamb._blocks.jit.simd import VECTOR_BYTES, aligned_empty, aligned_zeros
from lamb._core.usage.model import Detections, Spectra

N_LANES = VECTOR_BYTES // np.dtype(np.float32).itemsize
_ONE = np.uint64(1)


class Columns(NamedTuple):
    """The state of each column of the model, as columns × lanes."""

    amounts: np.ndarray
    prior: np.ndarray
    #: The hidden counts that the column is credited with, per unit of its amount.
    credit: np.ndarray
    #: The same, with each gene weighted by the fraction of its information that y holds.
    information: np.ndarray


class Members(NamedTuple):
    """The members that any of the cells detects. A member's *slot* is its position in `genes`."""

    genes: np.ndarray
    #: The entries of w for those genes, column by column: where each column starts, the entries, and their slots.
    column_starts: np.ndarray
    entries: np.ndarray
    slots: np.ndarray
    #: y, as all members × lanes.
    chances: np.ndarray
    #: r, as slots × lanes.
    ratios: np.ndarray
    #: r times the fraction of the information that y holds, as slots × lanes.
    informative: np.ndarray


class Others(NamedTuple):
    """The other genes that each cell detects, lane after lane, padded with zeros to whole vectors."""

    starts: np.ndarray
    genes: np.ndarray
    #: c b.
    rates: np.ndarray
    #: y b.
    chances: np.ndarray
    #: r b.
    ratios: np.ndarray


def allocate(spectra: Spectra, n_columns: int, most_detected: int) -> tuple[Columns, Members, Others]:
    """Make the arrays that are used again for each group of cells."""
    n_entries = len(spectra.weights)
    n_members = int(np.searchsorted(spectra.starts, n_entries))
    n_others = N_LANES * (most_detected + N_LANES)
    columns = Columns(*(aligned_empty((n_columns, N_LANES), np.float32) for _ in Columns._fields))
    # Lists that are written without a branch need one place to spare.
    members = Members(
        genes=np.zeros(n_members + 1, np.uint32),
        column_starts=np.zeros(n_columns + 1, np.uint32),
        entries=np.zeros(n_entries + 1, np.uint32),
        slots=np.zeros(n_entries + 1, np.uint32),
        chances=aligned_zeros((n_members, N_LANES), np.float32),
        ratios=aligned_empty((n_members, N_LANES), np.float32),
        informative=aligned_empty((n_members, N_LANES), np.float32),
    )
    others = Others(
        starts=np.zeros(N_LANES + 1, np.int64),
        genes=np.empty(n_others, np.uint32),
        rates=aligned_empty((n_others,), np.float32),
        chances=aligned_empty((n_others,), np.float32),
        ratios=aligned_empty((n_others,), np.float32),
    )
    return columns, members, others


@kernel
def fill_lanes(
    cells: Detections, rows: np.ndarray, spectra: Spectra, background: np.ndarray, members: Members, others: Others
) -> np.ndarray:
    """Put some cells of one batch into the lanes, and return the members that any of them detects."""
    saturation = spectra.saturation
    chances = members.chances
    n_members = len(chances)
    # First 1 for a member that is detected, and then its slot plus one.
    marks = np.zeros(n_members, np.uint32)
    n_others = np.uint64(0)
    for lane in range(len(rows)):
        first = np.uint64(cells.starts[rows[lane]])
        stop = np.uint64(cells.starts[rows[lane] + 1])
        while first < stop and cells.genes[first] < n_members:
            chances[cells.genes[first], lane] = cells.chances[first]
            marks[cells.genes[first]] = 1
            first += _ONE
        for i in range(first, stop):
            k = cells.genes[i]
            others.genes[n_others] = k
            others.rates[n_others] = saturation[k] * background[k]
            others.chances[n_others] = cells.chances[i] * background[k]
            n_others += _ONE
        while n_others % np.uint64(N_LANES):
            others.genes[n_others] = 0
            others.rates[n_others] = 0
            others.chances[n_others] = 0
            n_others += _ONE
        others.starts[lane + 1] = n_others

    # Both lists are written without a branch: every item is stored, and the count moves on only if it is wanted.
    n_detected = np.uint64(0)
    for k in range(n_members):
        members.genes[n_detected] = k
        n_detected += marks[k]
        marks[k] *= n_detected
    n_entries = np.uint64(0)
    for s in range(len(members.column_starts) - 1):
        for t in range(np.uint64(spectra.column_starts[s]), np.uint64(spectra.column_starts[s + 1])):
            mark = marks[spectra.column_genes[t]]
            members.entries[n_entries] = spectra.column_entries[t]
            members.slots[n_entries] = np.int64(mark) - 1
            n_entries += np.uint64(mark > 0)
        members.column_starts[s + 1] = n_entries
    return members.genes[:n_detected]
