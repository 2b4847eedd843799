"""The one place that names what is stored."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeGuard

#: The version of the storage format.
FORMAT = 1
#: The kinds of cells × sets values, each with the tool that adds it.
PER_CELL = {"scores": "score_sets", "usage": "fit_usage", "usage_smoothed": "spatial_sets"}
#: What the option `values` can name. Calls are not stored: they follow from the usages and each set's cut.
VALUES = ("scores", "usage", "calls")
#: The columns of `obs` that belong to the usages, after the key and an underscore. New usages replace or remove them.
UNEXPLAINED = "unexplained"
USAGE_ID = "usage_id"
TOP = "top"
USAGE_COLUMNS = (UNEXPLAINED, USAGE_ID, TOP)
#: The entry of a record that holds the usage model.
MODEL = "usage_model"
#: The columns of `sets` that belong to the usage model. They travel with it to new cells, and go when it is replaced.
MODEL_COLUMNS = ("explained", "weight_matched")
#: The entry of a record that has, for each array with an axis of sets, the ids along that axis.
SET_ORDER = "set_order"
#: The entry of a record that has the warnings of the calls that wrote it.
WARNINGS = "warnings"
#: HDF5 lists a table's columns in an attribute of under 64 KiB, at 16 bytes each.
MOST_COLUMNS = 4090
#: In zarr, a key or a column is a folder. File systems allow 255 bytes, and suffixes need some.
LONGEST_NAME = 230

_NOT_ON_WINDOWS = re.compile(r'[<>:"/\\|?*\x00-\x1f\ud800-\udfff]|[ .]$')
_ZARR_FILES = re.compile(r"zarr\.json|\.z(array|attrs|group|metadata)", re.I)
# Devices of Windows, and the names that zarr and anndata use themselves.
_RESERVED = re.compile(rf"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?|{_ZARR_FILES.pattern}|_index|__categories|", re.I)


@dataclass(frozen=True)
class Keys:
    """The slots of the result that is stored as ``uns[key]``."""

    key: str

    def __post_init__(self) -> None:
        if not isinstance(self.key, str) or not self.key.strip(".") or set(self.key) & set("/\\"):
            raise ValueError(f"The key {self.key!r} could not be saved to a file. Use a name without slashes.")

    @property
    def alpha(self) -> str:
        return f"{self.key}_alpha"

    @property
    def tau(self) -> str:
        return f"{self.key}_tau"

    def per_cell(self, kind: str) -> str:
        """Name the slot in `obsm` for one of `PER_CELL`."""
        return f"{self.key}_{kind}"

    def obs(self, name: str) -> str:
        """Name a column of `obs`, such as one of `USAGE_COLUMNS`."""
        return f"{self.key}_{name}"

    @property
    def slots_of_sets(self) -> list[tuple[str, str]]:
        """The slots outside of `uns` that depend on the sets."""
        per_cell = [("obsm", self.per_cell(kind)) for kind in PER_CELL]
        return [*per_cell, *(("obs", self.obs(name)) for name in USAGE_COLUMNS)]

    @property
    def slots(self) -> list[tuple[str, str]]:
        return [("var", self.alpha), ("varm", self.alpha), ("obs", self.tau), *self.slots_of_sets, ("uns", self.key)]


def is_result(value: object) -> TypeGuard[Mapping[str, Any]]:
    """Tell our records from the other entries of `uns`."""
    return isinstance(value, Mapping) and {"format", "params", "left_out"} <= value.keys()


def nameable(key: str) -> bool:
    """Tell whether h5ad, and zarr on Linux, can hold a key and the slots that are named after it."""
    return len(key.encode(errors="replace")) <= LONGEST_NAME and key.isprintable() and not _ZARR_FILES.fullmatch(key)


def portable(name: str) -> str:
    """Change a name as little as it takes to be a column in HDF5, and a folder on Linux, macOS and Windows."""
    name = _NOT_ON_WINDOWS.sub("_", name).encode()[:LONGEST_NAME].decode(errors="ignore")
    name = _NOT_ON_WINDOWS.sub("_", name)  # The cut may have left a space at the end.
    return f"_{name}" if _RESERVED.fullmatch(name) else name


def folded(name: str) -> str:
    """Reduce a name to what macOS and Windows tell apart."""
    return unicodedata.normalize("NFD", name).upper().casefold()


def column_names(names: Iterable[str], index_name: object = None) -> list[str]:
    """Make distinct, portable columns for a table whose index has this name. Names that are valid already stay."""
    wanted = [(name, portable(name)) for name in names]
    taken = {folded(str(index_name or "_index"))}
    columns = {}
    # Names that need no change choose first.
    for position in sorted(range(len(wanted)), key=lambda i: wanted[i][0] != wanted[i][1]):
        column = wanted[position][1]
        while folded(column) in taken:
            column = f"{column}_{position}"
        taken.add(folded(column))
        columns[position] = column
    return [columns[position] for position in range(len(wanted))]


def set_names(count: int) -> list[str]:
    """Name the sets of a search."""
    return [f"set_{i}" for i in range(count)]
