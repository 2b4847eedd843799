"""A usage model as it is stored, and as it meets other data."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from lamb._adata.genesets.matching import Lookup
from lamb._adata.input.selection import Selection
from lamb._adata.lazy import in_memory
from lamb._adata.messages import listing, warn
from lamb._adata.store import reading
from lamb._adata.store.tables import text
from lamb._core import logger
from lamb._core.usage.model import Model

#: The entry of a record that holds the model.
ENTRY = "usage_model"
_LOW_COVERAGE = 0.5


@dataclass(frozen=True)
class NamedModel:
    """A model with the names of its genes and batches. Without `batch_key` there are no names for its one batch."""

    model: Model
    genes: np.ndarray
    symbols: np.ndarray
    batches: list[str]
    #: After `matched`, where each gene is in the whole model.
    origins: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    def stored(self) -> dict[str, np.ndarray]:
        """Lay the model out as plain arrays."""
        model, entries = self.model, self.model.weights.tocoo()
        return {
            "genes": text(self.genes),
            **({"symbols": text(self.symbols)} if (self.symbols != self.genes).any() else {}),
            **({"batches": text(self.batches)} if self.batches else {}),
            "batch_sizes": model.batch_sizes,
            "typical_count": model.typical_count,
            "background": model.background,
            "gains": model.gains,
            "anchors": model.anchors,
            "weight_gene": entries.row.astype(np.int32),
            "weight_set": entries.col.astype(np.int32) - 1,
            "weight": entries.data,
        }

    @classmethod
    def read(cls, reference: AnnData, key: str) -> Self:
        """Read the model of a stored result."""
        record = reading.record(reference, key)
        if not len(reading.stored_table(reference, key, "sets")):
            raise ValueError(f"The reference's uns[{key!r}] has no sets, so there are no usages to fit.")
        if not record.get(ENTRY):
            call = "lamb.tl.fit_usage(reference" + (")" if key == "lamb" else f", key={key!r})")
            raise KeyError(f"The reference's uns[{key!r}] was stored without usages. Run {call} first.")
        part: dict[str, Any] = {name: np.asarray(in_memory(array)) for name, array in record[ENTRY].items()}
        shape = (len(part["genes"]), part["gains"].shape[1])
        model = Model(
            part["typical_count"],
            part["background"],
            sparse.csr_array((part["weight"], (part["weight_gene"], part["weight_set"] + 1)), shape),
            part["gains"],
            part["batch_sizes"],
            part["anchors"],
        )
        genes = text(part["genes"])
        return cls(model, genes, text(part.get("symbols", genes)), list(text(part.get("batches", ()))))

    def matched(self, selection: Selection) -> Self:
        """Keep the genes that are among the selected ones, under the names that those have."""
        counts, mask = selection.counts, selection.gene_mask
        lookup = Lookup(counts.genes[mask], counts.symbols[mask]).exact
        ours = set(counts.genes[mask])
        # A name is surer than a symbol, which several genes may share.
        found = {gene: position for position, gene in enumerate(self.genes) if gene in ours}
        for position in np.flatnonzero(~pd.Index(self.genes).isin(ours)).tolist():
            candidates = [*lookup.get(self.genes[position], ()), *lookup.get(self.symbols[position], ())]
            if free := [gene for gene in candidates if gene not in found]:
                found[min(free)] = position
        names = sorted(found, key=found.__getitem__)
        kept = np.array([found[name] for name in names], np.int64)
        return replace(
            self, model=self.model.take_genes(kept), genes=text(names), symbols=self.symbols[kept], origins=kept
        )

    def coverage(self, whole: Self) -> np.ndarray:
        """Compute the share of each set's weight that these genes have, of all that `whole` has."""
        return self.model.masses[0, 1:] / np.maximum(whole.model.masses[0, 1:], 1e-300)

    def report_match(self, whole: Self, set_names: list[str]) -> None:
        """Say how many genes matched: in a warning if a set has lost most of its weight, else in the log."""
        in_sets, of_all = (np.count_nonzero(np.diff(named.model.weights.indptr)) for named in (self, whole))
        message = (
            f"{len(self.genes):,} of the reference's {len(whole.genes):,} genes matched, and {in_sets:,} of the "
            f"{of_all:,} that are in its sets."
        )
        coverage = self.coverage(whole)
        low = np.flatnonzero((coverage < _LOW_COVERAGE) & (whole.model.masses[0, 1:] > 0))
        if len(low):
            described = [f"{set_names[s]}: {coverage[s]:.0%}" for s in low]
            warn(f"{message} Low coverage, under half of the weight, in {listing(described)}. With none, a set is NaN.")
        else:
            logger.info("%s", message)

    def known_batches(self, names: list[str]) -> np.ndarray:
        """Locate some batches among the model's, by name; −1 for a new one. No names stand for one new batch."""
        known = pd.Index(self.batches, dtype=object).get_indexer(pd.Index(names, dtype=object))
        if shared := [name for name in names if name in self.batches]:
            logger.info("The batches %s are taken to be the reference's of those names.", listing(shared))
        return known if names else np.array([-1])
