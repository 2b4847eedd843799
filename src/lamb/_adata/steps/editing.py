"""Measuring edited sets in the cells, for `lamb.tl.edit_sets`."""

from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.input import fitting
from lamb._adata.input.fitting import Fitted
from lamb._adata.messages import listing, warn
from lamb._adata.steps.annotating import refreshed_labels
from lamb._adata.steps.cuts import support_of_stored, with_cuts
from lamb._adata.steps.edited_tables import Plan, edited_result, under_new_ids
from lamb._adata.steps.refitting import ARRAYS_PER_SET, selection_for_usages
from lamb._adata.steps.set_columns import parent_column, top_genes_column
from lamb._adata.steps.spectra import stored_spectra
from lamb._adata.steps.usages import UsageFitter
from lamb._adata.store.additions import Additions
from lamb._adata.store.draft import with_column_names
from lamb._adata.store.editing import write_edited
from lamb._adata.store.keys import MODEL
from lamb._adata.store.result import Result
from lamb._adata.store.tables import text
from lamb._core.model.scores import activity_scores


def edit(result: Result, plan: Plan, n_jobs: int | None, copy: bool) -> AnnData | None:
    """Replace a result's sets by the planned ones, and renew their scores, parents, usages and labels."""
    scores = result.values("scores").table[list(plan)].to_numpy(copy=True)
    selection = selection_for_usages(result, {})
    new = edited_result(result, plan, selection.counts.genes)
    if lost := list(dict.fromkeys(new.members["gene"][~new.members["gene"].isin(selection.counts.genes)])):
        raise ValueError(
            f"{len(lost):,} of the sets' genes, such as {listing(lost[:3])}, are no longer in the data. Edit the "
            "AnnData from before it was subset."
        )
    spectra = stored_spectra(result)
    if spectra is not None:
        spectra = under_new_ids(spectra, plan)
    n_arrays = ARRAYS_PER_SET * len(plan)

    with fitting.fitted(selection, n_jobs, n_sets=n_arrays) as fit:
        for column, (name, parts) in enumerate(plan.items()):
            if len(parts) > 1:
                scores[:, column] = _score(fit, new.members[new.members["set"] == name])
        described = {"top_genes": top_genes_column(selection, new.ids, new.members)}
        if "parent" in result.sets:
            described["parent"] = (
                parent_column(fit, new.ids, new.members) if spectra is None else text([""] * len(plan))
            )
        supported = support_of_stored(fit, new, spectra) if MODEL in result else np.empty(0)

    found = Additions()
    if MODEL in result:
        # A refit may have had options of its own.
        selection = selection_for_usages(result, _options_of_refit(result))
        with fitting.loaded(selection, n_jobs, n_sets=n_arrays) as cells:
            fitter = UsageFitter(selection, cells, np.flatnonzero(selection.cell_mask))
            arguments = (new.ids, new.members)
            found = with_cuts(
                fitter.learn(*arguments) if spectra is None else fitter.fix(*arguments, spectra), supported
            )
    if "weight_matched" in result.sets:
        warn(
            "The usages were a reference's, and are now fitted to these cells, on another scale. To keep a common "
            "scale, edit the reference and run lamb.tl.fit_usage(adata, sets=reference) again."
        )

    labels = refreshed_labels(new, new.members.assign(**found.members))
    named_scores = with_column_names(scores, result.adata.obs_names, list(new.sets.get("column", new.ids)))
    found = replace(
        found, sets={**described, **found.sets, **labels}, per_cell={**found.per_cell, "scores": named_scores}
    )
    return write_edited(result, new, found, copy=copy)


def _options_of_refit(result: Result) -> dict[str, object]:
    stored = result.mapping("fit_usage")
    # A file need not keep the options that were None.
    return {"layer": None, "batch_key": None, **stored} if stored else {}


def _score(fit: Fitted, members: pd.DataFrame) -> np.ndarray:
    """Score one set in all cells."""
    scores = np.full(fit.selection.adata.n_obs, np.nan, np.float32)
    members = members[members["gene"].isin(fit.genes)]
    if len(members):
        genes = fit.genes.get_indexer(pd.Index(members["gene"]))
        weights = np.asarray(members.get("given_weight", np.ones(len(members))), np.float64)
        scores[fit.rows] = activity_scores(fit.cells, fit.thresholds.alpha, [genes], [weights])[:, 0]
    return scores
