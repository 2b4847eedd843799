"""Which sets an edit leaves, and the stored tables that describe them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lamb._adata.messages import listing
from lamb._adata.store.choosing import SetChoice, chosen_sets
from lamb._adata.store.editing import MEMBER_COLUMNS, SET_COLUMNS, with_other_sets
from lamb._adata.store.result import Result
from lamb._adata.store.tables import gene_lists, rises, text
from lamb._core.search.overlap import effective_number

#: The new sets in their order: each id, with the old sets that it consists of.
Plan = dict[str, list[str]]
Merge = Iterable[SetChoice]


def plan_edit(result: Result, keep: SetChoice | None, drop: SetChoice | None, merge: Merge | None) -> Plan:
    """Check the options of `lamb.tl.edit_sets` against each other."""
    if not result.ids:
        raise ValueError(f"adata.uns[{result.key!r}] has no sets to edit.")
    if keep is None and drop is None and merge is None:
        raise ValueError("There is nothing to edit. Give `keep`, `drop` or `merge`.")
    groups = [] if merge is None else _merged_groups(result, merge)
    group_of = {name: [name] for name in result.ids} | {name: group for group in groups for name in group}
    merged = [name for group in groups for name in group]
    dropped = [] if drop is None else chosen_sets(result, drop, "drop")
    kept = [] if keep is None else chosen_sets(result, keep, "keep")
    if conflicting := [name for name in dropped if name in merged or name in kept]:
        raise ValueError(f"`drop` names {listing(conflicting)}, and so does `keep` or `merge`. Name each set in one.")

    if keep is None:
        kept = [name for name in result.ids if name not in dropped and name == group_of[name][0]]
    plan = {group_of[name][0]: group_of[name] for name in kept}
    if lost := [group[0] for group in groups if group[0] not in plan]:
        raise ValueError(f"`keep` leaves out the merged set {listing(lost)}. Add it to `keep`, or do not merge it.")
    if not plan:
        raise ValueError("No set would be left. Keep at least one.")
    return plan


def _merged_groups(result: Result, merge: Merge) -> list[list[str]]:
    if isinstance(merge, Mapping) or not isinstance(merge, Iterable):
        raise TypeError(f"`merge` must be a list of sets, or a list of such lists, not a {type(merge).__name__}.")
    entries: list[Any] = [merge] if isinstance(merge, str) else list(merge)
    is_one_group = entries and all(isinstance(entry, str) or not isinstance(entry, Iterable) for entry in entries)
    if is_one_group:
        entries = [entries]
    groups = [list(dict.fromkeys(chosen_sets(result, entry, "merge"))) for entry in entries]
    if any(len(group) < 2 for group in groups):
        raise ValueError("`merge` needs at least two sets in each group, as in merge=[['set_1', 'set_4']].")
    merged = pd.Index([name for group in groups for name in group])
    if repeated := list(merged[merged.duplicated()]):
        raise ValueError(f"`merge` has {listing(repeated)} in several groups. Join those groups into one.")
    return groups


def edited_result(result: Result, plan: Plan, known_genes: pd.Index) -> Result:
    """Make the result with the planned sets, as far as that needs no counts. `known_genes` are those of the data."""
    members = _members(result, plan)
    entries = _entries(result, plan, members)
    sets = result.sets[[name for name in result.sets if name in SET_COLUMNS]]
    rows = sets.set_index("set", drop=False).loc[list(plan)].to_dict("records")
    for row in rows:
        if len(plan[row["set"]]) > 1:
            own = members[members["set"] == row["set"]]
            row |= _merged_row(row, own, entries.get("unmatched"), known_genes)
    edited = pd.DataFrame(rows, columns=sets.columns)
    if any(len(parts) > 1 for parts in plan.values()):
        # A merged set without flags would look checked.
        edited = edited.drop(columns="flags", errors="ignore")
        entries.pop("flag_evidence", None)
    return with_other_sets(result, edited, members, entries)


def under_new_ids(table: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """Move each row to the set that its own became, in the new order. The rows of dropped sets go."""
    new_id = {old: new for new, parts in plan.items() for old in parts}
    moved = table[table["set"].isin(new_id)]
    moved = moved.assign(set=text(new_id[name] for name in moved["set"]))
    position = pd.Index(list(plan)).get_indexer(pd.Index(moved["set"]))
    return moved.iloc[np.argsort(position, kind="stable")].reset_index(drop=True)


def _members(result: Result, plan: Plan) -> pd.DataFrame:
    members = under_new_ids(result.members[[name for name in result.members if name in MEMBER_COLUMNS]], plan)
    parts = dict(list(members.groupby("set", sort=False)))
    joined = [own if len(plan[str(name)]) == 1 else _united(own) for name, own in parts.items()]
    return pd.concat(joined, ignore_index=True) if joined else members


def _united(members: pd.DataFrame) -> pd.DataFrame:
    """Keep one row for each gene of merged sets: that of a core, and then the strongest."""
    directions = pd.Series(rises(members), members.index).groupby(members["gene"]).nunique()
    if opposed := list(directions.index[directions > 1]):
        raise ValueError(f"{listing(opposed)} go up in one of the sets to merge, and down in another. Keep them apart.")
    strength = members.get("association", members.get("given_weight", members["core"])).astype(float).abs()
    order = np.lexsort([-strength.to_numpy(), ~members["core"].to_numpy(bool)])
    return members.iloc[order].drop_duplicates("gene")


def _merged_row(
    first: Mapping[Any, Any], members: pd.DataFrame, unmatched: pd.DataFrame | None, known_genes: pd.Index
) -> dict[str, Any]:
    """Describe a merged set in those columns that the `first` of its parts has."""
    unused = pd.Index([] if unmatched is None else unmatched["gene"][unmatched["set"] == first["set"]])
    size = len(members)
    described = {
        "size": size,
        "core_size": int(members["core"].sum()),
        "n_given": size + len(unused),
        "n_matched": size + int(unused.isin(known_genes).sum()),
        "coverage": size / max(size + len(unused), 1),
        "status": "merged",
        # No search has judged these genes as one set.
        "association": np.nan,
        "evidence": np.nan,
        "term": "",
        "term_pval_adj": np.nan,
    }
    return {name: value for name, value in described.items() if name in first}


def _entries(result: Result, plan: Plan, members: pd.DataFrame) -> dict[str, Any]:
    """Update the entries that name sets."""
    entries: dict[str, Any] = {}
    unchanged = {name: parts for name, parts in plan.items() if len(parts) == 1}
    for name in ("terms", "flag_evidence"):
        if name in result:
            entries[name] = under_new_ids(result.table(name), unchanged)
    if "unmatched" in result:
        entries["unmatched"] = under_new_ids(result.table("unmatched"), plan).drop_duplicates(["set", "gene"])
    if "candidates" in result:
        candidates = result.table("candidates")
        new_id = {old: new for new, parts in plan.items() for old in parts}
        entries["candidates"] = candidates.assign(set=text(new_id.get(name, "") for name in candidates["set"]))
    if "effective_number" in result:
        genes = pd.Index(members["gene"].unique())
        lists = gene_lists(list(plan), members).values()
        entries["effective_number"] = effective_number([genes.get_indexer(pd.Index(own)) for own in lists if own])
    return entries
