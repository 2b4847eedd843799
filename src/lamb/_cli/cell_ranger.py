"""Cell Ranger's h5 files and matrix folders. All features are read, and the genes are chosen later."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import io, sparse

_MATRIX = "matrix.mtx"


def genomes(file: h5py.File) -> list[str]:
    """List the groups that hold a matrix: one since version 3, and one per genome before."""
    return [name for name, group in file.items() if isinstance(group, h5py.Group) and {"barcodes", "data"} <= {*group}]


def read_h5(path: Path) -> AnnData:
    """Read the h5 file of any version."""
    import scanpy

    return scanpy.read_10x_h5(path, gex_only=False)


def matrices_in(folder: Path) -> list[Path]:
    """List a folder's matrices. In GEO's deposits, each has its sample's name in front."""
    found = [*sorted(folder.glob(f"*{_MATRIX}")), *sorted(folder.glob(f"*{_MATRIX}.gz"))]
    return list({path.name.removesuffix(".gz"): path for path in found}.values())


def is_matrix(path: Path) -> bool:
    """Tell a matrix by its name."""
    return path.name.removesuffix(".gz").endswith(_MATRIX)


def companions(matrix: Path) -> tuple[Path, Path]:
    """Find a matrix's features and barcodes. scanpy takes only some mixtures of names and compression."""
    prefix = matrix.name.rpartition(_MATRIX)[0]

    def find(*names: str) -> Path:
        paths = [matrix.with_name(f"{prefix}{name}.tsv{suffix}") for name in names for suffix in (".gz", "")]
        if found := [path for path in paths if path.is_file()]:
            return found[0]
        raise FileNotFoundError(f"There is no {paths[0].name} beside {str(matrix)!r}. Copy it there.")

    return find("features", "genes"), find("barcodes")


def read_matrix(matrix: Path, features_file: Path, barcodes_file: Path) -> AnnData:
    """Read a matrix of features × cells, with the names that scanpy would give."""
    features = pd.read_csv(features_file, sep="\t", header=None, dtype=object, na_filter=False)
    barcodes = pd.read_csv(barcodes_file, sep="\t", header=None, dtype=object, na_filter=False)
    counts = sparse.csr_matrix(io.mmread(matrix).T, dtype=np.float32)
    if counts.shape != (len(barcodes), len(features)):
        raise ValueError(
            f"it has {counts.shape[1]:,} features and {counts.shape[0]:,} cells, but the files beside it name "
            f"{len(features):,} and {len(barcodes):,}"
        )
    var = pd.DataFrame(index=features[1 if 1 in features else 0].to_numpy())
    if 1 in features:
        var["gene_ids"] = features[0].to_numpy()
    if 2 in features:
        var["feature_types"] = features[2].to_numpy()
    return AnnData(counts, obs=pd.DataFrame(index=barcodes[0].to_numpy()), var=var)
