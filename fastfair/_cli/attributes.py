"""From attributes and labels as they are typed to those that the table has."""

import re
from collections.abc import Hashable, Iterator
from itertools import combinations

import polars as pl

from .. import _files as files
from .._model.catalogue import source_columns
from .arguments import Arguments
from .rule_syntax import parse_labels


def _cuts(text: str, count: int) -> Iterator[tuple[str, ...]]:
    """The ways to read `a+b` as this many parts. A part may hold a plus, as 65+ does."""
    signs = [found.start() for found in re.finditer(r"\+", text)]
    for chosen in combinations(signs, count - 1):
        edges = zip((-1, *chosen), (*chosen, len(text)), strict=True)
        parts = tuple(text[start + 1 : end].strip() for start, end in edges)
        if all(parts):
            yield parts


def find_attribute(table: files.Table, typed: str) -> Hashable:
    """A column's name, or for `a+b` a tuple of them."""
    if not table.find(typed):
        ways = [parts for count in range(2, typed.count("+") + 2) for parts in _cuts(typed, count)]
        whole = next((parts for parts in ways if all(map(table.find, parts))), None)
        if (
            table.format is files.Format.TREC
            and not whole
            and table.frame.columns[-1] in ("tag", "extra")
        ):
            raise ValueError(
                "a TREC run has no attributes. Join them with --groups FILE --id COLUMN."
            )
        if ways:
            return tuple(table.column(part).name for part in whole or ways[-1])
    return table.column(typed).name


class Labels:
    """The columns of labels that a command names, and the labels known besides their cells."""

    def __init__(
        self, arguments: Arguments, table: files.Table, attributes: list[Hashable]
    ) -> None:
        self._exact = arguments.exact_labels
        if arguments.label_separator is not None and not (
            arguments.multi_label and arguments.label_separator
        ):
            raise ValueError("--label-separator takes a mark, and goes with --multi-label COLUMN.")
        split = {table.column(name).name for name in arguments.multi_label or ()}
        self.columns = {
            name: files.labels(
                table,
                name,
                exact=self._exact,
                missing=arguments.missing or (),
                multi_label=name in split,
                separator=arguments.label_separator,
            )
            for name in map(str, source_columns(attributes, ()))
        }
        self.known = {name: files.distinct_labels(own) for name, own in self.columns.items()}
        self.declared: dict[Hashable, list[Hashable]] = {}
        for typed_name, typed in parse_labels(arguments):
            attribute = find_attribute(table, typed_name)
            if attribute in self.columns or attribute in attributes:
                label = self.resolve(attribute, typed)
                self.declared.setdefault(attribute, []).append(label)
                self._learn(attribute, [label])
        self.unused = {name: files.unused_labels(table, name) for name in self.columns}
        for name, unused in self.unused.items():
            self._learn(name, unused)

    def _learn(self, attribute: Hashable, labels: list[Hashable] | list[str]) -> None:
        if isinstance(attribute, str):
            known, new = self.known[attribute], pl.Series(labels, dtype=pl.String)
            self.known[attribute] = files.distinct_labels(known, new, exact=self._exact)

    def resolve(self, attribute: Hashable, typed: str) -> Hashable:
        """The table's spelling of a label as it was typed."""
        if not isinstance(attribute, tuple):
            return files.resolve_label(self.known[str(attribute)], typed, exact=self._exact)
        ways = [tuple(map(self.resolve, attribute, cut)) for cut in _cuts(typed, len(attribute))]
        if not ways:
            raise ValueError(
                f"{'+'.join(attribute)}={typed} needs a label for each column, joined by +."
            )
        return max(
            ways,
            key=lambda way: sum(b in self.known[a] for a, b in zip(attribute, way, strict=True)),
        )

    def typed_column(self, name: str) -> pl.Series:
        """With every known label as a category, which is how the library learns of them."""
        column = self.columns[name]
        if not self.unused[name]:
            return column
        categories = pl.Enum(self.known[name])
        return column.cast(pl.List(categories) if column.dtype == pl.List else categories)
