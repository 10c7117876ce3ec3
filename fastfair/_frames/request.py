"""What a caller asks of a frame."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from .._model.catalogue import Catalogue, read_catalogue, read_declared, source_columns
from .._model.hints import warn_of_misread_cells
from .._model.messages import Message, Option
from .._model.numbers import Length, read_lengths
from .._model.rules import Rule, attributes_of, summed_by
from .._wording import suggest
from .frame_targets import FrameTargets

RANK_COLUMN = "fair_rank"
STATUS_COLUMN = "fair_status"
ORDER_COLUMN = "__fastfair_order__"  # a shuffle loses the order of the rows, which decides ties
PART_COLUMN = "__fastfair_part__"


@dataclass(frozen=True)
class FrameRequest:
    rules: tuple[Rule, ...]
    score: Hashable
    keys: list[Any]
    n: Length
    ascending: bool
    threads: int | None
    progress: bool
    options: Mapping[str, Any]
    targets: Mapping[Hashable, FrameTargets] = field(default_factory=dict)

    def __post_init__(self) -> None:
        metric = self.options.get("metric")
        if self.ascending and isinstance(metric, str) and metric == "bradley_terry":
            asked = Option("metric", metric, " ")
            raise ValueError(Message(asked, " needs scores where higher is better"))

    def on_a_cluster(self) -> "FrameRequest":
        """A cluster runs the parts side by side, and has its own progress display."""
        return replace(self, threads=self.threads or 1, progress=False)

    @property
    def attributes(self) -> list[Hashable]:
        return attributes_of(self.rules)

    @property
    def most(self) -> int | None:
        """The longest that a list may be."""
        return read_lengths(self.n)[1]

    def named_in(self, attribute: Hashable) -> list[Hashable]:
        """The labels that rules or targets name."""
        rules = (rule for rule in self.rules if rule.attribute == attribute)
        targeted = self.targets[attribute].labels if attribute in self.targets else ()
        return [*(label for rule in rules for label in rule._named_labels()), *targeted]

    def catalogue(self, columns: Mapping[Hashable, Any], size: int) -> Catalogue:
        labels = self.options.get("labels")
        catalogue = read_catalogue(columns, self.attributes, size, labels, summed_by(self.rules))
        warn_of_misread_cells(self.rules, catalogue.columns)
        return catalogue

    def label_columns(self, columns: Sequence[Hashable]) -> list[Hashable]:
        """The columns that the rules, or the option `labels`, name."""
        declared = read_declared(self.options.get("labels"))
        return source_columns([*self.attributes, *summed_by(self.rules), *declared], columns)

    def check_columns(self, columns: Sequence[Hashable]) -> None:
        for name, count in Counter(columns).most_common(1):
            if count > 1:
                raise ValueError(f"{count} columns are named {name!r}; rename or drop some")
        for name in (self.score, *self.keys, *self.label_columns(columns)):
            is_column_itself = hasattr(name, "dtype") and hasattr(name, "name")
            if not isinstance(name, Hashable) or is_column_itself:
                raise TypeError(
                    f"score and query take names of columns, not a {type(name).__name__}"
                )
            if name not in columns:
                raise ValueError(f"there is no column {name!r}. {suggest(name, columns)}")
        check_free_columns(columns)


def check_free_columns(columns: Sequence[Hashable]) -> None:
    for name in (RANK_COLUMN, STATUS_COLUMN):
        if name in columns:
            raise ValueError(
                f"the table already has a column {name!r}; drop or rename it, or rank the original"
            )
