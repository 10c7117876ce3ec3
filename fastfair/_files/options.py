"""What the user can say about a file when detection is not enough."""

from collections.abc import Sequence
from dataclasses import dataclass

from .formats import Format


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """A field without a remark is the flag of the same name, and is detected when left out."""

    wanted: Sequence[str] = ()
    """Columns that the command will use: a hint for finding the sheet, delimiter and header."""
    columns: Sequence[str] | None = None
    header_row: int | None = None
    format: Format | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    is_quotas: bool = False
    """The order of its columns may matter, and 100% is not the number 1."""
    flag_prefix: str = "--"
    """How messages spell this file's flags, such as `--groups-` for a second file."""

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"{self.flag('decimal')} takes '.' or ',', not {self.decimal!r}.")
        if self.header_row is not None and self.header_row < 1:
            raise ValueError(f"{self.flag('header-row')} counts rows from 1.")

    def flag(self, name: str) -> str:
        return self.flag_prefix + name
