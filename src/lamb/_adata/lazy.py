"""Loading what a lazy AnnData has left on disk."""

from typing import Any

from lamb._blocks.run.loading import is_dask


def in_memory(value: Any) -> Any:
    """Load what `read_lazy` left on disk: a table, an array, or a dict of them. Anything else is passed through."""
    if hasattr(value, "to_memory"):
        return value.to_memory()
    if isinstance(value, dict):
        return {name: in_memory(item) for name, item in value.items()}
    return value.compute() if is_dask(value) else value
