"""Adding item attributes from a second table."""

from dataclasses import replace

import polars as pl

from .._wording import counted, listed, quoted
from .cells import trimmed_text
from .formats import Format
from .table import Table


def join_groups(table: Table, groups: Table, id_column: str, groups_id: str | None = None) -> Table:
    """`table`, in its own order, with the other columns of `groups` matched by id.

    Ids are compared as text without surrounding space. In a TREC run the id is `docid`. In
    `groups` it is `groups_id`, if that is given.
    """
    is_run = table.format is Format.TREC
    ids = trimmed_text(table.column("docid" if is_run else id_column))
    if groups_id is None and groups.find(id_column) is None:
        raise groups.source.error(
            f"there is no column {quoted(id_column)}. The columns are"
            f" {listed(groups.frame.columns, 20)}. Name the one that holds the id with --groups-id,"
            " or if the file has no header, name them all with --groups-columns."
        )
    known = trimmed_text(groups.column(groups_id or id_column))
    attributes = [name for name in groups.frame.columns if name != known.name]
    if shared := [name for name in attributes if table.find(name) is not None]:
        groups.source.note(
            f"{table.source.name} has {listed(shared)} too, and its own cells are used."
            " To use these instead, rename the column."
        )
    added = [name for name in attributes if name not in shared]
    if not added:
        raise groups.source.error(
            f"it adds no column to {table.source.name}. Rename its columns, or leave out --groups."
        )
    cells = pl.DataFrame([groups.frame[name] for name in added])
    _reject_conflicts(groups, known, cells)

    first = (known.is_first_distinct() & known.is_not_null()).arg_true()
    matches = ids.replace_strict(known.gather(first), first, default=None, return_dtype=first.dtype)
    unmatched = ids.filter(matches.is_null()).fill_null("")
    examples = listed(unmatched.unique(maintain_order=True), 3)
    if len(unmatched) == len(ids):
        raise groups.source.error(
            f"none of the ids in {table.source.name} is here. That file has {examples};"
            f" this one has {listed(known.gather(first), 3) or 'none'}. Check --id."
        )
    if len(unmatched):
        groups.source.note(
            f"no {quoted(known.name)} matches {counted(len(unmatched), 'row')} of"
            f" {table.source.name} ({examples}). Such rows are in no group."
        )
    source = replace(table.source, notes=table.notes + groups.notes)
    frame = table.frame.hstack([column.gather(matches) for column in cells])
    joined = (original.select(added, matches) for original in groups.originals)
    originals = (*table.originals, *joined)
    untyped = table.untyped | (groups.untyped & set(added))
    return replace(
        table,
        frame=frame,
        source=source,
        originals=originals,
        untyped=untyped,
        needs_arrow=table.needs_arrow | (groups.needs_arrow & set(added)),
    )


def _reject_conflicts(groups: Table, ids: pl.Series, cells: pl.DataFrame) -> None:
    if ids.drop_nulls().is_unique().all():
        return
    texts = [ids, *map(trimmed_text, cells)]
    is_new = pl.DataFrame(texts).to_struct().is_first_distinct()
    groups.reject(
        is_new & ~ids.is_first_distinct() & ids.is_not_null(),
        ids,
        "{cell} is also in an earlier row, with other attributes. Keep one row for each id;"
        " several labels can share a cell, as in a|b with --multi-label.",
    )
