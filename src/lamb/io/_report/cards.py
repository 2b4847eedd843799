"""What a result's tables say of each set."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lamb._adata.input.symbols import Symbols
from lamb._adata.store import comparisons
from lamb._adata.store.result import Result
from lamb._adata.store.tables import leading_genes, rises, text
from lamb._core.stats.recurrence import STATUSES
from lamb.io._report.parts import left_out_if_unreadable

MAX_PVAL = 0.05
_TOP_GENES = 15
#: The rows that a card has for its terms, for each comparison, and for its neighbours in tissue.
_MOST_ROWS = 5
#: With shuffled cells a colocation has a standard deviation of 1 / √cells. A neighbour needs this many of those.
_COLOCATION_DEVIATIONS = 4
#: The columns of `members` that can stand beside a gene, best first, and what a card calls them.
_GENE_VALUES = {"weight": "weight", "association": "association", "given_weight": "given weight"}

Row = dict[str, Any]


class Gene(NamedTuple):
    """A member of a set. `name` is its name in `var`, and `falls` marks the down genes of a signed list."""

    symbol: str
    name: str
    value: float
    is_core: bool
    falls: bool


class Differences(NamedTuple):
    """One set's strongest significant rows in one comparison."""

    params: dict[str, Any]
    rows: list[Row]
    n_significant: int
    n_tested: int


@dataclass(frozen=True, kw_only=True)
class Card:
    """One set. `row` is its row of the table of sets."""

    id: str
    #: An id can be any text, so links go by the set's position.
    anchor: str
    label: str
    row: Row
    genes: list[Gene]
    terms: list[Row]
    #: Each flag with its evidence.
    flags: dict[str, str]
    differences: list[Differences]
    #: The set's status in each sample of `set_recurrence`.
    statuses: dict[str, str]
    #: The sets beside which it lies in tissue, with their colocation.
    neighbours: dict[str, float]

    @property
    def top_genes(self) -> list[Gene]:
        return self.genes[:_TOP_GENES]

    @property
    def description(self) -> str:
        """The label, or else the first genes. It is "" if it would repeat the id."""
        described = self.label or ", ".join(gene.symbol for gene in self.genes[:3])
        return "" if described == self.id else described

    @property
    def status_counts(self) -> dict[str, int]:
        counts = Counter(self.statuses.values())
        return {status: counts[status] for status in STATUSES if counts[status]}


def gene_value(result: Result) -> tuple[str | None, str]:
    """Choose the column of `members` that stands beside the genes, and name it."""
    return next(((column, name) for column, name in _GENE_VALUES.items() if column in result.members), (None, ""))


def cards_of(result: Result, sets: pd.DataFrame, symbols: Symbols) -> dict[str, Card]:
    """Make each set's card, by its id. `sets` is the result's table, perhaps with more columns."""
    genes = _genes(result, symbols)
    terms = _rows_by_set(result.table("terms")) if "terms" in result else {}
    flags = _flags(result)
    differences = _differences(result)
    statuses = _statuses(result)
    neighbours = _neighbours(result)
    return {
        name: Card(
            id=name,
            anchor=f"card-{position}",
            label=result.labels[name],
            row=row,
            genes=genes[name],
            terms=terms.get(name, [])[:_MOST_ROWS],
            flags=flags[name],
            differences=differences[name],
            statuses=statuses.get(name, {}),
            neighbours=neighbours.get(name, {}),
        )
        for position, (name, row) in enumerate(zip(result.ids, sets.to_dict("records"), strict=True))
    }


def _rows_by_set(table: pd.DataFrame) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = {}
    for row in table.to_dict("records"):
        rows.setdefault(row["set"], []).append(row)
    return rows


def _genes(result: Result, symbols: Symbols) -> dict[str, list[Gene]]:
    """List each set's genes as `top_genes` ranks them, and then those that go down with it."""
    members = result.members
    column, _ = gene_value(result)
    names = text(members["gene"])
    values = np.full(len(members), np.nan) if column is None else members[column].to_numpy(np.float64)
    # Every gene of a given list counts as its core, which would say nothing.
    is_core = members["core"].to_numpy(bool) & ("core_size" in result.sets)
    falls = ~rises(members)
    genes = list(map(Gene, symbols(names), names, values.tolist(), is_core.tolist(), falls.tolist()))

    positions = leading_genes(result.ids, members.assign(gene=np.arange(len(members))))
    lists = {name: [genes[int(position)] for position in own] for name, own in positions.items()}
    for name, position in zip(members["set"][falls], np.flatnonzero(falls), strict=True):
        lists[name].append(genes[position])
    return lists


def _flags(result: Result) -> dict[str, dict[str, str]]:
    evidence = _rows_by_set(result.table("flag_evidence")) if "flag_evidence" in result else {}
    flags = {}
    for name, joined in zip(result.ids, text(result.sets.get("flags", [""] * len(result.ids))), strict=True):
        reasons = {row["flag"]: row["evidence"] for row in evidence.get(name, [])}
        flags[name] = {flag: reasons.get(flag, "") for flag in joined.split(", ") if flag}
    return flags


def _differences(result: Result) -> dict[str, list[Differences]]:
    found: dict[str, list[Differences]] = {name: [] for name in result.ids}
    for entry in comparisons.entries(result):
        params, table = comparisons.load(result, entry)
        n_tested = table["set"][table["pval_adj"].notna()].value_counts()
        significant = table[table["pval_adj"] < MAX_PVAL]
        n_significant = significant["set"].value_counts()
        ranked = significant.iloc[np.argsort(-significant["effect"].abs().to_numpy(), kind="stable")]
        strongest = ranked.groupby("set").head(_MOST_ROWS)
        rows = _rows_by_set(strongest.sort_values("effect", ascending=False, kind="stable"))
        for name in result.ids:
            counts = (int(n_significant.get(name, 0)), int(n_tested.get(name, 0)))
            found[name].append(Differences(params, rows.get(name, []), *counts))
    return found


def _statuses(result: Result) -> dict[str, dict[str, str]]:
    if "recurrence" in result and result.ids:
        with left_out_if_unreadable("the recurrence"):
            return result.recurrence("status").to_dict("index")
    return {}


def _neighbours(result: Result) -> dict[str, dict[str, float]]:
    if "colocation" in result and result.ids:
        with left_out_if_unreadable("the colocation"):
            table = result.colocation()
            least = _COLOCATION_DEVIATIONS / np.sqrt(max(result.adata.n_obs, 1))
            return {
                name: row[(row > least) & (row.index != name)].nlargest(_MOST_ROWS).to_dict()
                for name, row in zip(result.ids, (table[name] for name in result.ids), strict=True)
            }
    return {}
