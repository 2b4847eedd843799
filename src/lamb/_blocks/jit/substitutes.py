"""What is compiled in place of the functions that kernels call."""

from collections.abc import Callable

#: For a function, what finds its substitute. That may be None, which keeps the function.
SUBSTITUTES: dict[Callable[..., object], Callable[[], object]] = {}
