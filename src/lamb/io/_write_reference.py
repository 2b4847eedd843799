import os
from pathlib import Path

from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.steps.usage_model import NamedModel
from lamb._adata.store import reference_file
from lamb._adata.store.result import Result


@documented()
def write_reference(adata: AnnData, path: str | os.PathLike[str], *, key: str = "lamb") -> None:
    """Write a result's programs to a small file, which others can apply to their cells.

    ``lamb.tl.fit_usage(new, sets=path)`` then gives the same usages as ``sets=adata``, and every other function that
    takes gene lists takes the path too. The file has the sets with their labels and genes, and the usage model. It has
    no cell's name, counts or annotations: :doc:`/storage` lists its content. Opening it runs no code.

    Parameters
    ----------
    adata
        An AnnData with a result that has usages.
    path
        A name that ends in ``.h5ad``.

    Returns
    -------
    None
        The file is written whole or not at all. It replaces an earlier reference, but never a file with cells.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> new = adata[:100].copy()
    >>> lamb.tl.coherent_sets(adata)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lamb.io.write_reference(adata, pathlib.Path(folder, "programs.h5ad"))
    ...     lamb.tl.fit_usage(new, sets=pathlib.Path(folder, "programs.h5ad"))
    >>> lamb.get.usage(new).shape
    (100, 2)
    """
    result = Result(adata, key)
    if not reference_file.is_reference_path(path):
        raise ValueError(f"`path` must end in {reference_file.SUFFIX}, but is {str(path)[:80]!r}.")
    target = Path(path).expanduser()
    if reference_file.holds_cells(target):
        raise ValueError(f"{str(target)!r} holds cells, which would be lost. Choose another `path`.")
    model = NamedModel.read(result)
    reference_file.write(result, model.stored(), model.ids, target)
