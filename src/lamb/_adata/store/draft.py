"""A new result, while it is put together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.input.fitting import Fitted
from lamb._adata.input.text import var_names
from lamb._adata.store import kept_warnings, writing
from lamb._adata.store.additions import Additions
from lamb._adata.store.keys import FORMAT, MOST_COLUMNS, SET_ORDER, WARNINGS, Keys, column_names
from lamb._adata.store.tables import table, text
from lamb._core.model.thresholds import tau_of


class Draft:
    """The thresholds of a fit, to which sets and their values can be added. Only `write` changes the AnnData."""

    def __init__(
        self,
        fit: Fitted,
        keys: Keys,
        params: Mapping[str, Any] | None = None,
        *,
        sets: pd.DataFrame | None = None,
        members: pd.DataFrame | None = None,
    ) -> None:
        self.sets = pd.DataFrame() if sets is None else sets
        self.members = pd.DataFrame() if members is None else members
        self._has_sets = sets is not None
        self._fit = fit
        self._adata = fit.selection.adata
        self._keys = keys
        self._params = fit.selection.params() | dict(params or {})
        self._tau = fit.cells.gather(tau_of)
        self._per_cell: dict[str, pd.DataFrame | np.ndarray] = {}
        self._obs: dict[str, Any] = {}
        self._entries: dict[str, Any] = {}
        self._set_order: dict[str, np.ndarray] = {}

    @property
    def ids(self) -> list[str]:
        return list(self.sets["set"])

    def add(self, additions: Additions) -> None:
        """Add what `amend` would add to a stored result."""
        self.sets = table({**self.sets, **additions.sets})
        self.members = table({**self.members, **additions.members})
        self._per_cell |= additions.per_cell
        self._obs |= additions.obs
        self._entries |= additions.storable_entries()
        self._set_order |= additions.orders(self.ids)

    def add_scores(self, scores: np.ndarray, *, ids_are_given: bool) -> None:
        """Add the scores of the fitted cells. An id may be unfit for a column's name: ``sets["column"]`` has those."""
        columns = column_names(self.ids, self._adata.obs_names.name)
        scores = writing.by_obs(self._adata, self._fit.rows, scores)
        renamed = {"column": text(columns)} if ids_are_given or columns != self.ids else {}
        self.add(Additions(sets=renamed, per_cell={"scores": scores}))
        self._per_cell["scores"] = with_column_names(scores, self._adata.obs_names, columns)

    def write(self, copy: bool) -> AnnData | None:
        """Replace everything under the key, in the AnnData or in a copy that is returned."""
        keys = self._keys
        thresholds = self._fit.thresholds
        record = self._record()
        slots: writing.Slots = {
            ("var", keys.alpha): self._by_var(thresholds.mean_alpha),
            ("obs", keys.tau): writing.by_obs(self._adata, self._fit.rows, self._tau),
            ("uns", keys.key): record,
            **{("obs", keys.obs(name)): values for name, values in self._obs.items()},
            **{("obsm", keys.per_cell(kind)): values for kind, values in self._per_cell.items()},
        }
        if batches := self._fit.batches:
            names = column_names((f"batch_{i}" for i in range(len(batches))), self._adata.var_names.name)
            sizes = thresholds.batch_sizes.astype(np.int64)
            record["batches"] = table({"column": text(names), "batch": text(batches), "n_cells": sizes})
            slots["varm", keys.alpha] = with_column_names(self._by_var(thresholds.alpha), self._adata.var_names, names)
        target = self._adata.copy() if copy else self._adata
        writing.replace_slots(target, keys.slots, slots)
        return target if copy else None

    def _record(self) -> dict[str, Any]:
        thresholds = self._fit.thresholds
        record = {
            "format": FORMAT,
            "params": self._params,
            "genes": self._genes_table(),
            # These tell this run's cells from another's after any subsetting and concatenation.
            "depths": np.unique(self._tau.astype(np.float32)),
            "fit": {"converged": thresholds.converged, "n_steps": thresholds.n_steps},
            "left_out": self._fit.left_out,
            WARNINGS: kept_warnings.of_new_result(),
        }
        if self._has_sets:
            record |= {"sets": self.sets, "members": self.members, SET_ORDER: self._set_order}
        return record | self._entries

    def _genes_table(self) -> pd.DataFrame:
        fit = self._fit
        columns = {"gene": text(fit.genes), "alpha": fit.thresholds.mean_alpha}
        if fit.selection.source.gene_symbols is not None:
            columns["symbol"] = text(fit.symbols)
        if fit.levels is not None:
            columns["cut"] = fit.levels.cut
        if not fit.in_mask.all():
            columns["in_mask"] = fit.in_mask
        return table(columns)

    def _by_var(self, values: np.ndarray) -> np.ndarray:
        """Spread the fitted genes' values over `var`, with NaN for the other genes."""
        position = self._fit.genes.get_indexer(var_names(self._adata))
        return np.where(position >= 0, values[position].T, np.nan).T


def with_column_names(values: np.ndarray, index: pd.Index, names: Sequence[str]) -> pd.DataFrame | np.ndarray:
    """Name the columns, unless there are more than h5ad can hold."""
    if len(names) > MOST_COLUMNS:
        return values
    return pd.DataFrame(values, index=index, columns=pd.Index(names, dtype=object), copy=False)
