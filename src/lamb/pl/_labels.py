"""Which sets are drawn, and their titles."""

import textwrap
from collections.abc import Container
from dataclasses import dataclass

from lamb._adata.input.symbols import Symbols
from lamb._adata.messages import listing, warn
from lamb._adata.store.cell_values import CellValues
from lamb._adata.store.choosing import SetChoice, chosen_sets
from lamb._adata.store.result import STORED, Result
from lamb._core import logger
from lamb._core.stats.calls import TWO_STATES

Choice = SetChoice | None

#: What the option `values` is called on an axis.
VALUE_NAMES = {"scores": "Score", "usage": "Usage", "usage_smoothed": "Smoothed usage", "calls": "Fraction on"}
#: The characters that fit in a row's name, and in a line of a panel's title.
_ROW_WIDTH = 60
_TITLE_WIDTH = 30


@dataclass(frozen=True)
class ShownSets:
    """The sets of a plot, in the order of drawing. False if there are none."""

    #: Each set's genes by its name, best first.
    genes: dict[str, list[str]]
    #: Each set's label by its name; "" where it has none.
    labels: dict[str, str]
    symbols: Symbols
    #: What the figure must say of the sets that are left out; "" if none is.
    note: str
    #: The sets whose calls are drawn, although they have no two states, with what they have instead.
    doubts: dict[str, str]

    def __len__(self) -> int:
        return len(self.genes)

    @property
    def names(self) -> list[str]:
        return list(self.genes)

    def row_titles(self) -> list[str]:
        """Describe each set in one line: its name, and its label or else its first three genes."""
        return [shortened(": ".join(self._parts(name))) for name in self.genes]

    def panel_titles(self) -> list[str]:
        """Describe each set as `row_titles` does, in a few short lines."""
        return [wrapped(*self._parts(name)) for name in self.genes]

    def leading_genes(self, available: Container[str], most: int) -> dict[str, list[str]]:
        """Take each set's best genes among those available, of which there must be one."""
        leading = {name: [gene for gene in genes if gene in available][:most] for name, genes in self.genes.items()}
        if not any(leading.values()):
            raise ValueError(
                "None of these sets' genes is left in the data. Use the AnnData from before it was subset."
            )
        return leading

    def _parts(self, name: str) -> list[str]:
        description = self.labels[name] or ", ".join(self.symbols(self.genes[name][:3]))
        title = f"{name} ({self.doubts[name]})" if name in self.doubts else name
        return [title] if description in ("", name) else [title, description]


def shortened(text: str) -> str:
    """Cut out the middle of a text that is too long for a row. Long names often differ only at one end."""
    half = _ROW_WIDTH // 2
    return text if len(text) <= _ROW_WIDTH else f"{text[:half]}…{text[1 - half :]}"


def wrapped(*parts: str) -> str:
    """Make a panel's title, in which each part starts a line."""
    return "\n".join(textwrap.fill(shortened(part), _TITLE_WIDTH) for part in parts if part)


def shown_sets(
    result: Result, sets: Choice, most: int, gene_symbols: str | None = STORED, values: CellValues | None = None
) -> ShownSets:
    """Resolve the option `sets`: names, labels, numbers or "all". None is all, or the `most` that explain most.

    A plot of per-cell `values` leaves out the sets that have none, and says so.
    """
    names = result.ids if sets is None else chosen_sets(result, sets, "sets")
    if result.ids and not names:
        raise ValueError("`sets` is empty. Name at least one set, or give None for all.")
    notes = []
    without_values = set() if values is None else set(values.table.columns[~values.set_has_values])
    if left_out := [name for name in names if name in without_values]:
        names = [name for name in names if name not in without_values]
        problem = f"No gene of {listing(left_out)} could be used, so there are no values to draw."
        if not names:
            raise ValueError(f"{problem} Choose other `sets`.")
        if sets is not None:
            warn(f"{problem} The other sets are drawn.")
        notes.append(f"No values for {listing(left_out, 3)}")
    if sets is None and len(names) > most:
        if "explained" in result.sets:
            notes.insert(0, f"The {most} of {len(names):,} sets that explain most")
            candidates = result.sets[result.sets["set"].isin(names)]
            names = list(candidates.nlargest(most, "explained").sort_index()["set"])
        else:
            notes.insert(0, f"The first {most} of {len(names):,} sets")
            names = names[:most]
        logger.info("%s are drawn; sets='all' draws all.", notes[0])
    lists = result.gene_lists()
    doubts = {}
    if values is not None and values.kind == "calls" and names:
        states = dict(zip(result.ids, result.sets["states"], strict=True))
        doubts = {name: states[name] for name in names if states[name] != TWO_STATES}
    genes = {name: lists[name] for name in names}
    return ShownSets(genes, result.labels, result.symbols(gene_symbols), ". ".join(notes), doubts)
