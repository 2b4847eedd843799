"""The output folder. Its files appear together once all are whole, and never take the place of an input."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

from lamb._cli.signals import uninterrupted

REPORT = "report.html"
REFERENCE = "reference.h5ad"
RESULT = "result.h5ad"
_TABLES = ("sets", "members", "usages", "calls", "cells", "groups", "recurrence")
#: All that a run can write. One that writes fewer removes the others, which would describe an earlier run's sets.
_NAMES = (REPORT, REFERENCE, RESULT, *(f"{name}.csv" for name in _TABLES))
#: A disk or a quota without room for this much is refused before the search, and not after it.
_TRIAL_BYTES = 1 << 20


def is_zarr(path: Path) -> bool:
    """Tell whether a folder is a group of zarr 2 or 3."""
    return any((path / name).is_file() for name in (".zgroup", "zarr.json"))


@dataclass(frozen=True)
class Folder:
    """Where a command writes, what it reads, and whether it may replace an earlier run's files."""

    path: Path
    inputs: Sequence[Path]
    overwrite: bool

    @contextmanager
    def drafting(self) -> Iterator[Path]:
        """Give a hidden folder to write in, whose files then move up. After an error, all is as it was before."""
        self._check_place()
        self._check_files()
        resolved = self.path.resolve()
        new_folders = [folder for folder in (resolved, *resolved.parents) if not folder.exists()]
        draft = None
        try:
            with self.explaining_errors():
                resolved.mkdir(parents=True, exist_ok=True)
                # On Windows, `mkdtemp` would hang in a read-only folder, and leave the files to their owner alone.
                hidden = resolved / f".lamb-unfinished-{uuid4().hex[:8]}"
                hidden.mkdir()
                draft = hidden
                with tempfile.TemporaryFile(dir=draft) as trial:
                    trial.write(bytes(_TRIAL_BYTES))
            yield draft
            self._check_files()  # Another run may have finished in the meantime.
            with uninterrupted(), self.explaining_errors():
                for name in _NAMES:
                    if (draft / name).exists():
                        (draft / name).replace(resolved / name)
                    else:
                        (resolved / name).unlink(missing_ok=True)
        finally:
            with uninterrupted(), suppress(OSError):
                if draft is not None:
                    shutil.rmtree(draft)
                for folder in new_folders:
                    folder.rmdir()  # This fails, as it should, for a folder with files.

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Name the folder and a remedy if it cannot be written."""
        try:
            yield
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else error
            remedy = "Free some space or allow writing there, or choose another folder with -o."
            raise OSError(f"Cannot write in {str(self.path)!r}: {reason}. {remedy}") from error

    def check_room(self, n_bytes: int) -> None:
        """Refuse before the work if the disk could not hold a copy of the input."""
        if (free := shutil.disk_usage(self.path.resolve()).free) < n_bytes:
            raise OSError(
                f"{RESULT} needs about {n_bytes / 1e9:.1f} GB, but {str(self.path)!r} has {free / 1e9:.1f} GB free. "
                "Choose another folder with -o, or leave that file out with --no-h5ad."
            )

    def _check_place(self) -> None:
        resolved = self.path.resolve()
        name = repr(str(self.path))
        for folder in (resolved, *resolved.parents):
            if is_zarr(folder):
                raise ValueError(f"{name} is part of a zarr store. Give -o a folder outside of the store.")
            if folder.is_file():
                raise ValueError(f"{str(folder)!r} is a file. Give -o a folder.")
        if self._is_input(resolved):
            raise ValueError(f"{name} is the input, which is never changed. Give -o another folder.")

    def _check_files(self) -> None:
        present = [self.path / name for name in _NAMES if os.path.lexists(self.path / name)]
        for path in present:
            if self._is_input(path):
                raise ValueError(f"{str(path)!r} is an input, and an output would replace it. Give -o another folder.")
            if path.is_dir():
                raise ValueError(f"{str(path)!r} is a folder with the name of an output. Give -o another folder.")
        if present and not self.overwrite:
            others = f" and {len(present) - 1} more of the outputs" if len(present) > 1 else ""
            raise FileExistsError(
                f"{str(self.path)!r} already has {present[0].name}{others}. Give -o another folder, or add --overwrite."
            )

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(given.exists() and path.samefile(given) for given in self.inputs)
