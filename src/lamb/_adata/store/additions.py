"""Adding to a stored result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.store import writing
from lamb._adata.store.keys import PER_CELL, SET_ORDER
from lamb._adata.store.result import Result
from lamb._adata.store.tables import table, text


@dataclass(frozen=True, kw_only=True)
class Additions:
    """What a tool adds to a result. Rows and columns are in the order of the result's `sets` and `members`."""

    #: Columns for the two tables.
    sets: Mapping[str, Any] = field(default_factory=dict)
    members: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: Arrays of all cells × sets, by their kind in `PER_CELL`.
    per_cell: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: Entries for the record.
    entries: Mapping[str, Any] = field(default_factory=dict)
    #: For each of those entries that has an axis of sets, the ids along it.
    set_order: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def orders(self, ids: Sequence[str]) -> dict[str, np.ndarray]:
        """List the ids along each new array, for a result with these sets."""
        orders = {**dict.fromkeys(self.per_cell, ids), **self.set_order}
        return {name: text(order) for name, order in orders.items()}

    def storable_entries(self) -> dict[str, Any]:
        return {name: _storable(value) for name, value in self.entries.items()}


def amend(result: Result, additions: Additions, *, from_usage: bool = False, copy: bool = False) -> AnnData | None:
    """Add to a result, whole or not at all, in its AnnData or in a copy that is returned.

    With `from_usage`, the additions are removed again when the usages are next replaced.
    """
    target = result.adata.copy() if copy else result.adata
    record = dict(target.uns[result.key])  # A new dict, because a view's nested dicts are its parent's.
    members = result.table("members")
    # `from_usage` lists paths such as "sets/moran", whose first part is one of these places.
    places: dict[str, dict[str, Any]] = {
        "sets": dict(result.sets.items()),
        "members": dict(members.items()),
        "obsm": {},
        "uns": record,
    }
    present = members["set"].isin(result.ids).to_numpy()
    added = {
        "sets": additions.sets,
        "members": {name: writing.spread(values, present) for name, values in additions.members.items()},
        "obsm": {result.keys.per_cell(kind): values for kind, values in additions.per_cell.items()},
        "uns": additions.storable_entries(),
    }

    dependent = set(result.entry("from_usage")) if "from_usage" in result else set()
    outdated = dependent if "usage" in additions.per_cell else set()
    for path in outdated:
        place, _, name = path.partition("/")
        places[place].pop(name, None)
    for place, values in added.items():
        places[place].update(values)
    paths = {f"{place}/{name}" for place, values in added.items() for name in values}
    dependent = dependent - outdated - paths
    if from_usage:
        dependent |= paths

    record["sets"] = table(places["sets"])
    record["members"] = table(places["members"])
    record.pop("from_usage", None)
    if dependent:
        record["from_usage"] = text(sorted(dependent))
    orders = {name: text(ids) for name, ids in result.mapping(SET_ORDER).items()}
    kept = {name: ids for name, ids in orders.items() if _path_of(result, name) not in outdated}
    record[SET_ORDER] = kept | additions.orders(result.ids)

    slots: writing.Slots = {("obsm", name): values for name, values in places["obsm"].items()}
    slots["uns", result.key] = record
    emptied = [("obsm", path.removeprefix("obsm/")) for path in outdated if path.startswith("obsm/")]
    writing.replace_slots(target, [*emptied, *slots], slots)
    return target if copy else None


def _path_of(result: Result, name: str) -> str:
    return f"obsm/{result.keys.per_cell(name)}" if name in PER_CELL else f"uns/{name}"


def _storable(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return table(dict(value.items()))
    if isinstance(value, dict):
        return {name: _storable(item) for name, item in value.items()}
    return value
