"""Sets of genes that are detected together more often than each cell's depth explains."""

from importlib.metadata import version

from lamb import datasets, get, io, pl, settings, tl
from lamb._adata.messages import LambWarning
from lamb._compile_kernels import compile_kernels

__version__ = version("sclamb")
__all__ = ["LambWarning", "compile_kernels", "datasets", "get", "io", "pl", "settings", "tl"]
