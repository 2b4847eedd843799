"""The kinds of sets that `lamb.tl.fit_usage` takes: stored ones, gene lists or spectra, and a reference's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from anndata import AnnData

from lamb._adata.checks import count_checks
from lamb._adata.genesets.given import GeneSets
from lamb._adata.input import columns, fitting
from lamb._adata.input.selection import Selection, Source
from lamb._adata.messages import listing
from lamb._adata.steps.annotating import refreshed_labels, stored_terms
from lamb._adata.steps.cuts import support_of_given, support_of_stored, with_cuts
from lamb._adata.steps.scoring import given_labels, scored_draft, select_with_sets
from lamb._adata.steps.set_columns import parent_column, top_genes_column
from lamb._adata.steps.spectra import given_spectra, stored_spectra
from lamb._adata.steps.transfer import Reference, member_pairs
from lamb._adata.steps.usage_model import NamedModel
from lamb._adata.steps.usages import UsageFitter
from lamb._adata.store import writing
from lamb._adata.store.additions import Additions, amend
from lamb._adata.store.following import selection_of, source_like
from lamb._adata.store.keys import MODEL
from lamb._adata.store.result import Result
from lamb._adata.store.tables import text
from lamb._core import logger

#: The options that shape a refit, and are stored with it.
_STORED_OPTIONS = ("layer", "use_raw", "threshold", "batch_key")
#: Arrays of cells × sets that are held at once: the scores, and the usages in blocks and whole.
ARRAYS_PER_SET = 3
#: In a transfer, a gene is scored if one cell in this many detects it, even if those are fewer than `min_cells`.
_CELLS_PER_DETECTION = 20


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
        selection = selection_for_usages(result, self.options)
        spectra = stored_spectra(result)
        if len(result.members):
            given = select_with_sets(self.adata, selection.source, self.adata, self.key)
            replace(given, selection=selection).warn_of_low_coverage(selection.counts.genes[selection.gene_mask])
        with fitting.fitted(selection, self.n_jobs, n_sets=ARRAYS_PER_SET * len(result.ids)) as fit:
            fitter = UsageFitter.of(fit)
            if spectra is None:
                found = fitter.learn(result.ids, result.members)
            else:
                found = fitter.fix(result.ids, result.members, spectra)
            found = with_cuts(found, support_of_stored(fit, result, spectra))
            if "parent" not in result.sets:
                found = found.with_sets(parent=parent_column(fit, result.ids, result.members))
        return self._replace_usages(result, found, selection)

    def fit_lists(self, lists: GeneSets, key_added: str, fixed: bool | None) -> AnnData | None:
        """Score some lists or spectra, and fit them."""
        keys = writing.check_writable(self.adata, key_added, self.copy)
        writing.protect(self.adata, key_added, "searches")
        source = source_like(Result.find(self.adata, self.key), self.options)
        given = select_with_sets(self.adata, source, lists, self.key)
        spectra = given_spectra(given, fixed)
        with fitting.fitted(given.selection, self.n_jobs, n_sets=ARRAYS_PER_SET * len(given.lists)) as fit:
            count_checks.review(fit)
            fitter = UsageFitter.of(fit)
            # Spectra keep the genes that are too rare or too common for a score.
            given.warn_of_low_coverage(fit.genes if spectra is None else fitter.genes)
            draft = scored_draft(fit, given, keys, {})
            if spectra is None:
                found = fitter.learn(draft.ids, draft.members)
                parents = parent_column(fit, draft.ids, draft.members)
            else:
                found = fitter.fix(draft.ids, draft.members, spectra)
                parents = text([""] * len(draft.ids))
            found = with_cuts(found, support_of_given(fit, draft.ids, draft.members, spectra))
            draft.add(found.with_sets(parent=parents))
        return draft.write(self.copy)

    def apply_reference(self, reference_data: AnnData, key_added: str) -> AnnData | None:
        """Apply a reference's model, to new cells or to cells that hold the same search."""
        stored = Result(reference_data, self.key)
        whole = NamedModel.read(stored)
        keys = writing.check_writable(self.adata, key_added, self.copy)
        search = self._search_to_keep(key_added, stored, whole)
        given = select_with_sets(self.adata, self._source_for(stored), reference_data, self.key)
        given.warn_of_fixable_names()
        selection = given.selection
        reference = Reference.for_genes(stored, whole, selection)
        n_arrays = ARRAYS_PER_SET * len(whole.ids)

        if search is not None:
            with fitting.loaded(selection, self.n_jobs, n_sets=n_arrays) as cells:
                fitter = UsageFitter(selection, cells, np.flatnonzero(selection.cell_mask))
                found = reference.apply(fitter, search.ids, search.members)
            return self._replace_usages(search, found, selection)

        with fitting.fitted(_for_few_cells(selection), self.n_jobs, n_sets=n_arrays) as fit:
            count_checks.review(fit)
            draft = scored_draft(fit, given, keys, given_labels(reference_data, self.key))
            draft.add(reference.apply(UsageFitter.of(fit), draft.ids, reference.renamed(draft.members)))
        draft.add(Additions(sets={"top_genes": top_genes_column(selection, draft.ids, draft.members)}))
        draft.add(stored_terms(stored, draft.ids))
        return draft.write(self.copy)

    def _search_to_keep(self, key: str, reference: Result, model: NamedModel) -> Result | None:
        """Return the search under `key` if it is the reference's and covers the cells. Refuse to replace another."""
        ours = Result.find(self.adata, key)
        if ours is None or "searches" not in ours:
            return None
        has_same_sets = _has_same_sets(ours, reference)
        if has_same_sets and ours.has_only_own_cells:
            return ours
        has_same_model = str(ours.mapping(MODEL).get("identity")) == model.identity
        if has_same_sets or (has_same_model and not ours.has_only_own_cells):
            logger.info("Other cells were joined to those of the search. All get new depths, scores and usages.")
        elif "sets" in ours and "members" in ours:
            writing.protect(self.adata, key, "searches")
        return None

    def _source_for(self, reference: Result) -> Source:
        """Follow the reference in what its model depends on, and a run on these cells in where the counts are."""
        theirs = reference.params_of("usage")
        defaults: dict[str, Any] = {"mask_var": None, "threshold": theirs["threshold"]}
        batch_key = columns.column_list("batch_key", theirs.get("batch_key"))
        if set(batch_key) <= set(self.adata.obs.columns):
            defaults["batch_key"] = batch_key or None
        if batch_key and "batch_key" not in self.options:
            if "batch_key" in defaults:
                logger.info("As in the reference, %s has the batches. batch_key=None ignores them.", listing(batch_key))
            else:
                logger.info("These cells lack the reference's %s. For batches, give `batch_key`.", listing(batch_key))
        return source_like(Result.find(self.adata, self.key), defaults | self.options)

    def _replace_usages(self, result: Result, found: Additions, selection: Selection) -> AnnData | None:
        params = selection.params()
        labels = refreshed_labels(result, result.members.assign(weight=found.members["weight"]))
        entries = {**found.entries, "fit_usage": {name: params[name] for name in _STORED_OPTIONS}}
        return amend(result, replace(found.with_sets(**labels), entries=entries), copy=self.copy)


def selection_for_usages(result: Result, options: dict[str, Any]) -> Selection:
    """Select a run's cells and genes again, with some options changed."""
    # A stored mask lacks the genes that are detected everywhere, which the earlier model has.
    modelled = result.mapping(MODEL).get("genes", ())
    return selection_of(result, **options).including([*result.members["gene"], *modelled])


def _for_few_cells(selection: Selection) -> Selection:
    """Lower `min_cells`: a reference's usages need no other cells, and the scores must not stand in their way."""
    enough = max(int(selection.cell_mask.sum()) // _CELLS_PER_DETECTION, 1)
    return replace(selection, source=replace(selection.source, min_cells=min(selection.source.min_cells, enough)))


def _has_same_sets(ours: Result, reference: Result) -> bool:
    """Tell whether a result has some of the reference's sets and no others, as a subset of its cells has."""
    if "sets" not in ours or "members" not in ours or not ours.ids or not set(ours.ids) <= set(reference.ids):
        return False
    return set(member_pairs(ours.members)) == set(member_pairs(ours.of_present_sets(reference.members)))
