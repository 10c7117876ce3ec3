"""Gathering a file's problems, so that one round of corrections mends them all."""

import contextlib
from collections.abc import Iterator


class ProblemsError(ValueError):
    """Several problems, with a line for each."""

    def __init__(self, *lines: str) -> None:
        super().__init__(*lines)
        self.lines = lines

    def __str__(self) -> str:
        return "\n".join(self.lines)


class Problems:
    def __init__(self) -> None:
        self._errors: list[ValueError] = []

    def add(self, error: ValueError) -> None:
        self._errors.append(error)

    @contextlib.contextmanager
    def gathering(self) -> Iterator[None]:
        """Keep a ValueError for later, and go on after the block."""
        try:
            yield
        except ValueError as error:
            self.add(error)

    def raise_any(self) -> None:
        if len(self._errors) == 1:
            raise self._errors[0]
        lines = [line for error in self._errors for line in getattr(error, "lines", [str(error)])]
        if lines:
            raise ProblemsError(*dict.fromkeys(lines))
