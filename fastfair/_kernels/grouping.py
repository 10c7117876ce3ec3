"""Bringing each query's rows together."""

from .jit import entry
from .layout import Array


@entry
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
