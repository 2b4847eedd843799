"""The colours of groups of cells."""

from collections.abc import Sequence
from typing import Any

from anndata import AnnData

from lamb._adata.input import columns
from lamb._adata.lazy import in_memory


def group_colours(adata: AnnData, groupby: str, groups: Sequence[str]) -> list[Any]:
    """Look up the AnnData's own colours for some groups, or else those that scanpy would choose."""
    from matplotlib import rcParams
    from matplotlib.colors import is_color_like
    from scanpy.plotting import palettes

    values = columns.column(adata.obs, groupby)
    # Unused categories keep their colours.
    categories = ["False", "True"] if values.dtype == bool else list(map(str, columns.categorical(values).categories))
    candidates = (
        list(in_memory(adata.uns.get(f"{groupby}_colors", ()))),
        rcParams["axes.prop_cycle"].by_key().get("color", []),
        palettes.default_20,
        palettes.default_28,
        palettes.default_102,
        ["grey"] * len(categories),
    )
    palette = next(found for found in candidates if len(found) >= len(categories) and all(map(is_color_like, found)))
    colours = dict(zip(categories, palette, strict=False))
    return [colours[name] for name in groups]
