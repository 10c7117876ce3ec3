"""Fair ranking as a stage of a PyTerrier pipeline. Needs the extra `pyterrier`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Unpack

from ._errors import import_extra
from ._frames import rank_frame
from ._frames.request import RANK_COLUMN, STATUS_COLUMN
from ._model.catalogue import read_declared
from ._model.rules import Rule, as_rules
from ._ranker import RankOptions, read_options

if TYPE_CHECKING:
    import pyterrier as pt
else:
    pt = import_extra("pyterrier", "pyterrier", "fastfair.pyterrier")

__all__ = ["FairRanker"]


class FairRanker(pt.Transformer):
    """Re-rank each query's results under rules, whose attributes are columns of the results.

    It keeps the best `n`, numbers `rank` from 0, and adds `fair_status`. Later stages and
    evaluation sort by `score`, so that is rewritten to count down to 1. The arguments are those
    of `rank_frame`.
    """

    def __init__(
        self,
        rules: Rule | Iterable[Rule],
        n: int | None = None,
        *,
        threads: int | None = None,
        progress: bool = False,
        **options: Unpack[RankOptions],
    ) -> None:
        read_options(n, options)
        options["labels"] = read_declared(options.get("labels"))
        self.rules, self.n, self.options = as_rules(rules), n, options
        self.threads, self.progress = threads, progress

    def transform(self, inp: Any) -> Any:
        if len(inp) == 0:  # as a query with no results, or PyTerrier's inspection, gives
            return inp.assign(rank=0, **{STATUS_COLUMN: ""})
        ranked = rank_frame(
            inp.drop(columns=STATUS_COLUMN, errors="ignore"),  # an earlier FairRanker's
            self.rules,
            score="score",
            query="qid",
            n=self.n,
            threads=self.threads,
            progress=self.progress,
            **self.options,
        ).reset_index(drop=True)
        ranks = ranked.pop(RANK_COLUMN) - 1
        lengths = ranks.groupby(ranked["qid"], observed=True).transform("size")
        return ranked.assign(rank=ranks, score=(lengths - ranks).astype(float))

    def __repr__(self) -> str:
        return f"FairRanker({list(self.rules)}, n={self.n})"
