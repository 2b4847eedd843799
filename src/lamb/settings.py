"""Package-wide settings.

Whatever you should act on is a :class:`lamb.LambWarning`. The standard logger named ``"lamb"`` only narrates.

Examples
--------
>>> import lamb
>>> lamb.settings.progress = False
"""

import sys
from types import ModuleType
from typing import Literal, get_args

_Preset = Literal["stable", "recommended"]

#: The defaults of the options shown as ``<preset: …>``. ``"stable"`` keeps those of earlier releases.
#: ``"recommended"`` makes them ``threshold="auto"``, ``values="usage"`` where there are usages, and the run's own
#: method in :func:`~lamb.tl.latent_association`. An argument that you give always wins.
preset: _Preset = "stable"

#: Whether work that takes longer than a second shows a progress bar, in a terminal or a notebook.
progress: bool = True

#: The number of threads of every call that is given no `n_jobs`, plots included. -1 is all cores, -2 all but one.
n_jobs: int | None = -1


class _CheckedSettings(ModuleType):
    """Refuses a misspelt preset on the line that sets it."""

    def __setattr__(self, name: str, value: object) -> None:
        if name == "preset" and not (isinstance(value, str) and value in get_args(_Preset)):
            raise ValueError(f"lamb.settings.preset must be 'stable' or 'recommended', not {value!r}.")
        super().__setattr__(name, value)


sys.modules[__name__].__class__ = _CheckedSettings
