"""Bringing equal things together: a query's rows, or the cells with one label."""

from ..boundary import Array
from ..runtime.jit import entry
from .hash_set import intern


@entry(steps=lambda codes, *_: 2 * len(codes))
def group_rows(codes: Array, number: Array, offsets: Array, rows: Array) -> int:
    """A stable counting sort of rows by code, with queries in order of first appearance.

    `number` and `offsets` are zeros, one and two longer than there are codes. Returns the
    number of queries. O(rows).
    """
    queries = 0
    for code in codes:
        if number[code] == 0:
            queries += 1
            number[code] = queries
        offsets[number[code] + 1] += 1
    for query in range(queries):
        offsets[query + 2] += offsets[query + 1]
    for row in range(len(codes)):
        query = number[codes[row]]
        rows[offsets[query]] = row
        offsets[query] += 1
    return queries


@entry(steps=lambda keys, *_: 2 * keys.size + 4 * len(keys))
def number_rows(keys: Array, table: Array, codes: Array, firsts: Array) -> int:
    """Give equal rows one code, and note each code's first row. Returns how many there are."""
    distinct = 0
    for row in range(len(keys)):
        first = intern(table, keys, row)
        if first == row:
            codes[row], firsts[distinct] = distinct, row
            distinct += 1
        codes[row] = codes[first]
    return distinct
