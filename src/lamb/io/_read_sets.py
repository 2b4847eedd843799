import os
from collections.abc import Hashable
from pathlib import Path

import pandas as pd

from lamb._adata.genesets import parsing
from lamb._adata.genesets.entries import LAYOUTS, Hints, Layout
from lamb._adata.genesets.files import read_file
from lamb._adata.genesets.table_layouts import extract_sets
from lamb._adata.genesets.unmatched import DATE, DATED, described
from lamb._adata.genesets.weights import top_weights
from lamb._adata.input.options import choice, whole_number
from lamb._adata.messages import warn


def read_sets(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    layout: Layout | None = None,
    set_col: Hashable | None = None,
    gene_col: Hashable | None = None,
    weight_col: Hashable | None = None,
    n_top: int | None = None,
    encoding: str | None = None,
) -> dict[str, list[str]] | dict[str, dict[str, float]]:
    r"""Read gene lists from a GMT, CSV or TSV file, also as a spreadsheet saved it, or from a DataFrame.

    The tools read the same files and tables themselves. Use this function to look at the lists, or to say how a table
    is laid out. :doc:`/gene_lists` has examples. The layout that was taken is logged.

    Parameters
    ----------
    path
        The file, which may be compressed with gzip, or a table.
    layout
        ``"long"`` is a row per set and gene, as in a table of markers. ``"columns"`` is a column of genes per set, and
        ``"gmx"`` has descriptions in its second row. ``"rows"`` is a row per set, with its name and genes, and
        ``"gmt"`` has a description between them. ``"genes_by_sets"`` and ``"sets_by_genes"`` are matrices of weights.
        None goes by the suffix ``.gmt`` or ``.gmx``, or else by the table, and refuses one that is ambiguous.
    set_col
        The column with the sets' names. ``"index"`` is the labels of the rows. False reads the table as one list.
    gene_col
        The column with the genes' names, or ``"index"``.
    weight_col
        The column with the genes' weights. None takes one called ``weight``, and gives the falling genes of a table of
        markers a negative sign. False gives every gene the weight 1.
    n_top
        Keep so many genes of each set: those with the largest weights, up or down, and among equal weights the first.
    encoding
        Needed only for a file that is neither UTF-8, UTF-16 nor Windows-1252, such as ``"cp932"``.

    Returns
    -------
    dict
        Each set's genes, in the table's order. If there are weights other than 1, each set is a dict of its genes'
        weights. Either is ready for `sets` in :func:`~lamb.tl.score_sets`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pandas as pd
    >>> import lamb
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "markers.csv")
    ...     _ = path.write_text("T cells;B cells\nCD3D;MS4A1\nCD3E;\n")
    ...     lamb.io.read_sets(path)
    {'T cells': ['CD3D', 'CD3E'], 'B cells': ['MS4A1']}
    >>> markers = pd.DataFrame({"cluster": "T", "gene": ["CD3D", "LYZ"], "avg_log2FC": [2.5, -4.0]})
    >>> lamb.io.read_sets(markers)
    {'T': {'CD3D': 1.0, 'LYZ': -1.0}}
    >>> lamb.io.read_sets(markers, weight_col="avg_log2FC")
    {'T': {'CD3D': 2.5, 'LYZ': -4.0}}
    """
    if layout is not None:
        choice("layout", layout, list(LAYOUTS))
    if n_top is not None:
        n_top = whole_number("n_top", n_top, 1)
    hints = Hints(layout=layout, set_col=set_col, gene_col=gene_col, weight_col=weight_col, n_top=n_top)
    if isinstance(path, pd.DataFrame):
        name = "table"
        extracted = extract_sets(path, "the table", hints)
    elif isinstance(path, str | os.PathLike):
        name = Path(path).name
        extracted = read_file(Path(path), hints, encoding)
    else:
        raise TypeError(
            f"`path` must be the path of a GMT, CSV or TSV file, or a DataFrame, not a {type(path).__name__}."
        )
    sets = parsing.read_sets(extracted, option=name, allow_none=True).sets
    if not any(sets.values()):
        warn(f'`{name}` is empty, or has only headings. If its one row is a set, give layout="rows" or layout="gmt".')
    all_genes = dict.fromkeys(gene for genes in sets.values() for gene in genes)
    if dates := {gene: DATED for gene in all_genes if DATE.fullmatch(gene)}:
        warn(f"`{name}` has damaged names. {described(dates)}")
    if n_top is not None:
        sets = {set_name: top_weights(weights, n_top) for set_name, weights in sets.items()}
    if parsing.are_weighted(sets):
        return sets
    return {set_name: list(genes) for set_name, genes in sets.items()}
