"""Sets as the rows of a file."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from lamb._adata.genesets.parsing import Weights, are_weighted
from lamb._adata.store.result import Result
from lamb._adata.store.tables import ranked_members, rises


def members_of_result(result: Result, core_only: bool, gene_symbols: str | None) -> pd.DataFrame:
    """Tabulate a result's members, best first. Genes of one set that share a symbol become one."""
    members = ranked_members(result.members).copy()
    members["gene"] = result.symbols(gene_symbols)(members["gene"])
    if core_only:
        members = members[members["core"]]
    return result.with_labels(members.drop_duplicates(["set", "gene"]))


def members_of_lists(sets: Mapping[str, Weights]) -> pd.DataFrame:
    """Tabulate gene lists."""
    rows = [(name, gene, weight) for name, weights in sets.items() for gene, weight in weights.items()]
    members = pd.DataFrame(rows, columns=["set", "gene", "given_weight"])
    return members if are_weighted(sets) else members.drop(columns="given_weight")


def without_weights(members: pd.DataFrame, labels: Mapping[str, str]) -> tuple[pd.DataFrame, dict[str, str]]:
    """Make plain lists. A set with down genes becomes two, "_UP" and "_DN", as in MSigDB."""
    is_up = rises(members)
    signed = set(members["set"][~is_up])
    suffixes = np.where(members["set"].isin(signed), np.where(is_up, "_UP", "_DN"), "")
    names = [name + suffix for name, suffix in zip(members["set"], suffixes.tolist(), strict=True)]
    split_labels = {}
    for name, label in labels.items():
        for part in (f"{name}_UP", f"{name}_DN") if name in signed else (name,):
            if part in split_labels:
                raise ValueError(f"Without weights, two sets would be called {part!r}. Rename one of them.")
            split_labels[part] = label
    return members.assign(set=names).drop(columns="given_weight", errors="ignore"), split_labels


def gmt_rows(members: pd.DataFrame, labels: Mapping[str, str]) -> Iterator[list[object]]:
    """Lay out a line per set. A weight follows its gene after a comma, as in Enrichr's files."""
    genes: dict[str, list[str]] = {name: [] for name in labels}
    cells = members["gene"].tolist()
    if "given_weight" in members:
        weights = (np.format_float_positional(weight, trim="0") for weight in members["given_weight"])
        cells = [f"{gene},{weight}" for gene, weight in zip(cells, weights, strict=True)]
    for name, cell in zip(members["set"].tolist(), cells, strict=True):
        genes[name].append(cell)
    # Some readers skip an empty description, and would lose the first gene.
    return ([name, label or "na", *genes[name]] for name, label in labels.items())


def table_rows(members: pd.DataFrame, labels: Mapping[str, str]) -> Iterator[list[object]]:
    """Lay out a header and a row per set and gene. A set without genes keeps its place with a row of its own."""
    rows = pd.DataFrame({"set": list(labels)}, dtype=object).merge(members.astype(object), how="left", on="set")
    yield list(rows.columns)
    yield from rows.to_numpy().tolist()
