"""Telling what an input is, by its content, and reading it."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import anndata
import h5py
from anndata import AnnData

from lamb._cli import cell_ranger, on_disk
from lamb._cli.console import warn
from lamb._cli.folder import is_zarr
from lamb._cli.h5ad_writing import write_h5ad

#: Smaller matrices are read into memory, where the several passes over them are quicker.
_LARGE_BYTES = 10**9
_FORMATS = "Give an h5ad file, a zarr store, or Cell Ranger's filtered_feature_bc_matrix as a folder or an h5 file."


@dataclass(frozen=True)
class Input:
    """The cells, and the open store that holds their matrices if those were left on disk."""

    adata: AnnData
    store: on_disk.Store | None = None

    def write(self, path: Path) -> None:
        """Write the cells as h5ad."""
        write_h5ad(self.adata, self.store, path)


@contextmanager
def opened(path: Path, backed: bool | None) -> Iterator[Input]:
    """Read an input, which is never opened for writing. With `backed=None`, its size decides."""
    with ExitStack() as open_files:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*names are not unique")  # They are made so later.
            warnings.simplefilter("ignore", anndata.OldFormatWarning)
            found = _read_folder(path, backed) if path.is_dir() else _read_file(path, backed, open_files)
        if not found.adata.n_obs:
            raise ValueError(f"{str(path)!r} has no cells. If it is a reference, use `lamb apply REFERENCE INPUT`.")
        if any(name.startswith(("raw_feature_bc_", "raw_gene_bc_")) for name in path.parts[-2:]):
            warn("Cell Ranger's raw matrix is mostly empty droplets. Give the filtered one, or use --mask-obs.")
        yield found


def _read_folder(path: Path, backed: bool | None) -> Input:
    if is_zarr(path):
        return _read_zarr(path, backed)
    matrices = cell_ranger.matrices_in(path)
    if len(matrices) == 1:
        return _read_matrix(matrices[0])
    if matrices:
        raise ValueError(f"{str(path)!r} has {len(matrices)} matrices. Give one, such as {str(matrices[0])!r}.")
    patterns = ("*filtered_feature_bc_matrix*", "outs/*filtered_feature_bc_matrix*", "*/matrix.mtx*", "*.h5ad")
    inside = [found for pattern in patterns for found in sorted(path.glob(pattern))]
    remedy = f"Did you mean {str(inside[0])!r}?" if inside else _FORMATS
    raise ValueError(f"The folder {str(path)!r} is not a zarr store, and has no matrix.mtx. {remedy}")


def _read_file(path: Path, backed: bool | None, open_files: ExitStack) -> Input:
    if cell_ranger.is_matrix(path):
        return _read_matrix(path)
    with _explaining_errors(path):
        file = open_files.enter_context(h5py.File(path, "r")) if h5py.is_hdf5(path) else None
    if file is None:
        raise ValueError(f"{str(path)!r} is not in a format that lamb reads. {_FORMATS}")
    if _is_anndata(file, path):
        with _explaining_errors(path):
            return Input(on_disk.read(file), file) if _stays(file, backed) else Input(anndata.read_h5ad(path))
    genomes = cell_ranger.genomes(file)
    if not genomes:
        raise ValueError(f"{str(path)!r} is an HDF5 file, but not an AnnData or a matrix of Cell Ranger. {_FORMATS}")
    if len(genomes) > 1:
        raise ValueError(f"{str(path)!r} has the genomes {', '.join(genomes)}. Give the matrix folder of one of them.")
    with _explaining_errors(path):
        return Input(cell_ranger.read_h5(path))


def _read_zarr(path: Path, backed: bool | None) -> Input:
    import zarr

    with _explaining_errors(path):
        store = zarr.open_group(str(path), mode="r")
    if not _is_anndata(store, path):
        raise ValueError(f"The zarr store {str(path)!r} is not an AnnData. If it holds one, give that one's folder.")
    with _explaining_errors(path):
        return Input(on_disk.read(store), store) if _stays(store, backed) else Input(anndata.read_zarr(path))


def _read_matrix(path: Path) -> Input:
    features, barcodes = cell_ranger.companions(path)
    with _explaining_errors(path):
        return Input(cell_ranger.read_matrix(path, features, barcodes))


def _is_anndata(store: on_disk.Store, path: Path) -> bool:
    if "mod" in store:
        raise ValueError(
            f"{str(path)!r} is a MuData. Write the modality with the genes to an h5ad file, and give that."
        )
    return "obs" in store and "var" in store


def _stays(store: on_disk.Store, backed: bool | None) -> bool:
    if not on_disk.can_stay(store):
        if backed:
            warn("The input is from before anndata 0.7, and is read whole. To use --backed, write it anew.")
        return False
    return on_disk.bytes_in_memory(store) > _LARGE_BYTES if backed is None else backed


@contextmanager
def _explaining_errors(path: Path) -> Iterator[None]:
    """Name the file in the errors of other libraries' readers, which are of many classes."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, PermissionError | BlockingIOError):
            remedy = "Check that you may read it, and that no other program has it open for writing."
        else:
            remedy = "If it is damaged or incomplete, copy it again. If a newer anndata wrote it, upgrade anndata."
        raise ValueError(f"Cannot read {str(path)!r}: {str(error).rstrip('.')}. {remedy}") from error
