"""The tables of `rank_sets_groups` and `associate_sets`, of which a result can hold several."""

from typing import Any

import pandas as pd
from anndata import AnnData

from lamb._adata.input import options
from lamb._adata.lazy import in_memory
from lamb._adata.messages import listing
from lamb._adata.store import remedies, tables
from lamb._adata.store.additions import Additions, amend
from lamb._adata.store.keys import folded, is_result, nameable, portable
from lamb._adata.store.result import Result

GROUPS = "rank_sets_groups"
TRAITS = "associate_sets"


def is_comparison(entry: str) -> bool:
    """Tell whether an entry of a record is a comparison, under its tool's name or with a `key_added`."""
    return entry.startswith((GROUPS, TRAITS))


def entry_name(tool: str, key_added: str | None) -> str:
    """Name a comparison's entry in the record. The tool's name comes first, so that it can replace no other entry."""
    if key_added is None:
        return tool
    if not isinstance(key_added, str) or not key_added:
        raise TypeError(f"`key_added` must be a name, such as 'by_type', or None, not {key_added!r}.")
    return f"{tool}_{key_added}"


def new_entry(result: Result, tool: str, key_added: str | None) -> str:
    """Name the entry that a tool is about to write, and refuse a name that could not be saved."""
    entry = entry_name(tool, key_added)
    differs_only_in_case = any(name != entry and folded(name) == folded(entry) for name in result.adata.uns[result.key])
    if portable(entry) != entry or not nameable(entry) or differs_only_in_case:
        raise ValueError(
            f"`key_added` {key_added!r} could not be saved to a file. Use a short, plain name, without slashes, that "
            "differs from the stored ones by more than its case."
        )
    return entry


def store(result: Result, entry: str, params: dict[str, Any], table: pd.DataFrame) -> None:
    """Add a comparison to a result. One that rests on the usages is removed when they are refitted."""
    additions = Additions(entries={entry: {"params": params, "table": table}})
    amend(result, additions, from_usage=params["values"] != "scores")


def load_groups(adata: AnnData, key: str, key_added: str | None) -> tuple[Result, dict[str, Any], pd.DataFrame]:
    """Open a result, and read one comparison of groups from it: its options, and its rows for the present sets."""
    options.check_adata(adata)
    if key_added is None and not is_result(adata.uns.get(key)):
        # In scanpy, `key` names a comparison. That is accepted too, where it can only mean one.
        holders = [name for name, record in adata.uns.items() if is_result(record) and f"{GROUPS}_{key}" in record]
        if len(holders) == 1:
            return load_groups(adata, holders[0], key)
    result = Result(adata, key)
    entry = entry_name(GROUPS, key_added)
    if entry not in result:
        raise _missing(result, key_added)
    return result, *load(result, entry)


def entries(result: Result) -> list[str]:
    """Name the comparisons that a result holds."""
    return sorted(filter(is_comparison, result.record))


def params_of(result: Result, entry: str) -> dict[str, Any]:
    """Read a comparison's options."""
    return in_memory(dict(result.record[entry]["params"]))


def load(result: Result, entry: str) -> tuple[dict[str, Any], pd.DataFrame]:
    """Read a comparison's options, and its rows for the present sets."""
    stored = result.entry(entry)
    # Version 0.2 stored neither of these two columns.
    columns = dict(stored["table"].items())
    for name in ("within", "test"):
        columns.setdefault(name, tables.text([""] * len(stored["table"])))
    return params_of(result, entry), result.of_present_sets(tables.table(columns))


def _missing(result: Result, key_added: str | None) -> KeyError:
    stored = [name for name in entries(result) if name.startswith(GROUPS)]
    choices = [listing([name.removeprefix(f"{GROUPS}_")]) if name != GROUPS else "None" for name in stored]
    problem = f"adata.uns[{result.key!r}] holds no comparison of groups"
    if choices:
        return KeyError(f"{problem} with key_added={key_added!r}. Set `key_added` to {' or '.join(choices)}.")
    option = "" if key_added is None else f", key_added={key_added!r}"
    return remedies.run_first(problem, f"{GROUPS}(adata, groupby{option})", result.key)
