"""EM steps on the amounts of cells under fixed spectra.

A gene's hidden count is Poisson with mean c μ, so its expectation given y is c μ r, with r = y / (1 − exp(−c μ)).
One EM step credits column s with aₛ Σₖ wₛₖ rₖ. Genes that are not detected enter through the masses alone.

EM crawls where genes are detected almost surely, as y then holds only a share c μ / (exp(c μ) − 1) of the hidden
count's information. So each column's step is lengthened by the inverse of its genes' mean share.

Cells are taken a vector at a time, each in a *lane*, so that an entry of w is looked up once for all of them. A gene
that only other lanes detect adds an exact zero to a cell's sums, so no cell's result depends on its neighbours.
That is for the *held* genes, up to the last that is in a set. A model puts the others, which are *free*, after them.
They are mostly rare, so each cell has vectors of its own for those that it detects.
"""

from typing import NamedTuple

import numpy as np

from lamb._blocks.jit.compiler import inline_kernel, kernel
from lamb._blocks.jit.simd import VECTOR_BYTES, aligned_empty, aligned_zeros, at_most, load, store, zero
from lamb._core.usage.model import Detections, Spectra

_F = np.float32
_ONE = np.uint64(1)
_LANES = VECTOR_BYTES // 4
#: In EM steps. Longer ones overshoot where a cell detects nearly all of a set.
_LONGEST_STEP = 8.0
#: Beyond this c μ a gene is detected for certain, in single precision.
CERTAIN = _F(30)


class Credits(NamedTuple):
    """The hidden counts that some cells credit to each entry of b and of w."""

    background: np.ndarray
    weights: np.ndarray


class _Columns(NamedTuple):
    """Columns × lanes."""

    amounts: np.ndarray
    prior: np.ndarray
    #: Per unit of the amount.
    credit: np.ndarray
    information: np.ndarray


class _Held(NamedTuple):
    """The held genes that some lane detects; and by column their entries of w, with the places of their genes."""

    genes: np.ndarray
    column_starts: np.ndarray
    entries: np.ndarray
    places: np.ndarray
    #: y, as all held genes × lanes.
    chances: np.ndarray
    #: r, and r times its share of the information, as places × lanes.
    ratios: np.ndarray
    informative: np.ndarray


class _Free(NamedTuple):
    """The free genes of each lane in turn, padded with zeros to whole vectors, and their c b, y b and r b."""

    starts: np.ndarray
    genes: np.ndarray
    rates: np.ndarray
    chances: np.ndarray
    ratios: np.ndarray


def improve(
    cells: Detections,
    spectra: Spectra,
    masses: np.ndarray,
    prior: np.ndarray,
    amounts: np.ndarray,
    n_steps: int,
    tolerance: float = 0.0,
    importance: np.ndarray | None = None,
) -> Credits:
    """Take EM steps on each cell's `amounts`, in place, until no √share moves by `tolerance`.

    `prior` has pseudo-counts K: Σₛ Kₛ log(aₛ / Σ a) is added to the likelihood. Returns the last step's credits times
    each cell's `importance`, or empty arrays without that.
    """
    n_detected = np.diff(cells.starts)
    room = _room(spectra, amounts.shape[1], n_detected.max(initial=0))
    credits = Credits(np.zeros(spectra.background.shape), np.zeros(len(spectra.weights)))
    if importance is None:
        importance, credits = np.zeros(0), Credits(np.zeros((0, 0)), np.zeros(0))
    amounts[n_detected == 0] = 0
    # Cells that use the same set most detect many of the same genes.
    order = np.lexsort([amounts[:, 1:].argmax(axis=1), cells.batch])
    order = order[n_detected[order] > 0]
    _improve(cells, order, spectra, masses, prior, amounts, n_steps, tolerance, importance, *room, credits)
    return credits


def _room(spectra: Spectra, n_columns: int, most_detected: int) -> tuple[_Columns, _Held, _Free]:
    """Make the arrays that one set of lanes after another is put in."""
    n_entries, n_free = len(spectra.weights), _LANES * (most_detected + _LANES)
    n_held = int(np.searchsorted(spectra.starts, n_entries))
    columns = _Columns(*(aligned_empty((n_columns, _LANES), _F) for _ in _Columns._fields))
    held = _Held._make(
        [
            *(np.zeros(size + 1, np.uint32) for size in (n_held, n_columns, n_entries, n_entries)),
            aligned_zeros((n_held, _LANES), _F),
            *(aligned_empty((n_held, _LANES), _F) for _ in range(2)),
        ]
    )
    starts, genes = np.zeros(_LANES + 1, np.int64), np.empty(n_free, np.uint32)
    return columns, held, _Free(starts, genes, *(aligned_empty((n_free,), _F) for _ in range(3)))


@inline_kernel
def odds_against(x: np.ndarray) -> np.ndarray:
    """Compute 1 / (exp(x) − 1) up to `CERTAIN`, from (a series for exp(x / 4))⁴. It is good to 1e-5."""
    z = x * _F(0.25) + _F(1e-15)
    e = z * (_F(1) + z * (_F(1 / 2) + z * (_F(1 / 6) + z * (_F(1 / 24) + z * (_F(1 / 120) + z * _F(1 / 600))))))
    e = e * (e + _F(2))
    return _F(1) / (e * (e + _F(2)))


@kernel
def _improve(
    cells: Detections,
    order: np.ndarray,
    spectra: Spectra,
    masses: np.ndarray,
    prior: np.ndarray,
    amounts: np.ndarray,
    n_steps: int,
    tolerance: float,
    importance: np.ndarray,
    columns: _Columns,
    held: _Held,
    free: _Free,
    credits: Credits,
) -> None:
    first, moving, weighted = 0, np.empty(_LANES, _F), np.zeros(columns.amounts.shape, _F)
    while first < len(order):
        batch, stop = cells.batch[order[first]], first
        while stop < min(first + _LANES, len(order)) and cells.batch[order[stop]] == batch:
            stop += 1
        rows, first, background = order[first:stop], stop, spectra.background[batch]
        for lane in range(_LANES):
            j, moving[lane] = rows[min(lane, len(rows) - 1)], lane < len(rows)
            for s in range(amounts.shape[1]):
                columns.amounts[s, lane], columns.prior[s, lane] = amounts[j, s], prior[j, s]
        genes = _gather(cells, rows, spectra, background, held, free)
        for step in range(n_steps):
            _credit_held(columns, held, genes, spectra, background)
            _credit_free(columns, free, moving)
            if step == n_steps - 1 and len(importance):
                for lane in range(len(rows)):
                    for s in range(amounts.shape[1]):
                        weighted[s, lane] = importance[rows[lane]] * columns.amounts[s, lane]
                _add_credits(weighted, held, genes, free, len(rows), spectra, batch, credits)
            if not _step(columns, masses[batch], tolerance, moving):
                break
        for k in genes:
            store(held.chances, k, zero(held.chances))
        for lane in range(len(rows)):
            for s in range(amounts.shape[1]):
                amounts[rows[lane], s] = columns.amounts[s, lane]


@kernel
def _gather(
    cells: Detections, rows: np.ndarray, spectra: Spectra, background: np.ndarray, held: _Held, free: _Free
) -> np.ndarray:
    """Put some cells into the lanes, and return the held genes."""
    saturation, chances = spectra.saturation, held.chances
    place, n = np.zeros(len(chances), np.uint32), np.uint64(0)
    for lane in range(len(rows)):
        first, stop = np.uint64(cells.starts[rows[lane]]), np.uint64(cells.starts[rows[lane] + 1])
        while first < stop and cells.genes[first] < len(place):
            chances[cells.genes[first], lane], place[cells.genes[first]] = cells.chances[first], 1
            first += _ONE
        for i in range(first, stop):
            k = free.genes[n] = cells.genes[i]
            free.rates[n], free.chances[n] = saturation[k] * background[k], cells.chances[i] * background[k]
            n += _ONE
        while n % np.uint64(_LANES):
            free.genes[n], free.rates[n], free.chances[n] = 0, 0, 0
            n += _ONE
        free.starts[lane + 1] = n
    # Both lists are written without a branch. From here on `place` is a held gene's place plus one.
    n_held, n = np.uint64(0), np.uint64(0)
    for k in range(len(place)):
        held.genes[n_held] = k
        n_held += place[k]
        place[k] *= n_held
    for s in range(len(held.column_starts) - 1):
        for t in range(np.uint64(spectra.column_starts[s]), np.uint64(spectra.column_starts[s + 1])):
            after = place[spectra.column_genes[t]]
            held.entries[n], held.places[n] = spectra.column_entries[t], np.int64(after) - 1
            n += np.uint64(after > 0)
        held.column_starts[s + 1] = n
    return held.genes[:n_held]


@kernel
def _credit_held(columns: _Columns, held: _Held, genes: np.ndarray, spectra: Spectra, background: np.ndarray) -> None:
    """Write the credit and information that the held genes give."""
    amounts, weights = columns.amounts, spectra.weights
    credit, information = zero(amounts), zero(amounts)
    for i, k in enumerate(genes):
        rate = load(amounts, 0) * background[k]
        for e in range(np.uint64(spectra.starts[k]), np.uint64(spectra.starts[k + _ONE])):
            rate += load(amounts, spectra.columns[e]) * weights[e]
        x = rate * spectra.saturation[k]
        odds = odds_against(at_most(x, CERTAIN))
        ratio = load(held.chances, k) * (_F(1) + odds)
        informative = ratio * (x * odds)
        store(held.ratios, i, ratio)
        store(held.informative, i, informative)
        credit += ratio * background[k]
        information += informative * background[k]
    for s in range(len(amounts)):
        for t in range(np.uint64(held.column_starts[s]), np.uint64(held.column_starts[s + 1])):
            credit += load(held.ratios, held.places[t]) * weights[held.entries[t]]
            information += load(held.informative, held.places[t]) * weights[held.entries[t]]
        store(columns.credit, s, credit)
        store(columns.information, s, information)
        credit, information = zero(amounts), zero(amounts)


@kernel
def _credit_free(columns: _Columns, free: _Free, moving: np.ndarray) -> None:
    """Add the credit and information that the free genes give to the background."""
    for lane in range(len(moving)):
        if moving[lane]:
            amount, credit, information = columns.amounts[0, lane], zero(free.rates), zero(free.rates)
            for i in range(free.starts[lane] // _LANES, free.starts[lane + 1] // _LANES):
                x = load(free.rates, i) * amount
                odds = odds_against(at_most(x, CERTAIN))
                ratio = load(free.chances, i) * (_F(1) + odds)
                store(free.ratios, i, ratio)
                credit += ratio
                information += ratio * (x * odds)
            columns.credit[0, lane] += credit.sum()
            columns.information[0, lane] += information.sum()


@kernel
def _add_credits(
    weighted: np.ndarray,
    held: _Held,
    genes: np.ndarray,
    free: _Free,
    n_cells: int,
    spectra: Spectra,
    batch: int,
    out: Credits,
) -> None:
    """Add the hidden counts of the last step to `out`, given the amounts times the cells' importance."""
    of_genes, background = out.background[batch], spectra.background[batch]
    for lane in range(n_cells):
        for i in range(np.uint64(free.starts[lane]), np.uint64(free.starts[lane + 1])):
            of_genes[free.genes[i]] += weighted[0, lane] * free.ratios[i]
    for place, k in enumerate(genes):
        of_genes[k] += (load(held.ratios, place) * load(weighted, 0)).sum() * background[k]
    for s in range(len(weighted)):
        amounts = load(weighted, s)
        for t in range(np.uint64(held.column_starts[s]), np.uint64(held.column_starts[s + 1])):
            e = held.entries[t]
            out.weights[e] += (load(held.ratios, held.places[t]) * amounts).sum() * spectra.weights[e]


@kernel
def _step(columns: _Columns, masses: np.ndarray, tolerance: float, moving: np.ndarray) -> bool:
    """Update the amounts in the `moving` lanes. Stop those where no √share moved by `tolerance`; tell if any go on."""
    amounts, prior, credit, information = columns
    total, pull, move = np.zeros(len(moving), _F), np.zeros(len(moving), _F), np.zeros(len(moving), _F)
    for s in range(len(amounts)):
        for lane in range(len(moving)):
            total[lane] += amounts[s, lane]
            pull[lane] += prior[s, lane]
    for s in range(len(amounts)):
        mass = masses[s]
        for lane in range(len(moving)):
            a, cost = amounts[s, lane], mass + pull[lane] / total[lane]
            observed, expected = a * credit[s, lane] + prior[s, lane], a * cost
            length = min(observed / (a * information[s, lane] + prior[s, lane]), _F(_LONGEST_STEP))
            factor = _F(1) + length * (max(observed, expected) / min(observed, expected) - _F(1))
            new = a * factor if observed > expected else a / factor
            new = new if min(observed, expected) > 0 else observed / cost
            amounts[s, lane] = new if moving[lane] else a
            move[lane] = max(move[lane], abs(np.sqrt(new) - np.sqrt(a)))
    any_moving = False
    for lane in range(len(moving)):
        moving[lane] *= move[lane] >= tolerance * np.sqrt(total[lane])
        any_moving |= moving[lane] > 0
    return any_moving
