"""Noticing that cells which are taken for one section are of several, each with coordinates of its own."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from anndata import AnnData
from scipy.stats import binom

from lamb._adata.input import columns
from lamb._adata.input.libraries import Libraries
from lamb._adata.input.sections import SECTION_NAME, Sections, region_column
from lamb._adata.messages import warn
from lamb._core.stats.tissue import nearest, run_lengths

#: About this many cells are looked at, in strips across the tissue. A random sample would separate cells from their
#: neighbours.
_SAMPLE_SIZE = 50_000
_N_STRIPS = 100
#: Places with more cells than this are left out of the sample, because they slow the search for neighbours.
_MOST_IN_ONE_PLACE = 100
#: Sections have at least this many cells on average. In smaller groups, most cells lie on a border.
_CELLS_PER_SECTION = 20
#: Mixing is how often nearest neighbours are of different groups, as a fraction of what chance gives. In four studies
#: it was 1.2 to 1.4 for sections on top of each other, and 0.05 to 0.19 for cortical layers and fields side by side.
_MOST_MIXING = 0.25
#: These words also name parts of one tissue, whose borders can be ragged, so their groups may mix more.
_AMBIGUOUS_NAME = re.compile(r"(?<![a-z])(region|roi|core|tma|field|scene|tile|well|dataset|bregma)", re.IGNORECASE)
_MOST_AMBIGUOUS_MIXING = 0.75
#: The closest pairs of cells are this fraction of all nearest neighbours.
_CLOSEST_FRACTION = 0.1
#: The level of the test on those pairs. It is strict, because every column of `obs` is tested.
_CLOSEST_PVAL = 1e-6
#: The fraction of cells that may share their coordinates with another, as when coordinates were rounded.
_MOST_REPEATED = 0.25


def warn_of_overlap(adata: AnnData, points: np.ndarray, sections: Sections, spatial_key: str) -> None:
    """Warn if one of the sections seems to be several, and name the `library_key` that separates them."""
    by_place = [rows[np.lexsort(points[rows].T)] for rows in sections.rows]
    cells_per_place = np.concatenate([run_lengths(points[rows]) for rows in by_place])
    rows = np.concatenate(by_place)
    section = np.repeat(np.arange(len(by_place)), list(map(len, by_place)))
    sample = _sample(cells_per_place)
    signs = _mixed_columns(adata, points, rows[sample], section[sample], spatial_key)
    repeated = cells_per_place[cells_per_place > 1].sum() / len(rows)

    if signs:
        sign = next(iter(signs.values()))
        keys = [*sections.keys, *signs]
        remedy = f"Give library_key={keys[0] if len(keys) == 1 else keys!r}, or whichever columns tell them apart."
    elif repeated > _MOST_REPEATED:
        sign = f"{repeated:.0%} of the cells share their coordinates with another"
        remedy = "Give as `library_key` the column of adata.obs, or a list of columns, that tells all sections apart."
    else:
        return
    where = f", also within the groups of {' and '.join(map(repr, sections.keys))}" if sections.keys else ""
    warn(
        f"Several sections seem to overlap in adata.obsm[{spatial_key!r}]{where}: {sign}. They are treated as one. "
        f"{remedy}"
    )


def _sample(cells_per_place: np.ndarray) -> np.ndarray:
    """Choose the positions to look at, among cells that are sorted by section and place."""
    is_uncrowded = np.repeat(cells_per_place <= _MOST_IN_ONE_PLACE, cells_per_place)
    strips = np.array_split(np.flatnonzero(is_uncrowded), _N_STRIPS)
    return np.concatenate(strips[:: math.ceil(len(is_uncrowded) / _SAMPLE_SIZE)])


def _mixed_columns(
    adata: AnnData, points: np.ndarray, rows: np.ndarray, section: np.ndarray, spatial_key: str
) -> dict[str, str]:
    """Find columns of `obs` that together separate the overlapping sections, each with the sign that gave it away."""
    if len(rows) < 2 * _CELLS_PER_SECTION:
        return {}
    section = np.unique(section, return_inverse=True)[1]
    known_to_name_sections = {region_column(adata), *Libraries(adata, spatial_key).naming_columns}
    codes = {name: _codes(adata, name, rows) for name in columns.readable_names(adata.obs)}
    candidates = {name: own for name, own in codes.items() if own is not None}

    def first_sign(names: Iterable[str], split_by: Iterable[str]) -> dict[str, str]:
        finer = reduce(_combined, (candidates[name] for name in split_by), section)
        pairs = _Neighbours.within(finer, points[rows], rows)
        for name in names:
            if sign := pairs.sign_of_overlap(name, candidates[name], name in known_to_name_sections):
                return {name: sign}
        return {}

    signs: dict[str, str] = {}
    while candidates and (found := first_sign(candidates, split_by=signs)):
        signs |= found
    # While sections overlap, the parts of their tissue are mixed too. Such a column is not needed beside the others.
    for name in list(signs):
        others = [other for other in signs if other != name]
        if others and not first_sign([name], split_by=others):
            del signs[name]
    return signs


def _codes(adata: AnnData, name: str, rows: np.ndarray) -> np.ndarray | None:
    """Give a code to each of a column's groups in some rows. None is for a column that cannot name sections."""
    codes, groups = columns.factorised(columns.column(adata.obs, name).iloc[rows])
    return codes.astype(np.int32) if 1 < len(groups) <= len(rows) / _CELLS_PER_SECTION else None


def _combined(section: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Give a code to each combination of a section and a group."""
    return np.unique(section * (codes.max() + 1) + codes, return_inverse=True)[1]


@dataclass(frozen=True)
class _Neighbours:
    """Some cells, each with its nearest neighbour in its section. A cell that is alone there is its own."""

    section: np.ndarray
    neighbour: np.ndarray
    is_among_closest: np.ndarray
    #: The cells' positions, sorted by section and then by their row in the AnnData.
    in_row_order: np.ndarray

    @classmethod
    def within(cls, section: np.ndarray, points: np.ndarray, rows: np.ndarray) -> "_Neighbours":
        in_row_order = np.lexsort((rows, section))
        neighbour = np.arange(len(rows))
        distance = np.full(len(rows), np.inf)
        for own in np.split(in_row_order, np.cumsum(np.bincount(section))[:-1]):
            if len(own) > 1:
                distances, found = nearest(points[own], 1)
                distance[own] = distances[:, 0]
                neighbour[own] = own[found[:, 0]]
        is_among_closest = distance <= np.quantile(distance, _CLOSEST_FRACTION, method="lower")
        return cls(section, neighbour, is_among_closest, in_row_order)

    def sign_of_overlap(self, name: str, codes: np.ndarray, names_sections: bool) -> str:
        """Say why a column's groups seem to be sections that overlap; "" if they do not."""
        group = _combined(self.section, codes)
        group_sizes = np.bincount(group)
        differs = group != group[self.neighbour]
        differs_by_chance = 1 - group_sizes[group] / np.bincount(self.section)[self.section]
        if not differs.any() or len(group_sizes) > len(group) / _CELLS_PER_SECTION:
            return ""

        if names_sections or SECTION_NAME.search(name):
            most_mixing = _MOST_MIXING
        else:
            most_mixing = _MOST_AMBIGUOUS_MIXING if _AMBIGUOUS_NAME.search(name) else np.inf
        if differs.sum() / differs_by_chance.sum() > most_mixing:
            return f"neighbouring cells often differ in obs[{name!r}]"

        # Under any name, joined sections follow each other in the rows. The closest pairs are then of different
        # sections, because the cells of one section keep each other at a distance.
        follow_each_other = len(run_lengths(group[self.in_row_order, None])) == len(group_sizes)
        if follow_each_other and self._pval_of_closest(differs, differs_by_chance) < _CLOSEST_PVAL:
            return f"the closest cells differ in obs[{name!r}] more often than by chance"
        return ""

    def _pval_of_closest(self, differs: np.ndarray, differs_by_chance: np.ndarray) -> float:
        """Test whether the closest pairs are of different groups more often than any two cells of their section."""
        chance_in_section = np.bincount(self.section, differs_by_chance) / np.bincount(self.section)
        chance = chance_in_section[self.section[self.is_among_closest]].mean()
        # Each pair is found from both of its cells.
        n_pairs = self.is_among_closest.sum() // 2
        n_mixed = len(np.unique(self.neighbour[self.is_among_closest & differs])) // 2
        return float(binom.sf(n_mixed - 1, n_pairs, chance))
