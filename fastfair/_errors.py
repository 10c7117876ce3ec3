"""The errors and warnings that are fastfair's own."""

import importlib
from collections.abc import Hashable
from types import ModuleType
from typing import TypeVar

from ._model.rules import Rule
from ._wording import shorten_list

_PACKAGES_OF_EXTRA = {
    "parquet": "pyarrow",
    "plot": "jinja2 matplotlib",
    "pyterrier": '"pyterrier>=1.0"',  # earlier versions under that name are another project
    "spark": '"pyspark[sql]"',
    "xlsx": "openpyxl xlsxwriter",
}
_EXPOSURE_ADVICE = (
    "Loosen them, or set on_infeasible to 'relax' for the nearest lists. "
    "To keep them over many calls, use a Pacer."
)


class InfeasibleError(ValueError):
    """No ranking of a query keeps the rules, or no lottery does.

    Attributes:
        query: The query's number in its batch or its key in a frame; 0 for a single list or a
            lottery, and None for the exposure rules of a whole batch.
        prefix: The first k for which the top k cannot meet its bounds.
        rules: A small set of the rules that clash.
        reason: Why, in the caller's labels.
    """

    _message = ""  # see `reworded`

    def __init__(self, query: Hashable, prefix: int, rules: tuple[Rule, ...], reason: str) -> None:
        super().__init__(query, prefix, rules, reason)
        self.query = query
        self.prefix = prefix
        self.rules = rules
        self.reason = reason

    def __str__(self) -> str:
        if self._message:
            return str(self._message)
        why = f"{self.reason}. Rules involved: {shorten_list(map(repr, self.rules))}."
        if self.query is None:
            return f"the batch cannot keep its exposure rules: {why} {_EXPOSURE_ADVICE}"
        return (
            f"query {self.query!r} cannot keep its rules: {why} "
            "Loosen them, lower n, or set on_infeasible to 'relax', 'shorten', 'defer' or 'skip'."
        )


class UndecidedError(TimeoutError):
    """Time or memory ran out, with neither a ranking nor a proof that there is none.

    Attributes:
        query: As in `InfeasibleError`.
    """

    _message = ""  # see `reworded`

    def __init__(self, query: Hashable) -> None:
        super().__init__(query)
        self.query = query

    def __str__(self) -> str:
        if self._message:
            return str(self._message)
        if self.query is None:
            return (
                "no lists were found that keep the exposure rules, nor a proof that there are "
                f"none. {_EXPOSURE_ADVICE}"
            )
        return (
            f"query {self.query!r} ran out of time or memory with neither a ranking nor a proof "
            "that there is none. Raise time_limit or memory_limit, lower n, or loosen the rules."
        )


Error = TypeVar("Error", InfeasibleError, UndecidedError)


def reworded(error: Error, message: str) -> Error:
    """The error with another text, where the advice on a query's options would not apply."""
    error._message = message
    return error


class SkippedQueriesWarning(UserWarning):
    """Some queries of a frame have no rows in the result."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the '{extra}' extra: run pip install {_PACKAGES_OF_EXTRA[extra]}"
            f' (or, in a clone of fastfair, pip install ".[{extra}]")'
        ) from error
