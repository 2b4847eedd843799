"""A row of genes per set, as in GMT files."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from lamb._adata.genesets.columns import GENE_HEADERS, SET_HEADERS, has_header, header_key, is_unnamed
from lamb._adata.genesets.entries import Extracted, Layout, Weighted, is_blank, log_layout
from lamb._adata.input.text import decoded

#: Enrichr's way to weight a gene.
_WEIGHTED_GENE = re.compile(r"(.+),(-?\d+(\.\d+)?([eE][-+]?\d+)?)")
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')
#: A cell that a spreadsheet quoted because it has line breaks.
_BROKEN_CELL = re.compile(r'(?<![^\t\n])"[^\t"]*\n[^\t"]*"(?![^\t\n])')
_NUMBERED = re.compile(r"(\D*)(\d+)")


def split_gmt(text: str) -> list[list[str]]:
    """Split a GMT file into cells. The format has no quoting, but R and spreadsheets add some when they save it."""
    text = _BROKEN_CELL.sub(lambda cell: cell[0][1:-1].replace("\n", " "), text)
    return [_unquoted([cell.strip() for cell in line.split("\t")]) for line in text.split("\n")]


def join_gmt(cells: list[str]) -> str:
    """Make a line of a GMT file. Only one that would lose its quotes in `split_gmt` is quoted."""
    if _unquoted(cells) != cells:
        cells = ['"' + cell.replace('"', '""') + '"' for cell in cells]
    return "\t".join(cells) + "\n"


def frame_rows(frame: pd.DataFrame) -> list[list[Any]]:
    """Turn a DataFrame back into the rows of a file, whose first set pandas may have taken for the header."""
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=frame.index.name or "", allow_duplicates=True)
    header = ["" if is_unnamed(cell) else decoded(cell) for cell in frame.columns]
    return [header, *([decoded(cell) for cell in row] for row in frame.to_numpy(object))]


def are_default_headers(cells: list[str]) -> bool:
    """Tell the numbers by which pandas and R call columns that have no names."""
    return _stem_of_numbering(cells) in ("", "V", "X")


def without_header(rows: list[list[Any]]) -> list[list[Any]]:
    """Skip a first row that names the columns, such as "set, gene 1, gene 2" or "V1, V2, V3"."""
    corner, *others = rows[0]
    others = [str(cell) for cell in others if not is_blank(cell)]
    names_genes = has_header([*others[:1], _stem_of_numbering(others)], (*GENE_HEADERS, "description"))
    is_header = is_blank(corner) or are_default_headers(others) or (header_key(corner) in SET_HEADERS and names_genes)
    return rows[1:] if is_header else rows


def sets_of_rows(rows: Sequence[Sequence[Any]], layout: Layout, place: str) -> Extracted:
    """Read a set from each row: its name, in the layout "gmt" a description, and its genes."""
    first_gene = 2 if layout == "gmt" else 1
    sets: dict[object, list[object]] = {}
    for row in rows:
        name = row[0]
        genes = _genes([cell for cell in row[first_gene:] if not is_blank(cell)])
        if is_blank(name):
            if all(map(is_blank, row)):
                continue
            raise ValueError(f"In {place}, the line with {row[1:4]} has no name. Start each line with its set's name.")
        if sets.setdefault(name, genes) != genes:
            raise ValueError(f"{place} has two different sets called {name!r}. Give each set its own name.")
    log_layout(place, layout, len(sets))
    if layout != "gmt":
        return Extracted(sets)
    return Extracted(sets, [str(row[1]) for row in rows if len(row) > 1 and str(row[1]) != str(row[0])])


def _genes(cells: list[Any]) -> list[object]:
    found = [_WEIGHTED_GENE.fullmatch(cell) if isinstance(cell, str) and "," in cell else None for cell in cells]
    # A lone "name,1" could be a name, but not if the whole line is written so.
    all_are_weighted = all(found)
    return [
        Weighted(parts[1], parts[2]) if parts and (parts[3] or all_are_weighted) else cell
        for cell, parts in zip(cells, found, strict=True)
    ]


def _unquoted(cells: list[str]) -> list[str]:
    """Take off the quotes that a program added: R's around every cell, or a spreadsheet's around special characters."""
    filled = [cell for cell in cells if cell]
    if not any(cell.startswith('"') for cell in filled):
        return cells
    quotes_every_cell = _QUOTED.fullmatch(filled[-1]) is not None
    unquoted = []
    for cell in cells:
        quoted = _QUOTED.fullmatch(cell)
        if quoted and (quotes_every_cell or re.search('[",;]', quoted[1])):
            unquoted.append(quoted[1].replace('""', '"'))
        else:
            unquoted.append(cell)
    return unquoted


def _stem_of_numbering(cells: list[str]) -> str | None:
    """Find what comes before the numbers in a row such as "V2, V3, V4". None if the row does not count up."""
    parts = [found for cell in cells if (found := _NUMBERED.fullmatch(cell))]
    if not parts or len(parts) < len(cells) or len({found[1] for found in parts}) > 1:
        return None
    numbers = [int(found[2]) for found in parts]
    counts_up = numbers[0] <= 3 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    return parts[0][1] if counts_up else None
