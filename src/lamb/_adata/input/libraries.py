"""Which tissue images belong to which section.

Scanpy and squidpy keep an entry for each "library" in ``uns["spatial"]``, with its images and their scale factors.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.input import columns
from lamb._adata.input.coordinates import coordinates
from lamb._adata.input.sections import SECTION_NAME, USUAL_KEY, Sections

#: Libraries named by so few digits, as fields of view are, match the values of many columns by chance.
_MOST_DIGITS_BY_CHANCE = 3


class Libraries:
    """The entries of ``uns[spatial_key]``, or else of ``uns["spatial"]``."""

    def __init__(self, adata: AnnData, spatial_key: str) -> None:
        self._adata = adata
        self.spatial_key = spatial_key
        own = _entries(adata.uns.get(spatial_key))
        self.key = spatial_key if own else USUAL_KEY
        self._entries = own or _entries(adata.uns.get(USUAL_KEY))
        self.place = f"adata.uns[{self.key!r}]"

    @cached_property
    def with_images(self) -> dict[str, Mapping]:
        """The entries that hold any image, by name."""
        return {
            name: entry
            for name, entry in self._entries.items()
            if isinstance(entry.get("images"), Mapping) and entry["images"]
        }

    @cached_property
    def fit_coordinates(self) -> bool:
        """Whether the coordinates under `spatial_key` are those that the entries were stored for."""
        if self.key == self.spatial_key:
            return True
        try:
            usual = coordinates(self._adata, USUAL_KEY, "spatial_key")
        except (KeyError, ValueError):
            return False
        own = coordinates(self._adata, self.spatial_key, "spatial_key")
        return np.allclose(own[:, :2], usual[:, :2], equal_nan=True)

    @cached_property
    def naming_columns(self) -> dict[str, np.ndarray]:
        """The columns of `obs` that hold names of entries, each with the name of every cell's entry, or ""."""
        found = {}
        for name in columns.readable_names(self._adata.obs) if self._entries else ():
            values = columns.column(self._adata.obs, name)
            if pd.api.types.is_float_dtype(values):
                continue
            codes, groups = columns.factorised(values)
            entries = [group if group in self._entries else "" for group in map(str, groups)]
            is_convincing = any if SECTION_NAME.search(name) else _any_distinctive
            if is_convincing(entries):
                found[name] = np.array(entries, object)[codes]
        return found

    def section_keys(self) -> list[str]:
        """Name a column that divides all cells among several entries, if there is one."""
        return [name for name, entries in self.naming_columns.items() if all(entries) and not _sole(entries)][:1]

    def of_sections(self, sections: Sections, points: np.ndarray) -> list[str]:
        """Name each section's entry; "" where it has none, or where it cannot be told."""
        if not self._entries:
            return [""] * len(sections.rows)
        by_keys = [[labels[position] for labels in sections.labels] for position in range(len(sections.keys))]
        by_keys += [[separator.join(labels) for labels in sections.labels] for separator in (", ", "_")]
        entries = self._best(by_keys)
        if not any(entries):
            by_columns = [[_sole(names[rows]) for rows in sections.rows] for names in self.naming_columns.values()]
            entries = self._best(by_columns)
        if not any(entries) and self._sole_entry_applies(sections):
            return list(self.with_images)
        entries = entries or [""] * len(sections.rows)

        # Sections can share an image only side by side. Fields with the same number on two slides do not.
        places = [points[rows, :2] for rows in sections.rows]
        for shared in {name for name in entries if name and entries.count(name) > 1}:
            if _any_overlap([place for place, name in zip(places, entries, strict=True) if name == shared]):
                entries = ["" if name == shared else name for name in entries]
        return entries

    def _best(self, candidates: Sequence[Sequence[str]]) -> list[str]:
        """Take the naming of the sections that uses the most entries. If several do and disagree, take none."""
        namings = {tuple(name if name in self._entries else "" for name in names) for names in candidates}
        n_used = {naming: len(set(naming) - {""}) for naming in namings}
        best = [naming for naming in namings if n_used[naming] == max(n_used.values())]
        return list(best[0]) if len(best) == 1 else []

    def _sole_entry_applies(self, sections: Sections) -> bool:
        """Tell whether all cells are one section, and nothing says that the only image is another section's."""
        return len(self.with_images) == 1 and not sections.keys and "library_id" not in self._adata.obs.columns


def _entries(stored: object) -> dict[str, Mapping]:
    items = stored.items() if isinstance(stored, Mapping) else ()
    return {str(name): entry for name, entry in items if isinstance(entry, Mapping)}


def _any_distinctive(names: Sequence[str]) -> bool:
    return any(name and not (name.isdigit() and len(name) <= _MOST_DIGITS_BY_CHANCE) for name in names)


def _sole(names: np.ndarray) -> str:
    return names[0] if (names == names[0]).all() else ""


def _any_overlap(places: Sequence[np.ndarray]) -> bool:
    """Tell whether over half of one section's bounding box lies within another's."""
    low = np.array([place.min(axis=0) for place in places])
    high = np.array([place.max(axis=0) for place in places])
    shared_sides = np.minimum(high[:, None], high) - np.maximum(low[:, None], low)
    shared_area = shared_sides.clip(min=0).prod(axis=2)
    np.fill_diagonal(shared_area, 0)
    return bool((shared_area > (high - low).prod(axis=1) / 2).any())
