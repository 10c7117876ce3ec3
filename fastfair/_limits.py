"""Sizes past which a call is refused, before the memory is taken."""

from typing import NamedTuple


class Limit(NamedTuple):
    what: str
    most: int
    advice: str

    def check(self, size: int) -> None:
        if size > self.most:
            raise self.error(f" is {size:,}, which")

    def error(self, size: str = "") -> ValueError:
        return ValueError(f"{self.what}{size} is past the limit of {self.most:,}. {self.advice}.")


CANDIDATES = Limit("the number of items (m)", 1_000_000_000, "Rank a shortlist of them")
POSITIONS = Limit("the length of a ranking (n)", 10_000_000, "Pass a smaller n")
RESULT_CELLS = Limit("queries x n", 1_000_000_000, "Split the batch, or pass a smaller n")
TABLE_CELLS = Limit(
    "n x groups with bounds of their own", 50_000_000, "Pass a smaller n, or name fewer labels"
)
FLOW_CELLS = Limit(
    "n x groups in one query's flow",
    30_000_000,
    "Pass a smaller n, or use only floors or only caps",
)
VALUE_CELLS = Limit("the size of a dense value matrix", 100_000_000, "Use fewer items or positions")
MILP_CELLS = Limit("items x n in a MILP or LP", 2_000_000, "Use fewer items or positions")
SUM_CANDIDATES = Limit(
    "the size of one query under a sum or a free length", 1_000_000, "Rank a shortlist of them"
)
FA_IR_POSITIONS = Limit("n for an adjusted fa_ir rule", 200_000, "Pass adjust=False or a smaller n")
PANEL_SEATS = Limit("panels x n in a lottery", 20_000_000, "Ask for fewer panels")
PANEL_COUNTS = Limit(
    "panels x groups whose quotas can bind",
    100_000_000,
    "Ask for fewer panels, or name fewer labels",
)
RULE_FILE_BYTES = Limit(
    "the bytes in a file of rules", 4_000_000, "A rule without a label holds for every label"
)

MEMORY_BUDGET = 2**30
