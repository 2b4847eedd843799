"""Fitting a model of usages to an AnnData's cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from lamb._adata.input import columns
from lamb._adata.input.fitting import Fitted
from lamb._adata.input.selection import Selection
from lamb._adata.input.threshold import detection_limit
from lamb._adata.messages import listing, warn
from lamb._adata.steps.set_columns import top_genes_column
from lamb._adata.steps.usage_model import NamedModel
from lamb._adata.store.additions import Additions
from lamb._adata.store.keys import MODEL, UNEXPLAINED, USAGE_ID
from lamb._adata.store.tables import rises
from lamb._adata.store.writing import by_obs
from lamb._blocks.run.cells import Cells
from lamb._core.usage.fitting import SampleFit, UsageFit, calibrate, fit_sample, solve_others
from lamb._core.usage.fixed_spectra import fit_fixed_spectra
from lamb._core.usage.solving import Solved

#: Stands for the id of usages that are all missing.
_NO_MODEL = "none"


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
        if not (members["gene"].isin(self.genes) & rises(members)).any():
            return self._without_model(ids, members)
        return self.finish(calibrate(self.learn_on_sample(ids, members), self.cells), ids, members)

    def learn_on_sample(self, ids: Sequence[str], members: pd.DataFrame) -> SampleFit:
        """Take the first step of `learn`, which settles the members' weights. Some gene must be usable."""
        gene_of_member, set_of_member = self._positions(ids, members)
        used = np.flatnonzero((gene_of_member >= 0) & rises(members))
        used = used[np.argsort(set_of_member[used], kind="stable")]
        set_starts = np.searchsorted(set_of_member[used], np.arange(1, len(ids)))
        return fit_sample(
            self.counts(),
            np.split(gene_of_member[used], set_starts),
            self.batches()[0],
            association=np.split(_strengths(members)[used], set_starts),
            threshold=self.threshold,
            min_cells=self.selection.source.min_cells,
        )

    def finish(self, found: UsageFit, ids: Sequence[str], members: pd.DataFrame) -> Additions:
        """Take the last step of `learn`: solve the cells outside the sample."""
        batch, batch_names = self.batches()
        solve_others(found, self.counts(), batch, self.threshold)
        return self._with_model(found, ids, members, batch_names)

    def member_weights(self, found: SampleFit | UsageFit, ids: Sequence[str], members: pd.DataFrame) -> np.ndarray:
        """Say how much of each member its set explains."""
        gene_of_member = self.genes[found.genes].get_indexer(pd.Index(members["gene"]))
        set_of_member = pd.Index(ids).get_indexer(pd.Index(members["set"]))
        modelled = gene_of_member >= 0
        weight = np.zeros(len(members))
        if modelled.any():
            weight[modelled] = found.explained.of_genes[gene_of_member[modelled], set_of_member[modelled]]
        return weight * _closeness_to_core(members) if "association" in members else weight

    def fix(self, ids: Sequence[str], members: pd.DataFrame, spectra: pd.DataFrame) -> Additions:
        """Fit the usages of fixed `spectra`, which have a row for each `set` and `gene`, with its `weight`."""
        gene_of_entry, set_of_entry = self._positions(ids, spectra)
        used = (gene_of_entry >= 0) & (set_of_entry >= 0)
        if not used.any():
            return self._without_model(ids, members)
        entries = (gene_of_entry[used], set_of_entry[used])
        weights = sparse.csr_array((spectra["weight"].to_numpy(np.float64)[used], entries), (len(self.genes), len(ids)))
        found, filled_in = fit_fixed_spectra(self.counts(), weights, self.batches()[0], self.threshold)
        if len(filled_in):
            self.warn_of_filled_zeros(self.genes[filled_in], "the spectra")
        return self._with_model(found, ids, members, [])

    def per_cell(self, solved: Solved, named: NamedModel, ids: Sequence[str]) -> Additions:
        """Lay out a model, and what it says of the cells. The columns of the usages are the sets `ids`."""
        adata = self.selection.adata
        usage_id = named.usage_id(ids)
        obs: dict[str, Any] = {USAGE_ID: self._same_for_all(usage_id)}
        if named.model.scale is not None:
            obs = {UNEXPLAINED: by_obs(adata, self.rows, solved.unexplained), **obs}
        return Additions(
            per_cell={"usage": by_obs(adata, self.rows, solved.usage)},
            obs=obs,
            entries={MODEL: named.stored(), USAGE_ID: usage_id},
            set_order={MODEL: named.ids},
        )

    def warn_of_filled_zeros(self, genes: Sequence[str] | pd.Index, source: str, batches: Sequence[str] = ()) -> None:
        """Say that some genes were left out, in all cells or in those of some `batches`."""
        cells = f"cell of the batches {listing(batches)}" if batches else "cell"
        warn(
            f"{len(genes):,} genes, such as {listing(list(genes[:3]))}, are zero in every {cells}, although {source} "
            "would have many of them detected. They are taken as not measured, and left out of the usages. If zeros "
            "were filled in, as by padding or an outer `concat`, remove those genes or leave them out with `mask_var`."
        )

    @property
    def genes(self) -> pd.Index:
        """The genes of `counts`."""
        return self.selection.counts.genes[self.selection.gene_mask]

    @property
    def threshold(self) -> float:
        return detection_limit(self.selection.source.threshold)

    def counts(self) -> Cells:
        # Genes that are detected everywhere were left out of the binarised data, but their counts are informative.
        return self.cells.without_bits(np.flatnonzero(self.selection.gene_mask))

    def batches(self) -> tuple[np.ndarray, list[str]]:
        return columns.batches(self.selection.adata, self.selection.source.batch_key, self.rows)

    def _same_for_all(self, label: str) -> pd.Categorical:
        return pd.Categorical.from_codes(np.zeros(self.selection.adata.n_obs, np.int8), pd.Index([label], dtype=object))

    def _positions(self, ids: Sequence[str], table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Locate each row's gene among the selected ones, and its set among `ids`."""
        return self.genes.get_indexer(pd.Index(table["gene"])), pd.Index(ids).get_indexer(pd.Index(table["set"]))

    def _with_model(self, found: UsageFit, ids: Sequence[str], members: pd.DataFrame, batches: list[str]) -> Additions:
        genes = self.genes[found.genes]
        symbols = self.selection.counts.symbols[self.selection.gene_mask][found.genes]
        named = NamedModel.of(found.model, ids, np.asarray(genes, object), np.asarray(symbols, object), batches)
        weight = self.member_weights(found, ids, members)
        described = {
            "top_genes": top_genes_column(self.selection, ids, members.assign(weight=weight)),
            "explained": found.explained.of_deviance,
        }
        per_cell = self.per_cell(Solved(found.usage, found.unexplained), named, ids)
        return replace(per_cell, sets=described, members={"weight": weight})

    def _without_model(self, ids: Sequence[str], members: pd.DataFrame) -> Additions:
        """Lay out the result for no sets, or for sets without a usable gene."""
        unknown = Solved.unknown(self.selection.adata.n_obs, len(ids))
        return Additions(
            sets={"top_genes": top_genes_column(self.selection, ids, members), "explained": np.zeros(len(ids))},
            members={"weight": np.zeros(len(members))},
            per_cell={"usage": unknown.usage},
            obs={UNEXPLAINED: unknown.unexplained, USAGE_ID: self._same_for_all(_NO_MODEL)},
            entries={MODEL: {}, USAGE_ID: _NO_MODEL},
            set_order={MODEL: ids},
        )


def _closeness_to_core(members: pd.DataFrame) -> np.ndarray:
    """Divide each member's association by the mean of its set's core, up to 1.

    A usage also fits what else its members have in common. This keeps a set's first genes those of its program.
    """
    association = members["association"].clip(lower=0)
    cohesion = association.where(members["core"]).groupby(members["set"]).transform("mean")
    return (association / cohesion).clip(upper=1).fillna(1).to_numpy(np.float64)


def _strengths(members: pd.DataFrame) -> np.ndarray:
    """Say how firmly each member belongs to its set, from 0 to about 1: by the search, or by its given weight."""
    if "association" in members:
        return members["association"].to_numpy(np.float64)
    if "given_weight" not in members:
        return np.ones(len(members))
    # Weights have no unit, and the fit squares the strengths. A spectrum so starts in proportion to the weights.
    weights = members["given_weight"].clip(lower=0)
    largest = weights.groupby(members["set"]).transform("max")
    return np.sqrt((weights / largest).fillna(0).to_numpy(np.float64))
