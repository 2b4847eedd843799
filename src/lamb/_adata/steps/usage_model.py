"""Storing a usage model, reading it back, and matching it to the genes of other data."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from lamb._adata.genesets.matching import Lookup
from lamb._adata.input.selection import Selection
from lamb._adata.store import remedies
from lamb._adata.store.keys import MODEL
from lamb._adata.store.result import Result
from lamb._adata.store.tables import text
from lamb._core.stats.calls import Cuts
from lamb._core.usage.model import Model, Profiles, Scale

#: A digest of this many bytes tells fits apart, and is short enough to read in `obs`.
_DIGEST_BYTES = 5
#: The models of version 0.2 averaged this many anchors.
_NEAREST_IF_NOT_STORED = 15


@dataclass(frozen=True)
class NamedModel:
    """A model with the names of its sets, genes and batches. Without `batch_key` its one batch has no name."""

    model: Model
    ids: list[str]
    genes: np.ndarray
    symbols: np.ndarray
    batches: list[str]
    #: A digest of the weights as they were fitted. It stays when genes are left out, as the usages' scale does.
    identity: str
    #: Where each gene is in the model that this one was taken from.
    origins: np.ndarray
    #: Where each set turns on. None in the models of version 0.2.
    cuts: Cuts | None = None

    @classmethod
    def of(cls, model: Model, ids: Sequence[str], genes: np.ndarray, symbols: np.ndarray, batches: list[str]) -> Self:
        """Name a whole model."""
        identity = _digest(model.weights.data.tobytes() + model.background.tobytes())
        return cls(model, list(ids), genes, symbols, batches, identity, np.arange(len(genes)))

    @classmethod
    def read(cls, reference: Result) -> Self:
        """Read the model of a stored result. It may have more sets than the table, if that was cut."""
        key = reference.key
        if not reference.ids:
            raise ValueError(f"The reference's uns[{key!r}] has no sets, so there are no usages to fit.")
        arrays = {name: np.asarray(array) for name, array in reference.mapping(MODEL).items()}
        if not arrays or "weight" not in reference.members:
            problem = f"The reference's uns[{key!r}] was stored without usages"
            raise remedies.run_first(problem, "fit_usage(reference)", key)
        if not {"genes", "gains", "background", "weight"} <= arrays.keys():
            raise remedies.incomplete(key)
        genes = text(arrays["genes"])
        # Column 0 of the model is the background.
        n_columns = arrays["gains"].shape[1]
        entries = (arrays["weight_gene"], arrays["weight_set"] + 1)
        model = Model(
            typical_count=arrays["typical_count"],
            background=arrays["background"],
            weights=sparse.csr_array((arrays["weight"], entries), (len(genes), n_columns)),
            gains=arrays["gains"],
            batch_sizes=arrays["batch_sizes"],
            anchors=arrays["anchors"],
            n_nearest=int(arrays.get("n_nearest", _NEAREST_IF_NOT_STORED)),
        )
        if {"scale_total", "profiles_genes"} <= arrays.keys():
            scale = Scale(*(arrays[f"scale_{name}"] for name in Scale._fields))
            profiles = Profiles(*(arrays[f"profiles_{name}"] for name in Profiles._fields))
            model = replace(model, scale=scale, profiles=profiles)
        ids = reference.order(MODEL, n_columns - 1, "the reference's model")
        named = cls.of(model, ids, genes, text(arrays.get("symbols", genes)), list(text(arrays.get("batches", ()))))
        cuts = Cuts(*(arrays[f"calls_{name}"] for name in Cuts._fields)) if "calls_cut" in arrays else None
        return replace(named, identity=str(arrays.get("identity", named.identity)), cuts=cuts)

    def stored(self) -> dict[str, Any]:
        """Lay the model out as plain arrays."""
        model = self.model
        entries = model.weights.tocoo()
        arrays = {
            "identity": self.identity,
            "genes": text(self.genes),
            "batch_sizes": model.batch_sizes,
            "typical_count": model.typical_count,
            "background": model.background,
            "gains": model.gains,
            "anchors": model.anchors,
            "n_nearest": model.n_nearest,
            "weight_gene": entries.row.astype(np.int32),
            "weight_set": entries.col.astype(np.int32) - 1,
            "weight": entries.data,
        }
        if (self.symbols != self.genes).any():
            arrays["symbols"] = text(self.symbols)
        if self.batches:
            arrays["batches"] = text(self.batches)
        if model.scale is not None:
            arrays |= {f"scale_{name}": array for name, array in model.scale._asdict().items()}
        if model.profiles is not None:
            arrays |= {f"profiles_{name}": array for name, array in model.profiles._asdict().items()}
        if self.cuts is not None:
            arrays |= stored_cuts(self.cuts)
        return arrays

    def usage_id(self, ids: Sequence[str]) -> str:
        """Name an array of this model's usages. Arrays with the same name have one scale and one order of sets."""
        return _digest(repr([self.identity, *map(str, ids)]).encode())

    def columns(self, ids: Sequence[str]) -> np.ndarray:
        """Locate some sets among the model's."""
        return pd.Index(self.ids).get_indexer(pd.Index(ids))

    def matched(self, selection: Selection) -> Self:
        """Keep the genes that are among the selected ones, under the names that those have."""
        counts = selection.counts
        mask = selection.gene_mask
        partners = Lookup(counts.genes[mask], counts.symbols[mask]).pair(list(self.genes), list(self.symbols))
        kept = np.array(list(partners.values()), np.int64)
        model = self.model.take_genes(kept)
        return replace(self, model=model, genes=text(partners), symbols=self.symbols[kept], origins=kept)

    def namesakes(self, batches: list[str]) -> np.ndarray:
        """Locate some batches among the model's, by name; −1 for the others. No names stand for one such batch."""
        if not batches:
            return np.array([-1])
        return pd.Index(self.batches, dtype=object).get_indexer(pd.Index(batches, dtype=object))


def stored_cuts(cuts: Cuts) -> dict[str, np.ndarray]:
    """Lay the cuts out as arrays of a stored model."""
    return {f"calls_{name}": array for name, array in cuts._replace(states=text(cuts.states))._asdict().items()}


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=_DIGEST_BYTES).hexdigest()
