"""Calling cells with the cuts of a stored model, for `lamb.tl.call_cells`."""

import numpy as np
import pandas as pd

from lamb._adata.messages import listing, warn
from lamb._adata.steps.usage_model import NamedModel
from lamb._adata.store import remedies
from lamb._adata.store.additions import Additions
from lamb._adata.store.keys import TOP
from lamb._adata.store.result import Result
from lamb._adata.store.tables import text
from lamb._core import logger
from lamb._core.stats.calls import GRADIENT, NO_SIGNAL, Cuts, top_sets


def call(result: Result) -> Additions:
    """Lay out each set's cut and states, and each cell's top set. The calls follow from the cuts when they are read."""
    usage = result.values("usage")
    cuts = _cuts_of(result)
    top = pd.Categorical.from_codes(top_sets(usage.table.to_numpy(), cuts), pd.Index(result.ids, dtype=object))
    _report(result, np.where(usage.set_has_values, cuts.states, ""))
    return Additions(
        sets={"states": text(cuts.states), "cut": cuts.cut},
        obs={TOP: top.remove_unused_categories()},
        entries={"call_cells": {"n_cells": len(usage.rows)}},
    )


def _cuts_of(result: Result) -> Cuts:
    if not result.ids:
        return Cuts(*np.empty((len(Cuts._fields), 0)))
    model = NamedModel.read(result)
    if model.cuts is not None:
        return Cuts(*(values[model.columns(result.ids)] for values in model.cuts))
    problem = f"The usages of adata.uns[{result.key!r}] come from an earlier version of lamb, which learnt no cuts"
    if "weight_matched" in result.sets:
        refit = remedies.call_for("fit_usage(reference)", result.key)
        transfer = remedies.call_for("fit_usage(adata, sets=reference)", result.key)
        raise KeyError(f"{problem}. Run {refit}, and then {transfer} again.")
    raise remedies.run_first(problem, "fit_usage(adata)", result.key)


def _report(result: Result, states: np.ndarray) -> None:
    ids = np.array(result.ids, object)
    if gradients := list(ids[states == GRADIENT]):
        logger.info(
            "%d of %d sets are gradients, with no two states: %s. Their calls mark the high end.",
            len(gradients),
            len(ids),
            listing(gradients),
        )
    silent = list(ids[states == NO_SIGNAL])
    if silent and "searches" in result and "fit_usage" not in result:
        # The search has shown that these genes vary together here, so there is nothing to check.
        logger.info("No cell is on for %s: the genes go together, but too weakly to tell in one cell.", listing(silent))
    elif silent:
        warn(
            f"No cell is on for {listing(silent)}: the genes do not vary together in the cells that the usages were "
            "learnt from. Such a program is absent from all of them, equally active in all, too weak to tell in one "
            "cell, or has under two usable genes. If its genes are detected in nearly every cell, fit the usages with "
            "threshold='auto'."
        )
