"""Replacing a result's sets. Only what is listed here outlasts that, so that nothing unknown can go stale."""

import copy as copying
from collections.abc import Mapping
from typing import Any

import pandas as pd
from anndata import AnnData

from lamb._adata.messages import listing
from lamb._adata.store import writing
from lamb._adata.store.additions import Additions, amended, slots_among
from lamb._adata.store.keys import WARNINGS
from lamb._adata.store.result import Result
from lamb._adata.store.tables import table
from lamb._core import logger

#: The entries that describe the run, and not its sets.
_OF_THE_RUN = ("format", "params", "genes", "depths", "batches", "fit", "left_out", "searches", "candidate_genes")
#: The stored options that later calls follow.
_OPTIONS = ("fit_usage", "annotate_sets")
#: The columns of `sets` and `members` that describe one set, whatever the others are.
SET_COLUMNS = (
    *("set", "size", "core_size", "association", "evidence", "round", "found_by", "status", "top_genes"),
    *("n_given", "n_matched", "coverage", "column", "label", "auto_label", "term", "term_pval_adj", "flags"),
)
MEMBER_COLUMNS = ("set", "gene", "core", "association", "z", "pval_adj", "given_weight")


def with_other_sets(result: Result, sets: pd.DataFrame, members: pd.DataFrame, entries: Mapping[str, Any]) -> Result:
    """Make the result of the same run with other sets, and with these `entries` about them. It is not stored yet."""
    kept = (*_OF_THE_RUN, *_OPTIONS, WARNINGS)
    record = {name: copying.deepcopy(result.entry(name)) for name in kept if name in result}
    tables = {"sets": table(dict(sets.items())), "members": table(dict(members.items()))}
    return result.with_record(record | tables | Additions(entries=entries).storable_entries())


def write_edited(old: Result, new: Result, additions: Additions, *, copy: bool) -> AnnData | None:
    """Store `new` with its additions in place of `old`, whole or not at all. Other slots of the sets are emptied."""
    slots, _ = amended(new, new.record, additions)
    from_usage = old.entry("from_usage") if "from_usage" in old else ()
    places = dict.fromkeys([*slots, *old.keys.slots_of_sets, *slots_among(from_usage)])

    record = slots["uns", old.key]
    removed = [name for name in old.record if name not in record and name != "from_usage"]
    removed += [
        f"{part}/{name}" for part in ("sets", "members") for name in old.entry(part) if name not in record[part]
    ]
    target = old.adata.copy() if copy else old.adata
    writing.replace_slots(target, list(places), slots)
    if removed:
        logger.info("Removed what was computed from the old sets: %s.", listing(removed, len(removed)))
    return target if copy else None
