"""Reading and writing TREC runs."""

import re

import polars as pl

from .._wording import quoted
from .cells import trimmed_text
from .formats import Format
from .table import SourceFile, Table

COLUMNS = ("qid", "q0", "docid", "rank", "score", "tag")

_COMMENT = r"^\s*#"
_RANK_AND_SCORE = r"[ \t]+\S+[ \t]+\d+(?:\.\d*)?[ \t]+[-+]?(?:[\d.]|inf)\S*[ \t]+\S+"
_FIRST_LINE = re.compile(
    rf"(?:\s*#[^\r\n]*+)*+\s*\S+[ \t]+"
    rf"(?:[Qq]0{_RANK_AND_SCORE}|0{_RANK_AND_SCORE}[ \t]*(?:[\r\n]|$))"
)


def looks_like_trec(text: str) -> bool:
    return _FIRST_LINE.match(text) is not None


def read_trec(text: str, source: SourceFile) -> Table:
    """What follows a line's tag, which evaluation ignores, becomes the column `extra`."""
    written = pl.Series(text.split("\n" if "\n" in text else "\r"))
    lines = written.str.extract_all(r"\S+")
    filled = (lines.list.len() > 0) & ~written.str.contains(_COMMENT)
    lines = lines.filter(filled)
    rows = filled.arg_true() + 1
    frame = pl.DataFrame(
        {name: lines.list.get(index, null_on_oob=True) for index, name in enumerate(COLUMNS)}
    )
    is_short = lines.list.len() < len(COLUMNS)
    is_long = lines.list.len() > len(COLUMNS)
    if is_long.any():
        extra = lines.list.slice(len(COLUMNS)).list.join(" ").replace("", None)
        frame = frame.with_columns(extra=extra)
        # A space within a query or a document would move a number into the tag.
        numeric = frame.select(pl.col("rank", "tag").cast(pl.Float64, strict=False).is_not_null())
        is_usual = frame["tag"].is_in(frame["tag"].filter(~is_long).to_list()) | is_long.all()
        is_shifted = ~numeric["rank"] | (numeric["tag"] & ~is_usual)
        is_long &= is_shifted
    if (ragged := is_short | is_long).any():
        raise source.error(
            f"a TREC run has six fields in each row: {' '.join(COLUMNS)}."
            f" Correct the row, or name another {source.options.flag('format')}.",
            rows.filter(ragged)[0],
        )
    return Table(frame, rows, source, Format.TREC, untyped=frozenset(frame.columns))


def _run_fields(table: Table, query: str | None, document: str) -> pl.DataFrame:
    """The text fields of a run, checked for what evaluation tools would misread."""
    frame = table.frame

    def field(name: str | None, default: str = "") -> pl.Series:
        if name is None:
            return pl.repeat(default, frame.height, eager=True)
        text = trimmed_text(table.column(name)).fill_null(default)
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


def render_trec(table: Table, query: str | None, document: str) -> bytes:
    rank = pl.col("rank")
    run = _run_fields(table, query, document).with_columns(rank=table.frame["fair_rank"])
    # trec_eval ignores the rank and sorts by score, so the score has to follow the new order.
    run = run.with_columns(score=rank.max().over("qid") - rank + 1).select(COLUMNS)
    return run.write_csv(separator=" ", include_header=False, quote_style="never").encode()
