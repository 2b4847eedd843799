"""Matching and scoring given gene lists, for `score_sets`, `test_sets` and `fit_usage`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from anndata import AnnData

from lamb._adata.checks import count_checks, design
from lamb._adata.genesets.given import GeneSets, GivenSets, given_sets
from lamb._adata.input import fitting
from lamb._adata.input.selection import Source, select
from lamb._adata.input.threshold import AUTO
from lamb._adata.steps.set_columns import top_genes_column
from lamb._adata.store.additions import Additions
from lamb._adata.store.draft import Draft
from lamb._adata.store.following import source_like
from lamb._adata.store.keys import Keys
from lamb._adata.store.result import Result
from lamb._adata.store.tables import text
from lamb._core.model.scores import activity_scores


def source_for_sets(run: Result | None, sets: GeneSets, key: str, given: Mapping[str, Any]) -> Source:
    """Follow the run on these cells, if there is one, but also the "auto" of an AnnData whose sets are given.

    Sets that were found in expression levels cannot be seen in zeros.
    """
    reference = Result.find(sets, key) if isinstance(sets, AnnData) else None
    own_threshold = run is not None and run.params.get("threshold")
    if reference is None or own_threshold or "threshold" in given:
        return source_like(run, given)
    threshold = AUTO if reference.params.get("threshold") == AUTO else 0
    return source_like(run, {**given, "threshold": threshold})


def select_with_sets(adata: AnnData, source: Source, sets: GeneSets, key: str) -> GivenSets:
    """Match the sets, and let their genes take part even if an earlier run's mask left them out."""
    selection = select(adata, source)
    given = given_sets(sets, key, selection)
    return replace(given, selection=selection.including(gene for genes in given.lists.values() for gene in genes))


def given_labels(sets: GeneSets, key: str) -> dict[str, str]:
    """Read the labels of the given sets, which only those of an AnnData have. Empty if there are none."""
    labels = Result(sets, key).labels if isinstance(sets, AnnData) else {}
    return labels if any(labels.values()) else {}


def score_lists(given: GivenSets, keys: Keys, labels: Mapping[str, str], n_jobs: int | None) -> Draft:
    """Fit the selected cells, and score the given sets in them."""
    selection = given.selection
    with fitting.fitted(selection, n_jobs, associating=False, n_sets=len(given.lists)) as fit:
        count_checks.review(fit)
        design.warn_of_nested(selection.adata, selection.source.batch_key, fit.rows)
        given.warn_of_low_coverage(fit.genes)
        return scored_draft(fit, given, keys, labels)


def scored_draft(fit: fitting.Fitted, given: GivenSets, keys: Keys, labels: Mapping[str, str]) -> Draft:
    """Score the given sets in fitted cells."""
    positions = given.positions(fit.genes)
    scores = activity_scores(fit.cells, fit.thresholds.alpha, positions, given.weights(fit.genes))
    scores[:, np.array([len(genes) == 0 for genes in positions])] = np.nan

    draft = Draft(fit, keys, sets=given.coverage(fit.genes), members=given.members(fit.genes))
    described = {"top_genes": top_genes_column(fit.selection, draft.ids, draft.members)}
    if labels:
        described["label"] = text(labels.get(name, "") for name in given.lists)
    draft.add(Additions(sets=described, entries={"unmatched": given.unmatched(fit.genes)}))
    draft.add_scores(scores, ids_are_given=True)
    return draft
