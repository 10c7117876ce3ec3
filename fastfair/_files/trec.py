"""Reading and writing TREC runs."""

import re

import polars as pl

from .._wording import quoted
from .cells import trimmed_text
from .formats import Format
from .table import Source, Table

COLUMNS = ("qid", "q0", "docid", "rank", "score", "tag")

_FIRST_LINE = re.compile(
    r"\s*\S+[ \t]+(?:[Qq]0|0)[ \t]+\S+[ \t]+\d+[ \t]+[-+]?[\d.]\S*[ \t]+\S+[ \t]*(?:[\r\n]|$)"
)


def looks_like_trec(text: str) -> bool:
    return _FIRST_LINE.match(text) is not None


def read_trec(text: str, source: Source) -> Table:
    lines = pl.Series(text.split("\n" if "\n" in text else "\r")).str.extract_all(r"\S+")
    filled = lines.list.len() > 0
    lines, rows = lines.filter(filled), filled.arg_true() + 1
    if (ragged := lines.list.len() != len(COLUMNS)).any():
        raise source.error(
            f"a TREC run has six fields in each row: {' '.join(COLUMNS)}."
            f" Correct the row, or name another {source.options.flag('format')}.",
            rows.filter(ragged)[0],
        )
    frame = pl.DataFrame({name: lines.list.get(index) for index, name in enumerate(COLUMNS)})
    return Table(frame, rows, source, Format.TREC)


def _run_fields(frame: pl.DataFrame, query: str | None, document: str) -> pl.DataFrame:
    """The text fields of a run, checked for what evaluation tools would misread."""

    def field(name: str | None, default: str = "") -> pl.Series:
        if name is None or name not in frame.columns:
            return pl.repeat(default, frame.height, eager=True)
        text = trimmed_text(frame[name]).fill_null(default)
        if not (unfit := text.filter(~text.str.contains(r"^\S+$"))).is_empty():
            raise ValueError(
                f"A TREC run cannot hold {quoted(unfit[0])} from column {quoted(name)}: its fields"
                " are never blank and have no spaces. Change the cell, or write another format."
            )
        return text

    is_run = set(COLUMNS) <= set(frame.columns)
    fields = pl.DataFrame(
        {
            "qid": field(query) if query else field("qid" if is_run else None, "1"),
            "q0": field("q0" if is_run else None, "Q0"),
            "docid": field(document),
            "tag": field("tag" if is_run else None, "fastfair"),
        }
    )
    if not (twice := fields.filter(pl.struct("qid", "docid").is_duplicated())).is_empty():
        raise ValueError(
            f"A TREC run lists a document once per query, but {quoted(twice['docid'][0])} is"
            f" repeated in query {quoted(twice['qid'][0])}. Remove the repeat, or check --id."
        )
    return fields


def render_trec(frame: pl.DataFrame, query: str | None, document: str) -> bytes:
    rank = pl.col("rank")
    run = _run_fields(frame, query, document).with_columns(rank=frame["fair_rank"])
    # trec_eval ignores the rank and sorts by score, so the score has to follow the new order.
    run = run.with_columns(score=rank.max().over("qid") - rank + 1).select(COLUMNS)
    return run.write_csv(separator=" ", include_header=False, quote_style="never").encode()
