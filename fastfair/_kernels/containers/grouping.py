"""Bringing equal things together: a query's rows, or the cells with one label."""

from ..boundary import Array
from ..runtime.intrinsics import view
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


@entry(steps=lambda keys, *_: 4 * keys.size + 8 * len(keys))
def number_rows(keys: Array, table: Array, known: Array, codes: Array, firsts: Array) -> int:
    """Give equal rows one code, and note each code's key in `known` and its row in `firsts`.

    `table` is an empty hash set. Returns how many codes there are, or -1 if `known` fills up.
    """
    keys = view(keys)
    table = view(table)
    known = view(known)
    distinct = 0
    for row in range(len(keys)):
        for word in range(keys.shape[1]):
            known[distinct, word] = keys[row, word]
        code = intern(table, known, distinct)
        codes[row] = code
        if code == distinct:
            firsts[distinct] = row
            distinct += 1
            if distinct == len(known):
                return -1
    return distinct
