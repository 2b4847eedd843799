"""The steps that the tools share which are given gene lists."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from anndata import AnnData

from lamb._adata.genesets.given import GeneSets, GivenSets, given_sets
from lamb._adata.input import fitting
from lamb._adata.input.selection import Source, select
from lamb._adata.input.threshold import AUTO, Threshold
from lamb._adata.store import reading, writing
from lamb._adata.store.keys import Keys
from lamb._adata.store.tables import table, text, top_genes
from lamb._core.model.scores import activity_scores


def select_with_sets(adata: AnnData, source: Source, sets: GeneSets, key: str) -> GivenSets:
    """Match the sets, and let their genes take part even if an earlier run's mask left them out."""
    selection = select(adata, source)
    given = given_sets(sets, key, selection)
    return replace(given, selection=selection.including(gene for genes in given.lists.values() for gene in genes))


def threshold_for(adata: AnnData, sets: GeneSets, key: str, threshold: Threshold) -> Threshold:
    """Follow a reference's "auto", since sets from levels cannot be seen in zeros, unless another was chosen."""
    unchosen = threshold is reading.STORED and not reading.params(adata, key).get("threshold")
    if unchosen and isinstance(sets, AnnData) and reading.params(sets, key).get("threshold") == AUTO:
        return AUTO
    return threshold


def given_labels(sets: GeneSets, key: str) -> dict[str, str]:
    """Read the labels of the given sets, which only those of an AnnData have. Empty if there are none."""
    labels = reading.set_labels(sets, key) if isinstance(sets, AnnData) else {}
    return labels if any(labels.values()) else {}


def scored_slots(fit: fitting.Fitted, given: GivenSets, keys: Keys, labels: Mapping[str, str]) -> writing.Slots:
    """Score the given sets, and lay out the result."""
    positions, symbols = given.positions(fit.genes), fit.symbols
    scores = activity_scores(fit.cells, fit.thresholds.alpha, positions, given.weights(fit.genes))
    scores[:, np.array([len(genes) == 0 for genes in positions])] = np.nan
    sets = {**given.coverage(fit.genes), "top_genes": text(top_genes(symbols[genes]) for genes in positions)}
    if labels:
        sets["label"] = text(labels.get(name, "") for name in given.lists)
    tables = {"sets": table(sets), "members": given.members(fit.genes), "unmatched": given.unmatched(fit.genes)}
    return writing.with_scores(writing.result_slots(fit, keys, {}, **tables), fit, keys, scores)
