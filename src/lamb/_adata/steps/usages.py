"""Fitting usages to an AnnData's cells, and laying them out as part of a result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lamb._adata.input import columns
from lamb._adata.input.fitting import Fitted
from lamb._adata.input.selection import Selection
from lamb._adata.input.threshold import detection_limit
from lamb._adata.steps.usage_model import ENTRY, NamedModel
from lamb._adata.store.keys import Keys
from lamb._adata.store.tables import ranked_members, table, text, top_genes
from lamb._adata.store.writing import Slots, by_obs
from lamb._blocks.run.cells import Cells
from lamb._core.usage.fitting import fit_usages, transfer


@dataclass(frozen=True)
class Usages:
    """What a result gains: the usages of all the AnnData's cells, columns for its tables, and entries."""

    usage: np.ndarray
    sets: dict[str, np.ndarray]
    members: dict[str, np.ndarray]
    entries: dict[str, Any]


@dataclass(frozen=True)
class Loaded:
    """Loaded cells, which are the AnnData's `rows`, whichever of the selected genes their bits hold."""

    selection: Selection
    cells: Cells
    rows: np.ndarray

    def learn(self, sets: pd.DataFrame, members: pd.DataFrame) -> Usages:
        """Fit the sets in these tables. Genes that go down with a set, or are not selected, get no weight."""
        counts, source = self.selection.counts, self.selection.source
        genes, symbols = (
            np.asarray(names[self.selection.gene_mask], object) for names in (counts.genes, counts.symbols)
        )
        position = pd.Index(genes).get_indexer(pd.Index(members["gene"]))
        used = np.flatnonzero((position >= 0) & (np.asarray(members.get("given_weight", 1)) > 0))
        of_set = pd.Index(sets["set"]).get_indexer(pd.Index(members["set"]))
        used = used[np.argsort(of_set[used], kind="stable")]
        weight = np.zeros(len(members))
        if len(used):
            ends = np.searchsorted(of_set[used], np.arange(1, len(sets)))
            association = np.asarray(members.get("association", np.ones(len(members))), np.float64)
            batch, batches = self._batches()
            found = fit_usages(
                self._values(),
                np.split(position[used], ends),
                batch,
                association=np.split(association[used], ends),
                threshold=self._threshold,
                min_cells=source.min_cells,
            )
            usage, explained, weight[used] = found.usage, found.explained, np.concatenate(found.weights)
            model = NamedModel(found.model, genes[found.genes], symbols[found.genes], batches).stored()
        else:
            usage, explained, model = np.full((len(self.rows), len(sets)), np.nan, np.float32), np.zeros(len(sets)), {}
        shown = dict(zip(genes, symbols, strict=True))
        ranked = members.assign(gene=[shown.get(gene, gene) for gene in members["gene"]], weight=weight)
        described = {"top_genes": leading_genes(sets["set"], ranked), "explained": explained}
        return Usages(by_obs(self.selection.adata, self.rows, usage), described, {"weight": weight}, {ENTRY: model})

    def apply(self, named: NamedModel) -> np.ndarray:
        """Compute usages under a model whose genes are all among the selected ones."""
        selected = self.selection.counts.genes[self.selection.gene_mask]
        batch, batches = self._batches()
        genes, known = selected.get_indexer(pd.Index(named.genes)), named.known_batches(batches)
        return by_obs(
            self.selection.adata, self.rows, transfer(named.model, self._values(), genes, batch, known, self._threshold)
        )

    @property
    def _threshold(self) -> float:
        return detection_limit(self.selection.source.threshold)

    def _values(self) -> Cells:
        # Genes that are detected everywhere have no bits, but their counts inform.
        return self.cells.without_bits(np.flatnonzero(self.selection.gene_mask))

    def _batches(self) -> tuple[np.ndarray, list[str]]:
        return columns.batches(self.selection.adata, self.selection.source.batch_key, self.rows)


def leading_genes(names: Iterable[str], members: pd.DataFrame) -> np.ndarray:
    """Make the column ``top_genes``."""
    by_set = dict(list(ranked_members(members).groupby("set", sort=False, observed=True)["gene"]))
    return text(top_genes(list(by_set.get(name, ()))) for name in names)


def with_usages(slots: Slots, fit: Fitted, keys: Keys) -> Slots:
    """Fit the usages of the sets in `slots`, and add them."""
    record = slots["uns", keys.key]
    return add(slots, keys, Loaded(fit.selection, fit.cells, fit.rows).learn(record["sets"], record["members"]))


def add(slots: Slots, keys: Keys, usages: Usages) -> Slots:
    """Add usages to a result that is yet to be written."""
    record = slots["uns", keys.key]
    added: Mapping[str, Mapping[str, np.ndarray]] = {"sets": usages.sets, "members": usages.members}
    tables = {name: table({**record[name], **new}) for name, new in added.items()}
    return slots | {("uns", keys.key): record | tables | usages.entries, ("obsm", keys.usage): usages.usage}
