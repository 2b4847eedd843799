"""Reading which of a result's sets the user means."""

from collections.abc import Iterable

import numpy as np

from lamb._adata.messages import unknown
from lamb._adata.store.result import Result

SetChoice = str | int | Iterable[str | int]


def chosen_sets(result: Result, choice: SetChoice, option: str) -> list[str]:
    """Look each entry up as a number, an id, a label, which several sets may share, or "all"."""
    ids = result.ids
    labels = result.labels
    entries = list(choice) if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]
    chosen = []
    for given in entries:
        if isinstance(given, bool) or not isinstance(given, str | int | np.integer):
            raise TypeError(f"`{option}` takes the names, labels or numbers of stored sets, not {given!r}.")
        if not isinstance(given, str) and 0 <= given < len(ids):
            chosen.append(ids[given])
        elif given in labels:
            chosen.append(str(given))
        elif labelled := [name for name in ids if given and labels[name] == given]:
            chosen += labelled
        elif given == "all":
            chosen += ids
        else:
            raise unknown("set", given, [*ids, *filter(None, labels.values())], f"adata.uns[{result.key!r}]")
    return chosen
