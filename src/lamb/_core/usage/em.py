"""EM steps on the amounts of cells under fixed spectra.

A gene's hidden count is Poisson with mean c μ, so its expectation given y is c μ r, with r = y / (1 − exp(−c μ)).
One EM step credits column s with aₛ Σₖ wₛₖ rₖ. Genes that are not detected enter through the masses alone.

EM is slow where genes are detected almost surely, as y then holds only a fraction c μ / (exp(c μ) − 1) of the hidden
count's information. So each column's step is lengthened by the inverse of its genes' mean fraction.

tests/_core/usage/test_em.py has the same steps in a few lines of NumPy. `lanes` explains the layout that is used here.
"""

from typing import NamedTuple

import numpy as np

from lamb._blocks.jit.compiler import kernel
from lamb._blocks.jit.simd import at_most, load, store, zero
from lamb._core.model.exponentials import CERTAIN_RATE, odds_of_missing
from lamb._core.usage import constants
from lamb._core.usage.lanes import N_LANES, Columns, Members, Others, allocate, fill_lanes
from lamb._core.usage.model import Detections, Spectra

_F = np.float32
_ONE = np.uint64(1)


class Credits(NamedTuple):
    """The hidden counts that some cells credit to each entry of b and of w."""

    background: np.ndarray
    weights: np.ndarray


class _Schedule(NamedTuple):
    n_steps: int
    tolerance: float
    longest_step: np.float32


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
    """Take EM steps on each cell's `amounts`, in place, until the square root of no share moves by `tolerance`.

    `prior` has pseudo-counts K: Σₛ Kₛ log(aₛ / Σ a) is added to the likelihood. Returns the last step's credits times
    each cell's `importance`, or empty arrays without that.
    """
    n_detected = np.diff(cells.starts)
    lanes = allocate(spectra, amounts.shape[1], n_detected.max(initial=0))
    if importance is None:
        importance = np.zeros(0)
        credits = Credits(np.zeros((0, 0)), np.zeros(0))
    else:
        credits = Credits(np.zeros(spectra.background.shape), np.zeros(len(spectra.weights)))
    amounts[n_detected == 0] = 0
    # Cells with the same main set detect many of the same genes, so they share lanes well.
    order = np.lexsort([amounts[:, 1:].argmax(axis=1), cells.batch])
    order = order[n_detected[order] > 0]
    schedule = _Schedule(n_steps, float(tolerance), _F(constants.LONGEST_STEP))
    _improve(cells, order, spectra, masses, prior, amounts, schedule, importance, *lanes, credits)
    return credits


@kernel
def _improve(
    cells: Detections,
    order: np.ndarray,
    spectra: Spectra,
    masses: np.ndarray,
    prior: np.ndarray,
    amounts: np.ndarray,
    schedule: _Schedule,
    importance: np.ndarray,
    columns: Columns,
    members: Members,
    others: Others,
    credits: Credits,
) -> None:
    n_columns = amounts.shape[1]
    # 1 in the lanes whose cells have not converged.
    moving = np.empty(N_LANES, _F)
    weighted_amounts = np.zeros(columns.amounts.shape, _F)
    stop = 0
    while stop < len(order):
        first = stop
        batch = cells.batch[order[first]]
        while stop < min(first + N_LANES, len(order)) and cells.batch[order[stop]] == batch:
            stop += 1
        rows = order[first:stop]
        background = spectra.background[batch]
        for lane in range(N_LANES):
            # Spare lanes repeat the last cell, so that they hold finite numbers.
            j = rows[min(lane, len(rows) - 1)]
            moving[lane] = lane < len(rows)
            for s in range(n_columns):
                columns.amounts[s, lane] = amounts[j, s]
                columns.prior[s, lane] = prior[j, s]
        genes = fill_lanes(cells, rows, spectra, background, members, others)

        for step in range(schedule.n_steps):
            _credit_members(columns, members, genes, spectra, background)
            _credit_others(columns, others, moving)
            if step == schedule.n_steps - 1 and len(importance):
                for lane in range(len(rows)):
                    for s in range(n_columns):
                        weighted_amounts[s, lane] = importance[rows[lane]] * columns.amounts[s, lane]
                _add_credits(weighted_amounts, members, genes, others, len(rows), spectra, batch, credits)
            if not _step(columns, masses[batch], schedule, moving):
                break

        for k in genes:
            store(members.chances, k, zero(members.chances))
        for lane in range(len(rows)):
            for s in range(n_columns):
                amounts[rows[lane], s] = columns.amounts[s, lane]


@kernel
def _credit_members(
    columns: Columns, members: Members, genes: np.ndarray, spectra: Spectra, background: np.ndarray
) -> None:
    """Write the credit and the information that the detected members give to each column."""
    amounts = columns.amounts
    weights = spectra.weights
    credit = zero(amounts)
    information = zero(amounts)
    for slot in range(len(genes)):
        k = genes[slot]
        rate = load(amounts, 0) * background[k]
        for entry in range(np.uint64(spectra.starts[k]), np.uint64(spectra.starts[k + _ONE])):
            rate += load(amounts, spectra.columns[entry]) * weights[entry]
        hidden_mean = rate * spectra.saturation[k]
        odds = odds_of_missing(at_most(hidden_mean, CERTAIN_RATE))
        ratio = load(members.chances, k) * (_F(1) + odds)
        informative = ratio * (hidden_mean * odds)
        store(members.ratios, slot, ratio)
        store(members.informative, slot, informative)
        credit += ratio * background[k]
        information += informative * background[k]
    # Column 0 has no entries of w, and so gets the background's sums from above.
    for s in range(len(amounts)):
        for t in range(np.uint64(members.column_starts[s]), np.uint64(members.column_starts[s + 1])):
            credit += load(members.ratios, members.slots[t]) * weights[members.entries[t]]
            information += load(members.informative, members.slots[t]) * weights[members.entries[t]]
        store(columns.credit, s, credit)
        store(columns.information, s, information)
        credit = zero(amounts)
        information = zero(amounts)


@kernel
def _credit_others(columns: Columns, others: Others, moving: np.ndarray) -> None:
    """Add the credit and the information that the other detected genes give to the background."""
    for lane in range(len(moving)):
        if moving[lane]:
            amount = columns.amounts[0, lane]
            credit = zero(others.rates)
            information = zero(others.rates)
            for i in range(others.starts[lane] // N_LANES, others.starts[lane + 1] // N_LANES):
                hidden_mean = load(others.rates, i) * amount
                odds = odds_of_missing(at_most(hidden_mean, CERTAIN_RATE))
                ratio = load(others.chances, i) * (_F(1) + odds)
                store(others.ratios, i, ratio)
                credit += ratio
                information += ratio * (hidden_mean * odds)
            columns.credit[0, lane] += credit.sum()
            columns.information[0, lane] += information.sum()


@kernel
def _add_credits(
    weighted_amounts: np.ndarray,
    members: Members,
    genes: np.ndarray,
    others: Others,
    n_cells: int,
    spectra: Spectra,
    batch: int,
    out: Credits,
) -> None:
    """Add the hidden counts of the last step to `out`, given the amounts times the cells' importance."""
    to_background = out.background[batch]
    background = spectra.background[batch]
    for lane in range(n_cells):
        for i in range(np.uint64(others.starts[lane]), np.uint64(others.starts[lane + 1])):
            to_background[others.genes[i]] += weighted_amounts[0, lane] * others.ratios[i]
    for slot in range(len(genes)):
        k = genes[slot]
        to_background[k] += (load(members.ratios, slot) * load(weighted_amounts, 0)).sum() * background[k]
    for s in range(len(weighted_amounts)):
        amounts = load(weighted_amounts, s)
        for t in range(np.uint64(members.column_starts[s]), np.uint64(members.column_starts[s + 1])):
            entry = members.entries[t]
            out.weights[entry] += (load(members.ratios, members.slots[t]) * amounts).sum() * spectra.weights[entry]


@kernel
def _step(columns: Columns, masses: np.ndarray, schedule: _Schedule, moving: np.ndarray) -> bool:
    """Update the amounts in the `moving` lanes, stop the lanes that have converged, and tell whether any go on."""
    amounts, prior, credit, information = columns
    n_lanes = len(moving)
    total = np.zeros(n_lanes, _F)
    total_prior = np.zeros(n_lanes, _F)
    largest_move = np.zeros(n_lanes, _F)
    for s in range(len(amounts)):
        for lane in range(n_lanes):
            total[lane] += amounts[s, lane]
            total_prior[lane] += prior[s, lane]
    for s in range(len(amounts)):
        mass = masses[s]
        for lane in range(n_lanes):
            old = amounts[s, lane]
            cost = mass + total_prior[lane] / total[lane]
            observed = old * credit[s, lane] + prior[s, lane]
            expected = old * cost
            # Plain EM multiplies by observed / expected. That factor, or its inverse, is moved further from 1.
            length = min(observed / (old * information[s, lane] + prior[s, lane]), schedule.longest_step)
            factor = _F(1) + length * (max(observed, expected) / min(observed, expected) - _F(1))
            new = old * factor if observed > expected else old / factor
            new = new if min(observed, expected) > 0 else observed / cost
            amounts[s, lane] = new if moving[lane] else old
            largest_move[lane] = max(largest_move[lane], abs(np.sqrt(new) - np.sqrt(old)))
    any_moving = False
    for lane in range(n_lanes):
        moving[lane] *= largest_move[lane] >= schedule.tolerance * np.sqrt(total[lane])
        any_moving |= moving[lane] > 0
    return any_moving
