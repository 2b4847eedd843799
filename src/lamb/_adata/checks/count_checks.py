"""Signs that the counts are not what they seem. Each check names the cause and the remedy, and changes nothing."""

import numpy as np

from lamb._adata.checks import design
from lamb._adata.checks.feature_kinds import warn_of_mixed_features
from lamb._adata.input import columns
from lamb._adata.input.fitting import Fitted
from lamb._adata.input.selection import Selection
from lamb._adata.input.text import var_names
from lamb._adata.messages import listing, warn
from lamb._blocks.bits.packing import Tally
from lamb._blocks.run.cells import Cells
from lamb._core.stats.tiny_values import count_below, tiny_limit
from lamb._core.stats.unmeasured_genes import find_absence

_ADVISED_CELLS = 200
#: Fewer tiny values than this fraction of all are not worth a warning.
_TINY_FRACTION = 1e-4
#: Nor are fewer than it takes to make a set: `min_cells` of them in each of this many genes.
_GENES_IN_A_SET = 4
#: Empty cells are suspicious if they are this fraction of all, or if this many follow each other.
_EMPTY_FRACTION = 0.2
_EMPTY_IN_A_ROW = 20
#: The search for unmeasured genes looks at this many cells, and at columns with up to this many groups.
_MOST_CELLS = 16_384
_MOST_GROUPS = 200


def review(fit: Fitted) -> None:
    """Run the checks that every tool needs, on a fit of all selected cells."""
    check_counts(fit.selection, fit.cells)
    check_cells(fit, np.flatnonzero(fit.selection.cell_mask))


def check_counts(selection: Selection, cells: Cells) -> None:
    """Run the checks that hold for all cells alike."""
    warn_of_mixed_features(selection)
    _check_raw_names(selection)
    _check_tiny_values(selection, cells.tally)


def check_cells(fit: Fitted, rows: np.ndarray) -> None:
    """Run the checks of one fit, which was given the cells in `rows`."""
    _check_empty_cells(fit.selection, rows, fit.rows)
    if (by_zeros := fit.by_zeros) is not None:
        _check_unmeasured(by_zeros)


def check_size(fit: Fitted) -> None:
    """Warn of too few cells to trust a search."""
    if (n_cells := len(fit.rows)) < _ADVISED_CELLS:
        warn(f"Only {n_cells} cells take part. With fewer than {_ADVISED_CELLS} cells, results can be spurious.")


def _check_raw_names(selection: Selection) -> None:
    """Warn of a `.raw` whose genes have lost their names, as files converted from R have."""
    counts = selection.counts
    names = var_names(selection.adata)
    if not len(names) or selection.source.gene_symbols is not None or counts.genes.isin(names).any():
        return
    place, table = list(counts.tables.items())[-1]
    holders = [name for name in columns.readable_names(table) if columns.column(table, name, place).isin(names).any()]
    if holders:
        remedy = f"Its column {holders[0]!r} has the names: give gene_symbols={holders[0]!r}."
    else:
        remedy = "Results will have these names, unless you give `gene_symbols`."
    warn(f"{place} names its genes {listing(list(counts.genes[:3]))}, and none of them is in var_names. {remedy}")


def _check_tiny_values(selection: Selection, tally: Tally) -> None:
    """Warn of tiny values, if they are enough to make a set."""
    limit = tiny_limit(tally)
    n_detected = tally.by_octave.sum()
    n_tiny = count_below(tally, limit)
    if n_tiny >= max(_TINY_FRACTION * n_detected, _GENES_IN_A_SET * selection.source.min_cells):
        warn(
            f"{n_tiny:,} of the {n_detected:,} detected values of {selection.counts.name} are tiny, below {limit:.2g}, "
            "as ambient-RNA correction or imputation leaves them in place of zeros. They count as detected like any "
            f"other: use the uncorrected counts, round them if they are not normalised, or give threshold={limit:.2g}."
        )


def _check_empty_cells(selection: Selection, rows: np.ndarray, kept: np.ndarray) -> None:
    """Warn if many of the cells in `rows`, or a stretch of them, were not `kept` because they detect nothing."""
    n_empty = len(rows) - len(kept)
    gaps_between_kept = np.diff(np.searchsorted(rows, kept), prepend=-1, append=len(rows)) - 1
    if n_empty > _EMPTY_FRACTION * len(rows) or gaps_between_kept.max() >= _EMPTY_IN_A_ROW:
        which = _described(selection, rows, ~np.isin(rows, kept))
        warn(
            f"{n_empty:,} of {len(rows):,} cells{which} are left out, as they "
            f"detect none of the usable genes in {selection.counts.name}. An outer `concat` fills in zeros for a "
            "sample that lacks a layer or genes: if so, give it the layer, use join='inner', or widen `mask_var`. "
            "If the cells are empty, leave them out with `mask_obs`."
        )


def _check_unmeasured(fit: Fitted) -> None:
    """Warn if some cells have filled-in zeros for genes that their sample lacks. Biology can look the same."""
    chosen = np.zeros(len(fit.rows), bool)
    chosen[np.linspace(0, len(chosen) - 1, min(len(chosen), _MOST_CELLS)).astype(np.int64)] = True
    cells = fit.cells.copy()
    rows = fit.rows[chosen]
    cells.take_cells(chosen)
    labels = [codes for _, codes, _ in design.groupings(fit.selection.adata, rows, _MOST_GROUPS)]
    groups = [np.flatnonzero(codes == code) for codes in labels for code in np.unique(codes)]
    if (found := find_absence(cells, fit.thresholds.alpha, groups)) is not None:
        which = _described(fit.selection, rows, found.cells)
        warn(
            f"At least {len(found.genes):,} genes, such as {listing(list(fit.symbols[found.genes[:3]]))}, are never "
            f"detected in about {found.cells.mean():.0%} of the cells{which}, and "
            "are common in the others. If an outer `concat` filled in those zeros, they will pass for a set: keep the "
            "genes that every sample measured (join='inner', or `mask_var`), or give a column of sample labels as "
            "`batch_key`."
        )


def _described(selection: Selection, rows: np.ndarray, chosen: np.ndarray) -> str:
    """Describe some of the cells by the column of `obs` that singles them out, if one does."""
    for name, codes, groups in design.groupings(selection.adata, rows, _MOST_GROUPS):
        labelled = codes >= 0
        sizes = np.bincount(codes[labelled], minlength=len(groups))
        n_chosen = np.bincount(codes[labelled & chosen], minlength=len(groups))
        wholly_chosen = np.flatnonzero(n_chosen == sizes)
        if sizes[wholly_chosen].sum() > chosen.sum() / 2:
            return f" (above all those with obs[{name!r}] in {listing([groups[i] for i in wholly_chosen])})"
    return ""
