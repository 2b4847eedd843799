"""A result's values per cell and set, and which cells and sets have any."""

from functools import cached_property

import numpy as np
import pandas as pd

from lamb._adata.messages import listing
from lamb._adata.store import remedies
from lamb._adata.store.keys import Keys


class CellValues:
    """Cells × sets of one kind, such as "usage". If there are sets, at least one value is known.

    A cell has no values if the run or a refit left it out, or if it was concatenated later. A set has none if none of
    its genes could be used.
    """

    def __init__(self, kind: str, key: str, table: pd.DataFrame) -> None:
        self.kind = kind
        self.table = table
        slot = Keys(key).per_cell("usage" if kind == "calls" else kind)
        self._place = f"adata.obsm[{slot!r}]"
        self._remedy = remedies.anew("score_sets" if kind == "scores" else "fit_usage", key)
        known = ~np.isnan(table.to_numpy())
        self._cells_per_set = known.sum(axis=0)
        self._cell_has_values = known.any(axis=1)
        if table.size and not self._cell_has_values.any():
            raise ValueError(
                f"{self._place} has no values: these cells were all left out, or no set has a usable gene. Choose "
                f"other cells or sets, or give these cells their own values with {self._remedy}."
            )

    @property
    def ids(self) -> list[str]:
        return list(self.table.columns)

    @property
    def set_has_values(self) -> np.ndarray:
        return self._cells_per_set > 0

    @cached_property
    def rows(self) -> np.ndarray:
        """The cells that have values, each for all the sets that have any. Without sets, these are all cells."""
        if not self.ids:
            return np.arange(len(self.table))
        rows = np.flatnonzero(self._cell_has_values)
        incomplete = self.set_has_values & (self._cells_per_set < len(rows))
        if incomplete.any():
            raise ValueError(
                f"In {self._place}, some cells lack only the values of {listing(self.table.columns[incomplete])}, as "
                "when parts with different genes are fitted apart and joined. On the joined object, run "
                f"{self._remedy}."
            )
        return rows
