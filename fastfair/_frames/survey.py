"""What each part of a Dask or Spark frame must know of the whole, to rank as the whole would."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

from .._exposure import LabelCounts, exposure_rules, most_parts
from .._model.catalogue import Catalogue
from .._model.labels import Column, sort_labels
from .._model.rulebook import Rulebook
from .._model.rules import Rule
from .request import FrameRequest

# An attribute, a place in its list of attributes or None for all of it, and a label there.
_Piece = tuple[Hashable, int | None, Hashable]


def _known_pieces(attribute: Hashable, column: Column, label: Hashable) -> Iterator[_Piece]:
    if column.knows(label):
        yield attribute, None, label
    elif isinstance(label, tuple):  # other parts of the frame may know the rest
        for place, (part, part_label) in enumerate(zip(column.parts, label, strict=False)):
            if part.knows(part_label):
                yield attribute, place, part_label


@dataclass(frozen=True)
class Survey:
    """Each part is surveyed, and the surveys are merged.

    Attributes:
        labels: Those that a rule without a label ranges over.
        known: What is known of the labels that rules name.
        overlapping: Whether some row is in several groups. That decides the solver, and so
            which of several equally good rankings comes out.
        counts: The rows, in all and with each label that an exposure rule bounds.
    """

    labels: dict[Hashable, list[Hashable]]
    known: frozenset[_Piece]
    overlapping: bool
    counts: LabelCounts

    @classmethod
    def of(cls, catalogue: Catalogue, request: FrameRequest) -> "Survey":
        labels = {name: column.labels for name, column in catalogue.columns.items()}
        known = set[_Piece]()
        if catalogue.size:
            for name, column in catalogue.columns.items():
                for label in request.named_in(name):
                    known.update(_known_pieces(name, column, label))
        # The rules may name labels that only other parts hold.
        widened = {
            name: sort_labels(found + request.named_in(name)) for name, found in labels.items()
        }
        overlapping = Rulebook(
            catalogue._over(widened), request.rules, request.most, False
        ).overlapping
        exposed = {
            rule.attribute: catalogue.columns[rule.attribute]
            for rule in exposure_rules(request.rules)
        }
        counts = LabelCounts.of(Catalogue._of(catalogue.size, exposed))
        return cls(labels=labels, known=frozenset(known), overlapping=overlapping, counts=counts)

    @classmethod
    def merge(cls, surveys: Sequence["Survey"]) -> "Survey":
        names = surveys[0].labels if surveys else {}
        labels = {
            name: sort_labels(label for survey in surveys for label in survey.labels[name])
            for name in names
        }
        return cls(
            labels=labels,
            known=frozenset().union(*(survey.known for survey in surveys)),
            overlapping=any(survey.overlapping for survey in surveys),
            counts=sum((survey.counts for survey in surveys), LabelCounts(0, {})),
        )

    def parts(self, wanted: int, rules: Sequence[Rule]) -> int:
        """How many parts to make. Each must be large enough for its part of any exposure bound."""
        if self.counts.rows == 0:
            return 1
        return min(wanted, most_parts(rules, self.counts) or wanted)

    def _knows(self, attribute: Hashable, column: Column, label: Hashable) -> bool:
        if (attribute, None, label) in self.known:
            return True
        if not isinstance(label, tuple) or not 0 < len(label) == len(column.parts):
            return False
        return all((attribute, *piece) in self.known for piece in enumerate(label))

    def widen(self, part: Catalogue, request: FrameRequest) -> Catalogue:
        """A part's rows, under the labels of the whole."""
        columns = {}
        for name, column in part.columns.items():
            known = [label for label in request.named_in(name) if self._knows(name, column, label)]
            columns[name] = replace(column.over(self.labels[name]), categories=known.copy)
        return Catalogue._of(part.size, columns, amounts=part._amounts)
