"""The three kinds of sets that `lamb.tl.fit_usage` takes: stored ones, gene lists, and a reference's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.checks import count_checks
from lamb._adata.genesets.given import GeneSets
from lamb._adata.input import columns, fitting
from lamb._adata.input.selection import Selection, Source
from lamb._adata.steps.annotating import refreshed_labels
from lamb._adata.steps.scoring import given_labels, scored_draft, select_with_sets
from lamb._adata.steps.set_columns import parent_column, top_genes_column
from lamb._adata.steps.usage_model import ENTRY, NamedModel
from lamb._adata.steps.usages import UsageFitter, add_usages
from lamb._adata.store import writing
from lamb._adata.store.additions import Additions, amend
from lamb._adata.store.following import selection_of, source_like
from lamb._adata.store.keys import Keys
from lamb._adata.store.result import Result

#: The options that shape a refit, and are stored with it.
_STORED_OPTIONS = ("layer", "use_raw", "threshold", "batch_key")
#: The columns of a reference's sets that come along with its model.
_COPIED_COLUMNS = ("top_genes", "explained", "parent")
#: Arrays of cells × sets that are held at once: the scores, and the usages in blocks and whole.
_ARRAYS_PER_SET = 3


@dataclass(frozen=True, kw_only=True)
class UsageRequest:
    """The arguments of `lamb.tl.fit_usage`. `options` has those of a `Source` that the user gave."""

    adata: AnnData
    key: str
    options: dict[str, Any]
    n_jobs: int | None
    copy: bool

    def refit_stored(self) -> AnnData | None:
        """Fit the sets under `key` anew."""
        result = Result(self.adata, self.key)
        writing.check_writable(self.adata, self.key, self.copy)
        # A stored mask lacks the genes that are detected everywhere, which the earlier model has.
        modelled = result.mapping(ENTRY).get("genes", ())
        selection = selection_of(result, **self.options).including([*result.members["gene"], *modelled])
        if len(result.members):
            given = select_with_sets(self.adata, selection.source, self.adata, self.key)
            replace(given, selection=selection).warn_of_low_coverage(selection.counts.genes[selection.gene_mask])
        with fitting.fitted(selection, self.n_jobs, n_sets=_ARRAYS_PER_SET * len(result.ids)) as fit:
            found = UsageFitter.of(fit).learn(result.ids, result.members)
            if "parent" not in result.sets:
                found = replace(found, sets={**found.sets, "parent": parent_column(fit, result.ids, result.members)})
        return self._replace_usages(result, found, selection)

    def fit_lists(self, lists: GeneSets, key_added: str) -> AnnData | None:
        """Score some lists, and fit them."""
        keys = self._keys_for_given_sets(key_added)
        source = source_like(Result.find(self.adata, self.key), self.options)
        given = select_with_sets(self.adata, source, lists, self.key)
        with fitting.fitted(given.selection, self.n_jobs, n_sets=_ARRAYS_PER_SET * len(given.lists)) as fit:
            count_checks.review(fit)
            given.warn_of_low_coverage(fit.genes)
            draft = scored_draft(fit, given, keys, {})
            add_usages(draft, fit)
            draft.add(Additions(sets={"parent": parent_column(fit, draft.ids, draft.members)}))
        return draft.write(self.copy)

    def apply_reference(self, reference_data: AnnData, key_added: str) -> AnnData | None:
        """Apply a reference's model, to new cells or to cells that hold the same search."""
        reference = Result(reference_data, self.key)
        whole = NamedModel.read(reference)
        keys = writing.check_writable(self.adata, key_added, self.copy)
        same_search = _same_search(Result.find(self.adata, key_added), reference)
        if same_search is None:
            writing.protect(self.adata, key_added, "searches")
        else:
            same_search.check_cells()
        given = select_with_sets(self.adata, self._source_for(reference), reference_data, self.key)
        selection = given.selection
        matched = whole.matched(selection)
        given.warn_of_mendable_names()
        matched.report_match(whole, reference.ids)
        n_arrays = _ARRAYS_PER_SET * len(whole.ids)

        if same_search is not None:
            with fitting.loaded(selection, self.n_jobs, n_sets=n_arrays) as cells:
                fitter = UsageFitter(selection, cells, np.flatnonzero(selection.cell_mask))
                found = _transferred(fitter, matched, reference, same_search.ids, same_search.members)
            return self._replace_usages(same_search, found, selection)

        with fitting.fitted(_for_few_cells(selection), self.n_jobs, n_sets=n_arrays) as fit:
            count_checks.review(fit)
            draft = scored_draft(fit, given, keys, given_labels(reference_data, self.key))
            name_in_reference = dict(zip(matched.genes, whole.genes[matched.origins], strict=True))
            renamed = draft.members.assign(gene=[name_in_reference.get(gene) for gene in draft.members["gene"]])
            draft.add(_transferred(UsageFitter.of(fit), matched, reference, draft.ids, renamed))
        described = {
            "top_genes": top_genes_column(selection, draft.ids, draft.members),
            "weight_matched": matched.coverage(whole)[whole.columns(draft.ids)],
        }
        draft.add(Additions(sets=described))
        return draft.write(self.copy)

    def _source_for(self, reference: Result) -> Source:
        """Follow the reference in what its model depends on, and a run on these cells in where the counts are."""
        theirs = reference.params_of("usage")
        defaults: dict[str, Any] = {"mask_var": None, "threshold": theirs["threshold"]}
        batch_key = columns.column_list("batch_key", theirs.get("batch_key"))
        if set(batch_key) <= set(self.adata.obs.columns):
            defaults["batch_key"] = batch_key or None
        return source_like(Result.find(self.adata, self.key), defaults | self.options)

    def _keys_for_given_sets(self, key_added: str) -> Keys:
        keys = writing.check_writable(self.adata, key_added, self.copy)
        writing.protect(self.adata, key_added, "searches")
        return keys

    def _replace_usages(self, result: Result, found: Additions, selection: Selection) -> AnnData | None:
        params = selection.params()
        labels = refreshed_labels(result, result.members.assign(weight=found.members["weight"]))
        entries = {**found.entries, "fit_usage": {name: params[name] for name in _STORED_OPTIONS}}
        return amend(result, replace(found, sets={**found.sets, **labels}, entries=entries), copy=self.copy)


def _transferred(
    fitter: UsageFitter, model: NamedModel, reference: Result, ids: list[str], members: pd.DataFrame
) -> Additions:
    """Apply a model, and copy what its reference says of these sets and of these members, named as it names them."""
    sets = reference.sets.set_index("set").loc[ids]
    weights = dict(zip(_pairs(reference.members), reference.members["weight"], strict=True))
    return Additions(
        sets={name: sets[name].to_numpy() for name in _COPIED_COLUMNS if name in sets},
        members={"weight": np.array([weights.get(pair, 0) for pair in _pairs(members)], np.float64)},
        per_cell={"usage": fitter.apply(model, ids)},
        entries={ENTRY: model.stored()},
        set_order={ENTRY: model.ids},
    )


def _for_few_cells(selection: Selection) -> Selection:
    """Lower `min_cells`: a reference's usages need no other cells, and the scores must not stand in their way."""
    min_cells = min(selection.source.min_cells, max(int(selection.cell_mask.sum()) // 20, 1))
    return replace(selection, source=replace(selection.source, min_cells=min_cells))


def _same_search(ours: Result | None, reference: Result) -> Result | None:
    """Return `ours` if it is the search that the reference holds, as it is in a subset of the reference's cells."""
    if ours is None or "searches" not in ours or not ours.ids or not set(ours.ids) <= set(reference.ids):
        return None
    theirs = ours.of_present_sets(reference.members)
    return ours if set(_pairs(ours.members)) == set(_pairs(theirs)) else None


def _pairs(members: pd.DataFrame) -> list[tuple[str, str]]:
    return list(zip(members["set"], members["gene"], strict=True))
