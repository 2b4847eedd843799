"""Results as tables that both anndata stacks can save."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lamb._adata.input.symbols import Symbols
from lamb._adata.store.keys import set_names
from lamb._core.search.results import Candidate, FoundSet

_TOP_GENES = 10


def table(columns: Mapping[str, Any]) -> pd.DataFrame:
    """Build a DataFrame whose text has the object type: pandas 3's own cannot be saved again by anndata 0.12."""
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    return pd.DataFrame(
        {
            name: pd.Series(text(a), dtype=object) if a.dtype.kind in "OUT" else pd.Series(a)
            for name, a in arrays.items()
        }
    )


def text(values: Any) -> np.ndarray:
    """Make a text column that can be saved, also from no values. A missing value becomes ""."""
    values = list(values)
    is_plain = set(map(type, values)) <= {str} and (joined := "".join(values)).isascii() and "\0" not in joined
    return np.array(values if is_plain else list(map(_savable, values)), dtype=object)


def _savable(value: object) -> str:
    if not isinstance(value, str) and pd.isna(value) is True:
        return ""
    # HDF5 holds neither NUL nor half of a surrogate pair.
    return str(value).replace("\0", "\\x00").encode(errors="backslashreplace").decode()


def insert_labels(frame: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    """Copy a table, with a column ``label`` after its column ``set`` if any set has one."""
    frame = frame.copy()
    if any(labels.values()) and "label" not in frame:
        frame.insert(list(frame).index("set") + 1, "label", [labels.get(name, "") for name in frame["set"]])
    return frame


def ranked_members(members: pd.DataFrame) -> pd.DataFrame:
    """Order members by falling weight, if they have any, and otherwise as they are. The sets are then mixed."""
    if "weight" not in members:
        return members
    return members.iloc[np.argsort(-members["weight"].to_numpy(np.float64), kind="stable")]


def rises(members: pd.DataFrame) -> np.ndarray:
    """Tell which members go up with their set: all but the down genes of a signed list."""
    if "given_weight" not in members:
        return np.ones(len(members), bool)
    return members["given_weight"].to_numpy() > 0


def gene_lists(ids: Sequence[str], members: pd.DataFrame) -> dict[str, list[str]]:
    """List each set's genes in the order of `ranked_members`."""
    lists: dict[str, list[str]] = {name: [] for name in ids}
    ranked = ranked_members(members)
    for name, gene in zip(ranked["set"].tolist(), ranked["gene"].tolist(), strict=True):
        lists[name].append(gene)
    return lists


def leading_genes(ids: Sequence[str], members: pd.DataFrame) -> dict[str, list[str]]:
    """List the genes that describe each set, best first: of a weighted list its up genes, by falling weight."""
    if "given_weight" in members:
        members = members[rises(members)].sort_values("given_weight", ascending=False, kind="stable")
    return gene_lists(ids, members)


def top_genes(ids: Sequence[str], members: pd.DataFrame, symbols: Symbols) -> np.ndarray:
    """Make the column ``top_genes``."""
    return text(", ".join(map(str, symbols(genes[:_TOP_GENES]))) for genes in leading_genes(ids, members).values())


def sets_table(sets: Sequence[FoundSet]) -> pd.DataFrame:
    """Make a row per set."""
    return table(
        {
            "set": text(set_names(len(sets))),
            "size": np.array([len(s.genes) for s in sets], np.int64),
            "core_size": np.array([s.core.sum() for s in sets], np.int64),
            "association": np.array([s.association[s.core].mean() for s in sets], np.float64),
            "evidence": np.array([s.evidence for s in sets], np.float64),
            "round": np.array([s.round for s in sets], np.int64),
            "found_by": text("levels" if s.by_level else "zeros" for s in sets),
            "status": text(s.status for s in sets),
        }
    )


def members_table(sets: Sequence[FoundSet], genes: pd.Index) -> pd.DataFrame:
    """Return a row per set and gene."""

    def joined(field: str, dtype: type) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype), *(getattr(s, field) for s in sets)])

    return table(
        {
            "set": np.repeat(text(set_names(len(sets))), [len(s.genes) for s in sets]),
            "gene": text(genes[joined("genes", np.int64)]),
            "core": joined("core", bool),
            **{field: joined(field, np.float64) for field in ("association", "z", "pval_adj")},
        }
    )


def candidate_tables(candidates: Sequence[Candidate], n_sets: int) -> dict[str, Any]:
    """Return a row per distinct end of the searches, and their genes end to end, as rows of the table of genes."""
    names = set_names(n_sets)
    return {
        "candidates": table(
            {
                "size": np.array([len(c.genes) for c in candidates], np.int64),
                "status": text(c.status for c in candidates),
                "n_searches": np.array([c.n_searches for c in candidates], np.int64),
                "set": text("" if c.represented_by is None else names[c.represented_by] for c in candidates),
            }
        ),
        "candidate_genes": np.concatenate([np.empty(0, np.int32), *(c.genes for c in candidates)], dtype=np.int32),
    }
