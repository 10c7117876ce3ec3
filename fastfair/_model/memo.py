"""A few recent results, for threads to share."""

from collections.abc import Hashable
from typing import TypeVar

Value = TypeVar("Value")


class Memo(dict[Hashable, Value]):
    """A dictionary that empties itself when it is full. A race costs work, never an error."""

    def __init__(self, most: int) -> None:
        self._most = most

    def keep(self, key: Hashable, value: Value) -> Value:
        if len(self) >= self._most:
            self.clear()
        self[key] = value
        return value
