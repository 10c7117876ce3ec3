"""The kernels' three checks of a ranking agree with the definition in `_model/violations.py`."""

import numpy as np

from fastfair._engine.incumbent import _new_groups
from fastfair._kernels.exposure.lists import NO_SLOT, BatchLists, ListRules, may_take
from fastfair._kernels.local_search import violation as local
from fastfair._kernels.local_search.solve import _tabulate_edges
from fastfair._kernels.problem.bounds import QueryBounds
from fastfair._kernels.verify import Tally, broken_groups
from fastfair._model.catalogue import read_catalogue
from fastfair._model.census import Census
from fastfair._model.item_types import groups_of
from fastfair._model.rulebook import Rulebook
from fastfair._model.violations import Breaches
from tests.engine.test_spans import SIZE, draw_groups, draw_rule
from tests.public_cases import make_rules

SEEDS = range(150)


class Case:
    """Seeded rules of every kind of span, with shares and priorities, on all of a catalogue."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.n = int(rng.integers(1, 7))
        drawn = [draw_rule(rng, ["a", "b", "tags"], self.n, 2) for _ in range(1 + seed % 3)]
        if seed % 5 == 0:
            tops = rng.integers(1, self.n + 1, 2).tolist()
            drawn[0] = {"rule": "proportional", "attribute": "a", "top": tops}
        catalogue = read_catalogue(draw_groups(rng), ["a", "b", "tags"])
        self.rulebook = Rulebook(catalogue, make_rules(drawn), self.n)
        self.types = self.rulebook.types
        self.census = Census.of_rows(self.types, np.arange(SIZE))
        stated = self.rulebook.bounds(self.n)
        self.p = len(stated.row)
        by_share = np.flatnonzero(stated.share[stated.row].any(axis=1))
        self.bounds = QueryBounds(
            row=stated.row,
            tables=stated.tables,
            share=stated.share,
            span=stated.span,
            target=stated.target,
            floored=np.union1d(stated.floored, by_share).astype(np.int32),
            fractions=np.empty((0, 0, 2), np.int64),
            group_size=self.census.size_of(np.arange(self.p)).astype(np.int32),
            candidates=SIZE,
        )
        self.tally = Tally(*np.zeros((3, self.p), np.int32))
        self.orders = [rng.permutation(SIZE)[: self.n] for _ in range(8)]

    def broken(self, order):
        """By the definition, the attribute and label of each group whose bounds it breaks."""
        listed = Breaches(self.rulebook, order, self.census, self.n).listed()
        return {(each.attribute, each.label) for each in listed}


def test_the_final_check_finds_the_same_broken_groups():
    verdicts = []
    for case in map(Case, SEEDS):
        for order in case.orders:
            found = broken_groups(order, case.types, case.bounds, case.tally)
            assert set(map(case.rulebook.name, found)) == case.broken(order)
            verdicts.append(len(found) == 0)
    assert 0.1 < np.mean(verdicts) < 0.9


def test_the_local_search_sees_a_violation_in_the_same_groups():
    verdicts = []
    for case in map(Case, SEEDS):
        broken = list(map(case.broken, case.orders))
        if all(broken):  # it counts on members that exist, so the rules must be able to hold
            continue
        for order, expected in zip(case.orders, broken, strict=True):
            groups = _new_groups(case.types, case.bounds, case.n, np.zeros(4, np.int64))
            _tabulate_edges(groups, case.bounds, case.n)
            for position, group in zip(
                *groups_of(case.types, case.types.of_item[order]), strict=True
            ):
                local.move_member(groups, group, local.NOWHERE, position)
            found = {
                case.rulebook.name(group)
                for group in range(case.rulebook.p)
                if local.violation(
                    groups, group, 0, local.rank_count(groups, group), local.no_edit()
                )
            }
            assert found == expected
            verdicts.append(not found)
    assert len(verdicts) > 300
    assert 0.1 < np.mean(verdicts) < 0.9


def test_exposure_allows_just_the_moves_that_keep_the_rules():
    verdicts = []
    for case in map(Case, SEEDS):
        order = next((order for order in case.orders if not case.broken(order)), None)
        if order is None:
            continue
        lists = BatchLists(
            start=np.array([0, case.n]),
            length=np.array([case.n]),
            row=order.astype(np.int32),
            type_=np.zeros(case.n, np.int32),
            score=np.zeros(case.n),
            is_pinned=np.zeros(case.n, bool),
            weight=np.ones(case.n),
        )
        rules = ListRules(case.types, case.bounds, np.array([True]), case.tally)
        for row in range(SIZE):
            slot = case.rng.integers(case.n)
            source = order.tolist().index(row) if row in order else NO_SLOT
            moved = np.where(order == row, order[slot], order)
            moved[slot] = row
            verdicts.append(may_take(lists, 0, rules, slot, row, source))
            assert verdicts[-1] == (not case.broken(moved))
            assert np.array_equal(lists.row, order)
    assert len(verdicts) > 300
    assert 0.1 < np.mean(verdicts) < 0.9
