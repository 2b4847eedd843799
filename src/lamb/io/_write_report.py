import os
from collections.abc import Sequence
from pathlib import Path

from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.messages import keeps_warnings
from lamb._adata.store.result import STORED, Result
from lamb._adata.store.writing import replacing_file
from lamb.io._report.page import render
from lamb.io._report.places import Request


@keeps_warnings
@documented()
def write_report(
    adata: AnnData,
    path: str | os.PathLike[str],
    *,
    groupby: str | None = None,
    sample_key: str | None = STORED,
    basis: str | None = None,
    spatial_key: str | None = STORED,
    library_key: str | Sequence[str] | None = STORED,
    title: str = "Coherent gene sets",
    gene_symbols: str | None = STORED,
    key: str = "lamb",
) -> None:
    """Write a result as one HTML file, which opens in any browser without a network, and can be mailed.

    It has the data, the settings and the warnings; the tree; a table of the sets, to sort and to search by gene; and
    a card for each set. It shows what has been computed, and names the calls that add the rest. See :doc:`/report`.

    Parameters
    ----------
    adata
        An AnnData with a result. It is not changed, and its counts are not read.
    path
        A name that ends in ``.html``.
    groupby
        The column of ``obs`` with the cell types or clusters. None takes the first that there is of: the `within` of
        a stored comparison, a column with a usual name such as ``"cell_type"`` or ``"leiden"``, and a stored
        comparison's `groupby`.
    sample_key
        The column of ``obs`` with the samples or donors, or None for none. The default follows
        :func:`~lamb.tl.set_recurrence`, or else a stored comparison.
    basis
        The embedding's key in ``obsm``, with or without ``X_``. None takes a UMAP, a t-SNE, a graph layout or the
        principal components, in this order.
    spatial_key
        The key of the tissue's coordinates in ``obsm``, or None to draw no tissue. The default follows
        :func:`~lamb.tl.spatial_sets`, or is ``"spatial"`` if that exists.
    library_key
        The column of ``obs`` that names each cell's section, or several. The default follows
        :func:`~lamb.tl.spatial_sets`, or else draws each sample as a section.
    title
        The page's heading.

    Returns
    -------
    None
        The file is written whole or not at all, and replaces any earlier one. If a part of the result cannot be read,
        as after joining separate runs, the report leaves it out and warns.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lamb.io.write_report(adata, pathlib.Path(folder, "report.html"), basis="activity")
    """
    result = Result(adata, key)
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"`path` must end in .html, but is {str(path)[:80]!r}.")
    if not isinstance(title, str):
        raise TypeError(f"`title` must be text, not a {type(title).__name__}.")
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{str(target)!r} is a folder. Give the name of a file as `path`.")
    request = Request(
        groupby=groupby, sample_key=sample_key, basis=basis, spatial_key=spatial_key, library_key=library_key
    )
    with replacing_file(target) as draft:
        page = render(result, request, title, result.symbols(gene_symbols))
        # A name can hold half of a surrogate pair, which UTF-8 cannot.
        draft.write_bytes(page.encode(errors="backslashreplace"))
