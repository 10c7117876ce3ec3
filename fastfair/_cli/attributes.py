"""From attributes and labels as they are typed to those that the table has."""

import re
import shlex
from collections.abc import Hashable, Iterator
from itertools import combinations

from .. import _files as files
from .._model.catalogue import source_columns
from .._wording import joined, listed, near_matches, suggest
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
        is_run = table.format is files.Format.TREC
        is_bare_run = is_run and table.frame.columns[-1] in ("tag", "extra")
        if is_bare_run and not whole:
            raise ValueError(
                "a TREC run has no attributes. Join them with --groups FILE --id COLUMN."
            )
        if ways:
            return tuple(table.column(part).name for part in whole or ways[-1])
    return table.column(typed).name


def label_options(arguments: Arguments, table: files.Table, name: str) -> files.LabelOptions:
    separator = arguments.label_separator
    if separator is not None and not (arguments.multi_label and separator):
        raise ValueError("--label-separator takes a mark, and goes with --multi-label COLUMN.")
    return files.LabelOptions(
        exact=arguments.exact_labels,
        missing=arguments.missing or (),
        separator=separator,
        multi_label=name in [table.column(each).name for each in arguments.multi_label or ()],
    )


class Labels:
    """The columns of labels that a command names, and the labels declared besides their cells.

    A rule may name a label that only the `dropped` rows have.
    """

    def __init__(
        self,
        arguments: Arguments,
        table: files.Table,
        attributes: list[Hashable],
        dropped: files.Table | None = None,
    ) -> None:
        label_options(arguments, table, "")  # which checks the flags, even if there is no rule
        self.columns = {}
        for name in map(str, source_columns(attributes, ())):
            options = label_options(arguments, table, name)
            column = files.LabelColumn(table, name, options)
            if dropped is not None:
                among_dropped = files.LabelColumn(dropped.without_notes(), name, options)
                column.unused += among_dropped.found.to_list()
            self.columns[name] = column
        self.declared: dict[Hashable, list[Hashable]] = {}
        for typed_name, typed in parse_labels(arguments):
            attribute = find_attribute(table, typed_name)
            if attribute in self.columns or attribute in attributes:
                label, unknown = self._spell(attribute, typed)
                self.declared.setdefault(attribute, []).append(label)
                if isinstance(attribute, str):
                    self.columns[attribute].declared.append(str(label))
                if advice := self._other_reading(unknown):
                    table.source.note(f"no row has {typed_name}={typed} as it is read. {advice}")

    def _spell(self, attribute: Hashable, typed: str) -> tuple[Hashable, list[tuple[str, str]]]:
        """The table's spelling of a label, and the column and text of each part that it lacks."""
        if isinstance(attribute, str):
            label = self.columns[attribute].resolve(typed)
            return (typed, [(attribute, typed)]) if label is None else (label, [])
        assert isinstance(attribute, tuple)
        ways = [list(map(self._spell, attribute, cut)) for cut in _cuts(typed, len(attribute))]
        if not ways:
            raise ValueError(
                f"{joined(attribute)}={typed} needs a label for each column, joined by +."
            )
        best_way = min(ways, key=lambda way: sum(len(unknown) for _, unknown in way))
        labels = tuple(label for label, _ in best_way)
        return labels, [part for _, unknown in best_way for part in unknown]

    def _as_union(self, name: str, typed: str) -> str | None:
        """Advice for a label that is a list of others. Declared, it would bound no row at all."""
        column = self.columns[name]
        for marks in (r"[,;|]", r"(?i)[,;|/+&]|\s(?:or|and)\s"):
            parts = [part.strip(" '\"[](){}") for part in re.split(marks, typed)]
            parts = [part for part in parts if part]
            known = [part for part in parts if column.resolve(part) is not None]
            is_plainly_a_list = known and not re.search(r"\s", typed)
            if len(parts) > 1 and (len(known) == len(parts) or is_plainly_a_list):
                return (
                    f"A rule takes one label. To bound {listed(parts)} together, add a column that"
                    " marks the rows with any of them, and put the rule on that column."
                )
        return None

    def _other_reading(self, unknown: list[tuple[str, str]], by_words: bool = True) -> str | None:
        for name, part in unknown:
            advice = self.columns[name].other_reading(part, by_words) or self._as_union(name, part)
            if advice:
                return advice
        return None

    def is_absent(self, attribute: Hashable, typed: str) -> bool:
        """Whether the label is unknown, however the table is read."""
        label, unknown = self._spell(attribute, typed)
        if not unknown or label in self.declared.get(attribute, ()):
            return False
        return self._other_reading(unknown, by_words=False) is None

    def admit(self, attribute: Hashable, typed: str) -> str:
        """Let rules name an absent label. Returns a sentence on labels like it, or nothing."""
        near = ""
        for name, part in self._spell(attribute, typed)[1]:
            near = near or near_matches(part, self.columns[name].found)
            self.columns[name].unused.append(part)
        return near

    def resolve(self, attribute: Hashable, typed: str) -> Hashable:
        """The table's spelling of a label that a rule names. Refuses an unknown one."""
        label, unknown = self._spell(attribute, typed)
        if not unknown or label in self.declared.get(attribute, ()):
            return label
        name, part = unknown[0]
        near = suggest(part, self.columns[name].known().to_list())
        flags = " ".join(f"--label {shlex.quote('='.join(each))}" for each in unknown)
        advice = self._other_reading(unknown) or f"If no item has it, declare it with {flags}."
        raise ValueError(
            f"attribute {joined(attribute)!r} has no label {joined(label)!r}. {near} {advice}"
        )
