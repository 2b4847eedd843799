"""What the tools and plots for recurrence, hierarchy and traits read, or the call that adds it."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.input.columns import column
from lamb._adata.lazy import in_memory
from lamb._adata.messages import listing
from lamb._adata.store import reading
from lamb._adata.store.tables import text


def rising_genes(adata: AnnData, key: str, core_only: bool = False) -> dict[str, list[str]]:
    """List each set's genes, best first, without those that a signed set was given as falling."""
    lists, members = reading.gene_lists(adata, key, core_only), reading.stored_table(adata, key, "members")
    if "given_weight" not in members:
        return lists
    falling = set(members.loc[members["given_weight"] < 0, ["set", "gene"]].itertuples(index=False, name=None))
    return {name: [gene for gene in genes if (name, gene) not in falling] for name, genes in lists.items()}


def trait(adata: AnnData, name: str, option: str) -> np.ndarray:
    """Read a numeric column of `obs`, with NaN where it has no value."""
    values = column(adata.obs, name, option=option)
    if isinstance(values.dtype, pd.CategoricalDtype) or not pd.api.types.is_numeric_dtype(values):
        raise TypeError(
            f"`{option}` column {name!r} holds labels, not numbers. If they stand for numbers, convert them with "
            "`.astype(float)`. To compare groups, use lamb.tl.rank_sets_groups or lamb.pl.activity."
        )
    return values.to_numpy(np.float64, na_value=np.nan)


def recurrence(adata: AnnData, key: str, value: str) -> pd.DataFrame:
    """Lay out one column of the stored recurrence as sets × samples."""
    table = in_memory(_recurrence_entry(adata, key)["table"])
    sets, samples = (pd.Index(pd.unique(text(table[name])), name=name) for name in ("set", "sample"))
    values = text(table[value]) if value == "status" else table[value].to_numpy()
    return pd.DataFrame(values.reshape(len(sets), len(samples)), index=sets, columns=samples, copy=True)


def recurrence_sample_key(adata: AnnData, key: str) -> str:
    """Name the column whose samples the stored recurrence is about."""
    return str(_recurrence_entry(adata, key)["params"]["sample_key"])


def tree(adata: AnnData, key: str) -> nx.DiGraph:
    """Build the forest of sets, with an edge from each parent to its child, and each set's ``explained``."""
    sets = reading.stored_table(adata, key, "sets")
    if len(sets) and (absent := [name for name in ("parent", "explained") if name not in sets]):
        raise _missing(f"The sets have no {listing(absent)}", "fit_usage(adata", key)
    forest = nx.DiGraph()
    if len(sets):
        forest.add_nodes_from((s, {"explained": e}) for s, e in zip(sets["set"], sets["explained"], strict=True))
        forest.add_edges_from((p, s) for p, s in zip(text(sets["parent"]), sets["set"], strict=True) if p in forest)
    if cycle := next(nx.simple_cycles(forest), None):
        raise ValueError(f"The column 'parent' runs in a circle through {listing(cycle)}. Set one of them to ''.")
    return forest


def _recurrence_entry(adata: AnnData, key: str) -> Mapping[str, Any]:
    record = reading.record(adata, key)
    if "recurrence" not in record:
        raise _missing("No recurrence is stored", "set_recurrence(adata, sample_key", key)
    return record["recurrence"]


def _missing(problem: str, call: str, key: str) -> KeyError:
    return KeyError(f"{problem} in adata.uns[{key!r}]. Run lamb.tl.{call}{f', key={key!r}' * (key != 'lamb')}) first.")
