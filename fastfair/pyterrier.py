"""Fair ranking as a stage of a PyTerrier pipeline. Needs the extra `pyterrier`."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Unpack

from ._errors import import_extra
from ._frames import rank_frame
from ._frames.request import RANK_COLUMN, STATUS_COLUMN
from ._kernels.boundary import LOWER
from ._model.catalogue import read_declared, source_columns
from ._model.clauses import QueryShare
from ._model.numbers import Length
from ._model.rules import Rule, as_rules, attributes_of, summed_by
from ._ranker import RankOptions, read_options

if TYPE_CHECKING:
    import pandas as pd
    import pyterrier as pt
else:
    pt = import_extra("pyterrier", "pyterrier", "fastfair.pyterrier")

__all__ = ["FairRanker"]


def _floors_every_label(rule: Rule) -> bool:
    """Such a rule, unlike one in proportion to a query's candidates, binds absent labels too."""
    return any(
        label is None and clause.side == LOWER and not isinstance(clause, QueryShare)
        for label, clause in rule._clauses
    )


class FairRanker(pt.Transformer):
    """Re-rank each query's results under rules, whose attributes are columns of the results.

    PyTerrier may pass the queries in batches of any size, so the labels that rules name count as
    declared, and a floor without a label needs `labels`. An exposure rule holds over each call.

    Args:
        rules: The rules to keep.
        n: The most results per query; by default, all.
        threads: By default, the cores that the process may use.
        progress: Show a bar on standard error.
        **options: `metric`, `method`, `on_infeasible`, `time_limit`, `memory_limit`, `gap`,
            `exposure_gap` and `labels`, as in `rank_frame`.

    Raises:
        ValueError: An option has a value that it cannot take.
        TypeError: There is no such option, or a rule is no `Rule`.

    Warns:
        UserWarning: A floor has no label, and `labels` does not list its attribute's.
    """

    def __init__(
        self,
        rules: Rule | Iterable[Rule],
        n: Length = None,
        *,
        threads: int | None = None,
        progress: bool = False,
        **options: Unpack[RankOptions],
    ) -> None:
        read_options(n, options)
        declared = read_declared(options.get("labels"))
        options["labels"] = declared
        self.rules = as_rules(rules)
        self.n = n
        self.options = options
        self.threads = threads
        self.progress = progress
        for rule in self.rules:
            if _floors_every_label(rule) and rule.attribute not in declared:
                warnings.warn(
                    f"{rule!r} ranges over the labels in each batch of queries, so the lists "
                    f"depend on its size; list them all with labels={{{rule.attribute!r}: [...]}}",
                    stacklevel=2,
                )

    def transform_inputs(self) -> list[list[str]]:
        """Returns the one set of columns that it needs, for PyTerrier to check a pipeline by."""
        read = [*attributes_of(self.rules), *summed_by(self.rules)]
        read += self.options.get("labels") or ()
        return [list(dict.fromkeys(["qid", "docno", "score", *map(str, source_columns(read, ()))]))]

    def transform_outputs(self, input_columns: list[str]) -> list[str]:
        """Returns the columns that it gives for `input_columns`.

        Raises:
            pyterrier.validate.InputValidationError: One that it needs is not among them.
        """
        pt.validate.columns(input_columns, includes=self.transform_inputs()[0])
        return list(dict.fromkeys([*input_columns, STATUS_COLUMN, "rank"]))

    def transform(self, inp: "pd.DataFrame") -> "pd.DataFrame":
        """Re-rank a frame of results.

        Args:
            inp: A row for each result, with `qid`, `score` and the rules' columns.

        Returns:
            Each query's best `n` rows, with `rank` from 0, and `fair_status`. Later stages and
            evaluation sort by `score`, so that is rewritten to count down to 1.

        Raises:
            InfeasibleError, UndecidedError, ValueError: As `rank_frame` does.
        """
        if len(inp) == 0:  # as a query with no results gives
            return inp.assign(**{STATUS_COLUMN: ""}, rank=0)
        options = self.options.copy()
        labels = read_declared(self.options.get("labels"))
        for rule in self.rules:
            labels.setdefault(rule.attribute, []).extend(rule._named_labels())
        options["labels"] = labels
        ranked = rank_frame(
            inp.drop(columns=STATUS_COLUMN, errors="ignore"),  # an earlier FairRanker's
            self.rules,
            score="score",
            query="qid",
            n=self.n,
            threads=self.threads,
            progress=self.progress,
            **options,
        ).reset_index(drop=True)
        ranks = ranked.pop(RANK_COLUMN) - 1
        lengths = ranks.groupby(ranked["qid"], observed=True).transform("size")
        return ranked.assign(rank=ranks, score=(lengths - ranks).astype(float))

    def __repr__(self) -> str:
        return f"FairRanker({list(self.rules)}, n={self.n})"
