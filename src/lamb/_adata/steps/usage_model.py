"""Storing a usage model, reading it back, and matching it to the genes of other data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from lamb._adata.genesets.matching import Lookup
from lamb._adata.input.selection import Selection
from lamb._adata.messages import listing, warn
from lamb._adata.store import remedies
from lamb._adata.store.result import Result
from lamb._adata.store.tables import text
from lamb._core import logger
from lamb._core.usage.model import Model

#: The entry of a record that holds the model.
ENTRY = "usage_model"
_LOW_COVERAGE = 0.5


@dataclass(frozen=True)
class NamedModel:
    """A model with the names of its sets, genes and batches. Without `batch_key` its one batch has no name."""

    model: Model
    ids: list[str]
    genes: np.ndarray
    symbols: np.ndarray
    batches: list[str]
    #: After `matched`, where each gene is in the whole model.
    origins: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    def stored(self) -> dict[str, np.ndarray]:
        """Lay the model out as plain arrays."""
        model = self.model
        entries = self.model.weights.tocoo()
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
    def read(cls, reference: Result) -> Self:
        """Read the model of a stored result. It may have more sets than the table, if that was cut."""
        key = reference.key
        if not reference.ids:
            raise ValueError(f"The reference's uns[{key!r}] has no sets, so there are no usages to fit.")
        arrays = {name: np.asarray(array) for name, array in reference.mapping(ENTRY).items()}
        if not arrays or "weight" not in reference.members:
            problem = f"The reference's uns[{key!r}] was stored without usages"
            raise remedies.run_first(problem, "fit_usage(reference)", key)
        # Column 0 of the model is the background.
        n_columns = arrays["gains"].shape[1]
        entries = (arrays["weight_gene"], arrays["weight_set"] + 1)
        model = Model(
            arrays["typical_count"],
            arrays["background"],
            sparse.csr_array((arrays["weight"], entries), (len(arrays["genes"]), n_columns)),
            arrays["gains"],
            arrays["batch_sizes"],
            arrays["anchors"],
        )
        ids = reference.order(ENTRY, n_columns - 1, "the reference's model")
        genes = text(arrays["genes"])
        return cls(model, ids, genes, text(arrays.get("symbols", genes)), list(text(arrays.get("batches", ()))))

    def columns(self, ids: Sequence[str]) -> np.ndarray:
        """Locate some sets among the model's."""
        return pd.Index(self.ids).get_indexer(pd.Index(ids))

    def matched(self, selection: Selection) -> Self:
        """Keep the genes that are among the selected ones, under the names that those have."""
        counts = selection.counts
        mask = selection.gene_mask
        partners = Lookup(counts.genes[mask], counts.symbols[mask]).pair(list(self.genes), list(self.symbols))
        names = list(partners)
        kept = np.array(list(partners.values()), np.int64)
        return replace(
            self, model=self.model.take_genes(kept), genes=text(names), symbols=self.symbols[kept], origins=kept
        )

    def coverage(self, whole: Self) -> np.ndarray:
        """Compute the share of each set's weight that these genes have, of all that `whole` has."""
        total = whole.model.masses[0, 1:]
        return self.model.masses[0, 1:] / np.where(total > 0, total, 1)

    def report_match(self, whole: Self, ids: list[str]) -> None:
        """Say how many genes matched: in a warning if one of these sets lost most of its weight, else in the log."""
        message = (
            f"{len(self.genes):,} of the reference's {len(whole.genes):,} genes matched, and {self._n_members:,} of "
            f"the {whole._n_members:,} that are in its sets."
        )
        coverage = self.coverage(whole)
        is_low = (coverage < _LOW_COVERAGE) & (whole.model.masses[0, 1:] > 0)
        low = [f"{self.ids[column]}: {coverage[column]:.0%}" for column in self.columns(ids) if is_low[column]]
        if low:
            warn(f"{message} Low coverage, under half of the weight, in {listing(low)}. With none, a set is NaN.")
        else:
            logger.info("%s", message)

    @property
    def _n_members(self) -> int:
        return int(np.count_nonzero(np.diff(self.model.weights.indptr)))

    def known_batches(self, names: list[str]) -> np.ndarray:
        """Locate some batches among the model's, by name; −1 for a new one. No names stand for one new batch."""
        known = pd.Index(self.batches, dtype=object).get_indexer(pd.Index(names, dtype=object))
        if shared := [name for name in names if name in self.batches]:
            logger.info("The batches %s are taken to be the reference's of those names.", listing(shared))
        return known if names else np.array([-1])
