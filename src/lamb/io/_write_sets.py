import os
from pathlib import Path

from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.genesets import parsing
from lamb._adata.genesets.export import gmt_rows, members_of_lists, members_of_result, table_rows, without_weights
from lamb._adata.genesets.parsing import GeneSets
from lamb._adata.genesets.text_files import file_kind, write_rows
from lamb._adata.messages import warn
from lamb._adata.store import reference_file
from lamb._adata.store.result import STORED, Result


@documented()
def write_sets(
    adata: AnnData | GeneSets,
    path: str | os.PathLike[str],
    *,
    key: str = "lamb",
    core_only: bool = False,
    gene_symbols: str | None = STORED,
    weights: bool = True,
) -> None:
    """Write a result's sets to a GMT, CSV or TSV file, which :func:`~lamb.io.read_sets` reads back.

    A name that starts with ``=``, ``+``, ``-`` or ``@`` gets an apostrophe in front, so that no spreadsheet runs it
    as a formula. The reader takes it off again.

    Parameters
    ----------
    adata
        An AnnData with a result, or gene lists in any form of :doc:`/gene_lists`.
    path
        Its suffix chooses the format, and may be followed by ``.gz``. ``.gmt`` is a line per set: its name, its label
        and its genes, best first. ``.csv`` and ``.tsv`` are the table of :func:`~lamb.get.members`.
    weights
        Whether to write the weights that given lists came with. With False, a set that has down genes is written as
        two lists, whose names end in ``_UP`` and ``_DN``.

    Returns
    -------
    None
        The file is written whole or not at all, in UTF-8, and replaces any earlier one.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lamb.io.write_sets(adata, pathlib.Path(folder, "sets.gmt"))
    ...     lamb.io.read_sets(pathlib.Path(folder, "sets.gmt")) == lamb.get.coherent_sets(adata)
    True
    """
    if not isinstance(path, str | os.PathLike) or (kind := file_kind(Path(path))) not in (".gmt", ".csv", ".tsv"):
        raise ValueError(f"`path` must end in .gmt, .csv or .tsv, which chooses the format, but is {str(path)[:80]!r}.")
    adata = reference_file.opened(adata, key)
    if isinstance(adata, AnnData):
        result = Result(adata, key)
        labels = result.labels
        members = members_of_result(result, core_only, gene_symbols)
    else:
        sets = parsing.read_sets(adata, key, "adata", allow_none=True).sets
        labels = dict.fromkeys(sets, "")
        members = members_of_lists(sets)
    if not weights:
        members, labels = without_weights(members, labels)
    rows = gmt_rows(members, labels) if kind == ".gmt" else table_rows(members, labels)
    write_rows(Path(path), rows)
    if kind == ".gmt" and "given_weight" in members:
        warn(
            'GMT has no place for weights, so they follow their genes, as in "CD3D,1.0". lamb reads that, '
            "but decoupler and others take it for a name. For them, give weights=False, or write a .csv file."
        )
