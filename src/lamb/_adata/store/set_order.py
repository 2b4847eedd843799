"""Which column belongs to which set, in results of versions 0.1 and 0.2, which did not record it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lamb._adata.store import remedies
from lamb._adata.store.keys import set_names
from lamb._adata.store.tables import gene_lists, rises, text
from lamb._core.arrays import set_matrix


def infer(
    key: str,
    sets: pd.DataFrame,
    members: pd.DataFrame,
    score_columns: Sequence[str] | None,
    model: Mapping[str, Any] | None,
    length: int,
) -> list[str]:
    """List the ids along an axis of sets, which has the order that `sets` had when the array was written.

    That is the order in which the sets were made or, if the table was changed before a refit, perhaps its present one.
    The usage `model`, if the array came from one, decides between the two: it has the genes of each column.
    """
    ids = list(sets["set"])
    candidates = list(_original_orders(sets, members, score_columns, length))
    if model or not ids:
        candidates.append(ids)
    for order in candidates:
        if len(order) == length and (not model or _agrees_with_model(order, ids, members, model)):
            return order
    raise ValueError(
        f"The sets of adata.uns[{key!r}] no longer match its stored columns. An earlier version of lamb wrote this "
        "result, without saying which column belongs to which set, and the table of sets was changed since. Restore "
        f"the table, or compute new usages with {remedies.call_for('fit_usage(adata)', key)}, or new scores with "
        f"{remedies.call_for('score_sets(adata, adata)', key)}."
    )


def _original_orders(
    sets: pd.DataFrame, members: pd.DataFrame, score_columns: Sequence[str] | None, length: int
) -> Iterator[list[str]]:
    """Yield the order in which the sets were made, from whatever still shows it."""
    ids = list(sets["set"])
    if score_columns is not None:
        id_of_column = dict(zip(sets.get("column", ids), ids, strict=True))
        yield [id_of_column.get(name, name) for name in score_columns]
    elif "round" in sets:  # A search numbers its sets.
        yield set_names(length)
    else:
        with_members = list(members["set"].unique())
        if with_members == list(sets["set"][sets["set"].isin(with_members)]):
            yield ids


def _agrees_with_model(order: list[str], ids: list[str], members: pd.DataFrame, model: Mapping[str, Any]) -> bool:
    """Tell whether each set's own column of the model holds as many of its genes as any column does."""
    own_column = pd.Index(order, dtype=object).get_indexer(pd.Index(ids, dtype=object))
    if (own_column < 0).any() or np.shape(model["gains"])[1] - 1 != len(order):
        return False
    genes = pd.Index(text(model["genes"]))
    weighted = rises(members) & (np.asarray(members.get("weight", 1)) > 0) & members["gene"].isin(genes)
    positions = [genes.get_indexer(pd.Index(names)) for names in gene_lists(ids, members[weighted]).values()]
    column = np.asarray(model["weight_set"])
    of_a_set = column >= 0
    entries = (np.asarray(model["weight_gene"])[of_a_set], column[of_a_set])
    in_column = sparse.csr_array((np.ones(of_a_set.sum()), entries), (len(genes), len(order)))
    shared = (set_matrix(positions, len(genes)) @ in_column).toarray()
    return bool((shared[np.arange(len(ids)), own_column] == shared.max(axis=1)).all())
