"""The three kinds of sets that `lamb.tl.fit_usage` takes: stored ones, gene lists, and a reference's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.checks import count_checks
from lamb._adata.genesets.given import GeneSets
from lamb._adata.input import columns, fitting
from lamb._adata.input.fitting import Fitted
from lamb._adata.input.selection import Selection, Source, select
from lamb._adata.lazy import in_memory
from lamb._adata.steps import usages
from lamb._adata.steps.scoring import given_labels, scored_slots, select_with_sets
from lamb._adata.steps.usage_model import ENTRY, NamedModel
from lamb._adata.steps.usages import Loaded, Usages
from lamb._adata.store import reading, writing
from lamb._adata.store.keys import Keys
from lamb._adata.store.tables import text
from lamb._core.tree.nesting import parents

#: The entry of a record that has the options of a refit, and those options.
_OPTIONS, _SHAPING = "fit_usage", ("layer", "use_raw", "threshold", "batch_key")
#: Arrays of cells × sets that are held at once: the scores, and the usages in blocks and whole.
_ARRAYS = 3


@dataclass(frozen=True)
class Call:
    """The arguments of `lamb.tl.fit_usage`. `options` has those of a `Source` that the user gave."""

    adata: AnnData
    key: str
    options: dict[str, Any]
    n_jobs: int | None
    copy: bool

    def for_stored(self) -> AnnData | None:
        """Fit the sets under `key` anew."""
        adata, key = self.adata, self.key
        sets, members = (reading.stored_table(adata, key, name) for name in ("sets", "members"))
        writing.check_writable(adata, key, self.copy)
        source = reading.stored_source(adata, key, same_subset=True, **self.options)
        # A stored mask lacks the genes that are detected everywhere.
        modelled = in_memory(adata.uns[key].get(ENTRY, {}).get("genes", ()))
        selection = select(adata, source).including([*members["gene"], *modelled])
        if len(members):
            given = replace(select_with_sets(adata, source, adata, key), selection=selection)
            given.warn_of_low_coverage(selection.counts.genes[selection.gene_mask])
        with fitting.fitted(selection, self.n_jobs, n_sets=_ARRAYS * len(sets)) as fit:
            found = _learnt(fit, sets, members)
        return self._amend(key, found, selection)

    def for_lists(self, lists: GeneSets, key_added: str) -> AnnData | None:
        """Score some lists, and fit them."""
        keys, source = self._free(key_added), reading.stored_source(self.adata, self.key, **self.options)
        given = select_with_sets(self.adata, source, lists, self.key)
        with fitting.fitted(given.selection, self.n_jobs, n_sets=_ARRAYS * len(given.lists)) as fit:
            count_checks.review(fit)
            given.warn_of_low_coverage(fit.genes)
            slots = scored_slots(fit, given, keys, {})
            found = _learnt(fit, slots["uns", key_added]["sets"], slots["uns", key_added]["members"])
        return writing.write(self.adata, keys, usages.add(slots, keys, found), self.copy)

    def for_reference(self, reference: AnnData, key_added: str) -> AnnData | None:
        """Apply a reference's model."""
        adata, key = self.adata, self.key
        whole = NamedModel.read(reference, key)
        sets, members = (reading.stored_table(reference, key, name) for name in ("sets", "members"))
        keys = writing.check_writable(adata, key_added, self.copy)
        if is_part := _has_search(adata, key_added, members):
            reading.tau(adata, key_added)  # Refuses the cells of another run.
        else:
            self._free(key_added)
        given = select_with_sets(adata, self._source_like(reference), reference, key)
        selection = given.selection
        named = whole.matched(selection)
        named.report_match(whole, list(sets["set"]))
        described = {name: sets[name].to_numpy() for name in ("top_genes", "explained", "parent") if name in sets}
        entries = {ENTRY: named.stored()}

        if is_part:
            with fitting.loaded(selection, self.n_jobs, n_sets=_ARRAYS * len(sets)) as cells:
                usage = Loaded(selection, cells, np.flatnonzero(selection.cell_mask)).apply(named)
            found = Usages(usage, described, {"weight": members["weight"].to_numpy()}, entries)
            return self._amend(key_added, found, selection)

        with fitting.fitted(_for_few_cells(selection), self.n_jobs, n_sets=_ARRAYS * len(sets)) as fit:
            count_checks.review(fit)
            slots = scored_slots(fit, given, keys, given_labels(reference, key))
            usage = Loaded(selection, fit.cells, fit.rows).apply(named)
        ours = slots["uns", key_added]["members"]
        weight = _weights_of(ours, members, dict(zip(named.genes, whole.genes[named.origins], strict=True)))
        shown = ours.assign(gene=fit.symbols[fit.genes.get_indexer(pd.Index(ours["gene"]))], weight=weight)
        described |= {"top_genes": usages.leading_genes(sets["set"], shown), "weight_matched": named.coverage(whole)}
        slots = usages.add(slots, keys, Usages(usage, described, {"weight": weight}, entries))
        return writing.write(adata, keys, slots, self.copy)

    def _source_like(self, reference: AnnData) -> Source:
        """Follow the reference in what its model depends on, and a run on these cells in where the counts are."""
        theirs = in_memory(reference.uns[self.key].get(_OPTIONS)) or reading.params(reference, self.key)
        defaults: dict[str, Any] = {"mask_var": None, "threshold": theirs["threshold"]}
        names = columns.column_list("batch_key", theirs.get("batch_key"))
        if set(names) <= set(self.adata.obs.columns):
            defaults["batch_key"] = names or None
        return reading.stored_source(self.adata, self.key, **defaults | self.options)

    def _free(self, key_added: str) -> Keys:
        keys = writing.check_writable(self.adata, key_added, self.copy)
        writing.protect(self.adata, key_added, "searches")
        return keys

    def _amend(self, key: str, found: Usages, selection: Selection) -> AnnData | None:
        target, params = self.adata.copy() if self.copy else self.adata, selection.params()
        entries = found.entries | {_OPTIONS: {name: params[name] for name in _SHAPING}}
        obsm = {Keys(key).usage: found.usage}
        writing.amend(target, key, sets=found.sets, members=found.members, obsm=obsm, **entries)
        return target if self.copy else None


def _learnt(fit: Fitted, sets: pd.DataFrame, members: pd.DataFrame) -> Usages:
    """Fit the sets in these tables, and find their parents if they have none."""
    found = Loaded(fit.selection, fit.cells, fit.rows).learn(sets, members)
    if "parent" in sets:
        return found
    position = fit.genes.get_indexer(pd.Index(members["gene"]))
    usable = np.asarray(members["core"]) & (position >= 0) & (np.asarray(members.get("given_weight", 1)) > 0)
    names, of_member = list(sets["set"]), np.asarray(members["set"])[usable]
    above = parents(fit.cells, fit.thresholds.mean_alpha, [position[usable][of_member == name] for name in names])
    return replace(found, sets=found.sets | {"parent": text("" if parent < 0 else names[parent] for parent in above)})


def _for_few_cells(selection: Selection) -> Selection:
    """Lower `min_cells`: a reference's usages need no other cells, and the scores must not stand in their way."""
    min_cells = min(selection.source.min_cells, max(int(selection.cell_mask.sum()) // 20, 1))
    return replace(selection, source=replace(selection.source, min_cells=min_cells))


def _has_search(adata: AnnData, key: str, members: pd.DataFrame) -> bool:
    """Tell whether `adata` holds the search that found these members, as a part of the reference does."""
    if "searches" not in adata.uns.get(key, ()):
        return False
    ours = reading.stored_table(adata, key, "members")
    return all(list(ours[name]) == list(members[name]) for name in ("set", "gene"))


def _weights_of(ours: pd.DataFrame, theirs: pd.DataFrame, their_name: dict[str, str]) -> np.ndarray:
    weights = dict(zip(zip(theirs["set"], theirs["gene"], strict=True), theirs["weight"], strict=True))
    pairs = zip(ours["set"], map(their_name.get, ours["gene"]), strict=True)
    return np.array([weights.get(pair, 0) for pair in pairs], np.float64)
