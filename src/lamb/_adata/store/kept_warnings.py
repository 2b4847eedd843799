"""The table of the warnings that were given while a result was made."""

from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd

from lamb._adata.messages import current_call
from lamb._adata.store.keys import WARNINGS
from lamb._adata.store.result import Result
from lamb._adata.store.tables import table, text

#: `entry` is the part of the record that the call wrote, or "" if it wrote the whole result.
_COLUMNS = ("call", "entry", "message")


def of_new_result() -> pd.DataFrame:
    """Tabulate the running call's warnings."""
    return _table(_new_rows(""))


def of_amended_result(result: Result, written: Collection[str], present: Collection[str]) -> dict[str, Any]:
    """Add the running call's warnings to a result's, and drop those about entries that it has replaced or removed.

    The call has `written` some entries, and the record now has those that are `present`.
    """
    name = current_call().name
    # The entry that is named after the tool is the one that no other tool replaces.
    own_entry = next((entry for entry in written if entry.startswith(name)), next(iter(written), ""))
    new = _new_rows(own_entry)
    if WARNINGS not in result:
        # An empty table would claim that an older result's search gave no warning.
        return {WARNINGS: _table(new)} if new else {}
    kept = [
        (call, entry, message)
        for call, entry, message in result.table(WARNINGS)[list(_COLUMNS)].itertuples(index=False)
        if (call, entry) != (name, own_entry) and (not entry or (entry in present and entry not in written))
    ]
    return {WARNINGS: _table([*kept, *new])}


def _new_rows(entry: str) -> list[tuple[str, str, str]]:
    call = current_call()
    return [(call.name, entry, message) for message in call.warnings]


def _table(rows: Iterable[tuple[str, str, str]]) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows), columns=list(_COLUMNS), dtype=object)
    return table({name: text(frame[name]) for name in _COLUMNS})
