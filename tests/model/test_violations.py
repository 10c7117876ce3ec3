"""Listing the violations of long lists."""

import tracemalloc

import numpy as np
import pytest

import fastfair as ff
from fastfair._model import violations


def misses(members, first, last, least, most):
    count = int(members[first - 1 : last].sum())
    return [
        (first, last, count, bound) for bound in [least] * (count < least) + [most] * (count > most)
    ]


@pytest.mark.parametrize("block", [32, 500_000])
@pytest.mark.parametrize("n", [1, 16, 17, 300])
def test_each_span_is_counted(n, block, monkeypatch):
    monkeypatch.setattr(violations, "_BLOCK_CELLS", block)
    rng = np.random.default_rng(n)
    for labels in (2, 40):
        author, width = rng.integers(0, labels, n), int(rng.integers(1, n + 1))
        for where, spans in (
            ({"window": width}, [(last - width + 1, last) for last in range(width, n + 1)]),
            ({"between": (width, n)}, [(width, n)]),
            ({"top": "all"}, [(1, last) for last in range(1, n + 1)]),
            ({}, [(1, n)]),
        ):
            rules = [ff.at_least(count=1, **where), ff.at_most(count=2, **where)]
            found = ff.audit(np.arange(n), author, rules).violations
            expected = [
                (label, *miss)
                for span in spans
                for label in np.unique(author)
                for miss in misses(author == label, *span, 1, 2)
            ]
            assert [(each.label, each.first, *each[2:]) for each in found] == expected


@pytest.mark.parametrize("rule", [ff.at_most(count=1, window=3), ff.at_most(count=1)])
def test_many_groups_take_no_table_each(rule, monkeypatch):
    rows, tables = [], violations.tables_of
    monkeypatch.setattr(
        violations, "tables_of", lambda *given: rows.append(len(given[1])) or tables(*given)
    )
    m = 50_000
    tracemalloc.start()
    found = ff.audit(np.arange(m), np.arange(m) // 2 % (m // 10), rule).violations
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(found), rows) == (m - 2 if "window" in repr(rule) else m // 10, [1])
    assert peak < 1500 * m
