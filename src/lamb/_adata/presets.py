"""The defaults that `lamb.settings.preset` chooses."""

from dataclasses import dataclass
from typing import Any

from lamb import settings


@dataclass(frozen=True)
class _Default:
    """Stands in a signature for an argument that was not given."""

    stable: object

    def __repr__(self) -> str:
        return f"<preset: {self.stable!r}>"


#: Each is named for its value under the preset "stable".
ZERO: Any = _Default(0)
SCORES: Any = _Default("scores")
USAGE: Any = _Default("usage")
PAPER: Any = _Default("paper")


def resolve(value: Any, *, recommended: object) -> Any:
    """Return an argument that was given, or else the preset's default."""
    if not isinstance(value, _Default):
        return value
    return recommended if settings.preset == "recommended" else value.stable


def threshold(value: Any = ZERO, *, method: str = "refined") -> Any:
    """Resolve the option `threshold`. The paper's method has no "auto"."""
    return resolve(value, recommended=0 if method == "paper" else "auto")
