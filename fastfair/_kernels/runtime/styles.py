"""How each kernel is to be compiled. The marks in `jit` write this, and `compiler` reads it."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Style(NamedTuple):
    """How LLVM should treat a kernel."""

    attributes: tuple[str, ...]
    is_inlined: bool = False


STYLES: dict[Callable[..., Any], Style] = {}
