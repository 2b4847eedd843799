import os
from pathlib import Path

from lamb._adata.genesets import parsing
from lamb._adata.genesets.files import read_file
from lamb._adata.genesets.unmatched import DATE, DATED, described
from lamb._adata.messages import warn


def read_sets(
    path: str | os.PathLike[str], *, encoding: str | None = None
) -> dict[str, list[str]] | dict[str, dict[str, float]]:
    r"""Read gene lists from a GMT, CSV or TSV file, also as a spreadsheet saved it.

    A name that ends in ``.gmt`` means a line per set. Any other file is a table, with a row per set and gene or a
    column per set, whose separator is detected. :doc:`/gene_lists` has the layouts.

    Parameters
    ----------
    path
        The file, which may be compressed with gzip.
    encoding
        Needed only for a file that is neither UTF-8, UTF-16 nor Windows-1252, such as ``"cp932"``.

    Returns
    -------
    dict
        Each set's genes, in the file's order. If the file has weights other than 1, each set is a dict of its genes'
        weights. Either is ready for `sets` in :func:`~lamb.tl.score_sets`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import lamb
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "markers.csv")
    ...     _ = path.write_text("T cells;B cells\nCD3D;MS4A1\nCD3E;\n")
    ...     lamb.io.read_sets(path)
    {'T cells': ['CD3D', 'CD3E'], 'B cells': ['MS4A1']}
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"`path` must be the path of a GMT, CSV or TSV file, not a {type(path).__name__}.")
    sets = parsing.read_sets(read_file(Path(path), encoding), option=Path(path).name, allow_none=True).sets
    if not any(sets.values()):
        warn(f"{str(path)!r} is empty, or has only headings: there are no genes in it.")
    if dates := {gene: DATED for genes in sets.values() for gene in genes if DATE.fullmatch(gene)}:
        warn(f"{str(path)!r} has damaged names. {described(dates)}")
    if parsing.are_weighted(sets):
        return sets
    return {name: list(genes) for name, genes in sets.items()}
