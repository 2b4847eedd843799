"""Adding to a stored result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.store import kept_warnings, writing
from lamb._adata.store.keys import MODEL_COLUMNS, PER_CELL, SET_ORDER, USAGE_COLUMNS, USAGE_ID
from lamb._adata.store.result import Result
from lamb._adata.store.tables import table, text

#: The attributes of an AnnData, other than `uns`, that additions go to.
_SLOTS = ("obsm", "obs")


@dataclass(frozen=True, kw_only=True)
class Additions:
    """What a tool adds to a result. Rows and columns are in the order of the result's `sets` and `members`."""

    #: Columns for the two tables.
    sets: Mapping[str, Any] = field(default_factory=dict)
    members: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: Arrays of all cells × sets, by their kind in `PER_CELL`.
    per_cell: Mapping[str, np.ndarray | pd.DataFrame] = field(default_factory=dict)
    #: Columns for `obs`, by their names after the key.
    obs: Mapping[str, Any] = field(default_factory=dict)
    #: Entries for the record.
    entries: Mapping[str, Any] = field(default_factory=dict)
    #: For each of those entries that has an axis of sets, the ids along it.
    set_order: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def with_sets(self, **columns: Any) -> Self:
        """Add more columns for `sets`."""
        return replace(self, sets={**self.sets, **columns})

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
    slots, emptied = amended(result, target.uns[result.key], additions, from_usage=from_usage)
    writing.replace_slots(target, list(dict.fromkeys([*slots, *emptied])), slots)
    return target if copy else None


def amended(
    result: Result, stored: Mapping[str, Any], additions: Additions, *, from_usage: bool = False
) -> tuple[writing.Slots, list[tuple[str, str]]]:
    """Lay out the slots that additions fill in a result, whose record is `stored`, and list those that they outdate."""
    record = dict(stored)  # A new dict, because a view's nested dicts are its parent's.
    members = result.table("members")
    # `from_usage` lists paths such as "sets/moran", whose first part is one of these places.
    places: dict[str, dict[str, Any]] = {
        "sets": dict(result.sets.items()),
        "members": dict(members.items()),
        "obsm": {},
        "obs": {},
        "uns": record,
    }
    present = members["set"].isin(result.ids).to_numpy()
    added = {
        "sets": additions.sets,
        "members": {name: writing.spread(values, present) for name, values in additions.members.items()},
        "obsm": {result.keys.per_cell(kind): values for kind, values in additions.per_cell.items()},
        "obs": {result.keys.obs(name): values for name, values in additions.obs.items()},
        "uns": additions.storable_entries(),
    }

    dependent = set(result.entry("from_usage")) if "from_usage" in result else set()
    paths = {f"{place}/{name}" for place, values in added.items() for name in values}
    outdated = dependent | _paths_of_usages(result) if "usage" in additions.per_cell else set()
    for path in outdated - paths:
        place, _, name = path.partition("/")
        places[place].pop(name, None)
    for place, values in added.items():
        places[place].update(values)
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
    record |= kept_warnings.of_amended_result(result, additions.entries, record)

    slots: writing.Slots = {(place, name): values for place in _SLOTS for name, values in places[place].items()}
    slots["uns", result.key] = record
    return slots, slots_among(outdated)


def slots_among(paths: Iterable[str]) -> list[tuple[str, str]]:
    """Pick the paths that lead outside of the record, as (attribute, key)."""
    split = (path.partition("/") for path in sorted(paths))
    return [(place, name) for place, _, name in split if place in _SLOTS]


def _paths_of_usages(result: Result) -> set[str]:
    """List what a fit of usages may write beside them, so that none of it outlasts the next."""
    of_sets = {f"sets/{name}" for name in MODEL_COLUMNS}
    of_cells = {f"obs/{result.keys.obs(name)}" for name in USAGE_COLUMNS}
    return of_sets | of_cells | {f"uns/{USAGE_ID}"}


def _path_of(result: Result, name: str) -> str:
    return f"obsm/{result.keys.per_cell(name)}" if name in PER_CELL else f"uns/{name}"


def _storable(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return table(dict(value.items()))
    if isinstance(value, dict):
        return {name: _storable(item) for name, item in value.items()}
    return value
