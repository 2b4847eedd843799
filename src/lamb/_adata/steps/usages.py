"""Fitting usages to an AnnData's cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lamb._adata.input import columns
from lamb._adata.input.fitting import Fitted
from lamb._adata.input.selection import Selection
from lamb._adata.input.threshold import detection_limit
from lamb._adata.steps.set_columns import top_genes_column
from lamb._adata.steps.usage_model import ENTRY, NamedModel
from lamb._adata.store.additions import Additions
from lamb._adata.store.draft import Draft
from lamb._adata.store.tables import rises
from lamb._adata.store.writing import by_obs
from lamb._blocks.run.cells import Cells
from lamb._core.usage.fitting import fit_usages, transfer


@dataclass(frozen=True)
class UsageFitter:
    """Fits usages in loaded `cells`, which are the AnnData's `rows`. It reads the counts of all selected genes."""

    selection: Selection
    cells: Cells
    rows: np.ndarray

    @classmethod
    def of(cls, fit: Fitted) -> Self:
        return cls(fit.selection, fit.cells, fit.rows)

    def learn(self, ids: Sequence[str], members: pd.DataFrame) -> Additions:
        """Fit a model of these sets, and their usages. Down genes, and genes that are not selected, get no weight."""
        selection = self.selection
        genes = np.asarray(selection.counts.genes[selection.gene_mask], object)
        symbols = np.asarray(selection.counts.symbols[selection.gene_mask], object)
        gene_of_member = pd.Index(genes).get_indexer(pd.Index(members["gene"]))
        set_of_member = pd.Index(ids).get_indexer(pd.Index(members["set"]))
        used = np.flatnonzero((gene_of_member >= 0) & rises(members))
        used = used[np.argsort(set_of_member[used], kind="stable")]

        weight = np.zeros(len(members))
        if len(used):
            ends = np.searchsorted(set_of_member[used], np.arange(1, len(ids)))
            association = np.asarray(members.get("association", np.ones(len(members))), np.float64)
            batch, batch_names = self._batches()
            found = fit_usages(
                self._counts(),
                np.split(gene_of_member[used], ends),
                batch,
                association=np.split(association[used], ends),
                threshold=self._threshold,
                min_cells=selection.source.min_cells,
            )
            usage = found.usage
            explained = found.explained
            weight[used] = np.concatenate(found.weights)
            model = NamedModel(found.model, list(ids), genes[found.genes], symbols[found.genes], batch_names).stored()
        else:
            usage = np.full((len(self.rows), len(ids)), np.nan, np.float32)
            explained = np.zeros(len(ids))
            model = {}
        return Additions(
            sets={"top_genes": top_genes_column(selection, ids, members.assign(weight=weight)), "explained": explained},
            members={"weight": weight},
            per_cell={"usage": by_obs(selection.adata, self.rows, usage)},
            entries={ENTRY: model},
            set_order={ENTRY: ids},
        )

    def apply(self, named: NamedModel, ids: Sequence[str]) -> np.ndarray:
        """Compute the usages of some of a model's sets, given all of them. Its genes must be among those selected."""
        selected = self.selection.counts.genes[self.selection.gene_mask]
        genes = selected.get_indexer(pd.Index(named.genes))
        batch, batch_names = self._batches()
        usage = transfer(named.model, self._counts(), genes, batch, named.known_batches(batch_names), self._threshold)
        if list(ids) != named.ids:
            usage = np.take(usage, named.columns(ids), axis=1)
        return by_obs(self.selection.adata, self.rows, usage)

    @property
    def _threshold(self) -> float:
        return detection_limit(self.selection.source.threshold)

    def _counts(self) -> Cells:
        # Genes that are detected everywhere were left out of the binarised data, but their counts are informative.
        return self.cells.without_bits(np.flatnonzero(self.selection.gene_mask))

    def _batches(self) -> tuple[np.ndarray, list[str]]:
        return columns.batches(self.selection.adata, self.selection.source.batch_key, self.rows)


def add_usages(draft: Draft, fit: Fitted) -> None:
    """Fit the usages of a new result's sets, and add them."""
    draft.add(UsageFitter.of(fit).learn(draft.ids, draft.members))
