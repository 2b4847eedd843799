"""Sets of genes that are detected together more often than each cell's depth explains."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING

from lamb import settings
from lamb._adata.messages import LambWarning

__version__ = version("sclamb")
__all__ = ["LambWarning", "compile_kernels", "datasets", "get", "io", "pl", "settings", "tl"]

if TYPE_CHECKING:
    from lamb import datasets, get, io, pl, tl
    from lamb._compile_kernels import compile_kernels
else:

    def __getattr__(name: str) -> object:
        """Import the rest on first use, so that `lamb --help` does not wait for anndata and numba."""
        if name == "compile_kernels":
            return import_module("lamb._compile_kernels").compile_kernels
        if name in __all__:
            return import_module(f"lamb.{name}")
        raise AttributeError(f"module 'lamb' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
