import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import binom

import fastfair as ff
from fastfair._model.fa_ir import minimum_counts
from tests.oracle import failure_probability


def ranked_count(rule, n):
    """How many of group 1 a rule forces in, or lets in, against the scores."""
    group = np.repeat([0, 1], n)
    scores = group if repr(rule).startswith("at_most") else -group
    return group[ff.rank(scores, group, rule, n).order].sum()


@pytest.mark.parametrize(
    ("rule", "n", "count"),
    [
        (ff.at_least("group", 1, share=0.29), 100, 29),
        (ff.at_most("group", 1, share=0.07), 100, 7),
        (ff.at_least("group", 1, share=1 / 3), 3, 1),
        (ff.at_least("group", 1, share=np.float32(0.29)), 100, 29),
        (ff.at_least("group", 1, share=Decimal("0.29")), 100, 29),
        (ff.at_most("group", 1, share=0.1 + 0.2), 10, 3),
        (ff.at_most("group", 1, share=1 - 0.99), 100, 1),
        (ff.at_most("group", 1, share=1e-30), 10, 1),
        (ff.at_least("group", 1, share=0.3333333333), 3, 0),
        (ff.at_least("group", 1, share=Fraction(10**30 - 1, 2 * 10**30)), 10, 4),
        (ff.at_least("group", 1, share=0.25), 10, 2),
        (ff.at_least("group", 1, share=0.25, top=10), 10, 3),
        (ff.at_most("group", 1, share=0.25), 10, 3),
        (ff.at_most("group", 1, share=0.25, top=10), 10, 2),
        (ff.at_most("group", 1, count=2, top=5), 10, 7),
        (ff.at_most("group", 1, count=10**30), 10, 10),
    ],
    ids=repr,
)
def test_shares_are_exact(rule, n, count):
    assert ranked_count(rule, n) == count


@pytest.mark.parametrize("span", [{"top": 2}, {"top": "all"}, {"window": 2}, {"between": (1, 2)}])
def test_a_share_of_one_is_not_a_count_of_one(span):
    rules = ff.at_most("group", "a", count=1, **span), ff.at_most("group", "b", share=1, **span)
    assert rules[0] != ff.at_most("group", "a", share=1, **span)
    assert ff.rank([3, 2, 1], list("bba"), rules, 2).order.tolist() == [0, 1]


def test_proportional_shares_are_exact():
    group = np.repeat([0, 1], [710, 290])
    order = ff.rank(-group, group, ff.proportional(), 100).order
    assert group[order].cumsum().tolist() == [29 * k // 100 for k in range(1, 101)]


def test_a_top_past_a_short_query_means_its_whole_list():
    rule = ff.at_least("group", "b", share=0.5, top=10)
    result = ff.rank([3, 2, 1], ["a", "a", "b"], rule, 10, on_infeasible="relax")
    assert result.violations == (("group", "b", 3, 1, 2),)


@pytest.mark.parametrize(
    ("n", "share", "rises", "chance"),
    [
        (10, 0.1, [], 0),
        (20, 0.25, [10, 16], 0.089722),
        (40, 0.3, [10, 15, 20, 25, 29, 34, 38], 0.095380),
    ],
)
def test_adjusted_fa_ir_tables(n, share, rises, chance):
    group = np.repeat([0, 1], n)
    order = ff.rank(-group, group, ff.fa_ir("group", 1, share=share), n).order
    assert (np.flatnonzero(group[order]) + 1).tolist() == rises
    assert failure_probability(group[order].cumsum(), share) == pytest.approx(chance, abs=5e-7)


@pytest.mark.parametrize("share", [0, 0.2, 0.5, 0.7, 1])
@pytest.mark.parametrize("alpha", [0.05, 0.125, 0.3])
def test_the_adjusted_table_is_the_strictest_that_fails_at_most_alpha(share, alpha):
    for n in (1, 3, 7, 12):
        flips = (np.arange(2**n)[:, None] >> np.arange(n) & 1).cumsum(axis=1)
        chances = share ** flips[:, -1] * (1 - share) ** (n - flips[:, -1])
        family = np.unique(
            binom.ppf(np.geomspace(1e-4, 0.9, 3000)[:, None], np.arange(1, n + 1), share), axis=0
        )
        passing = [t for t in family if chances[(flips < t).any(axis=1)].sum() <= alpha + 1e-12]
        assert minimum_counts(n, share, alpha, True).tolist() == max(passing, key=sum).tolist()


@pytest.mark.parametrize(("share", "alpha"), [(0.3, 0.1), (0.5, 0.125), (0.02, 0.01), (0.97, 0.6)])
def test_long_tables_do_not_depend_on_the_lengths_asked_before(share, alpha):
    for n in (150, 151, 40, 149):
        prefixes, table = np.arange(1, n + 1), minimum_counts(n, share, alpha, True)
        assert (minimum_counts(n, share, alpha, False) == binom.ppf(alpha, prefixes, share)).all()
        level = binom.cdf(table, prefixes, share).min()
        assert (table == binom.ppf(level * (1 - 1e-9), prefixes, share)).all()
        stricter = binom.ppf(level * (1 + 1e-9), prefixes, share).astype(int)
        assert (
            failure_probability(table, share)
            <= alpha + 1e-12
            < failure_probability(stricter, share)
        )


@pytest.mark.parametrize(
    "text",
    [
        "at_least('sex', 'f', share=0.4)",
        "at_most('seller', count=2, top=[5, 10])",
        "at_most('seller', share=1/3)",
        "at_most('seller', count=1, top='all')",
        "at_most(('sex', 'race'), ('f', 1), count=1, window=2)",
        "at_least('kind', 'ad', share=0.5, between=(3, 4), priority=-2)",
        "proportional('race', targets={'a': 0.5}, priority=1)",
        "proportional('race', tolerance=0.1)",
        "proportional('race', targets={'a': 0.5})",
        "fa_ir('sex', 1, share=0.5, alpha=0.05, adjust=False)",
        "bounds('sex', 'f', lower=[0, 1], upper=[1, inf])",
    ],
)
def test_rules_print_pickle_and_stay_as_they_are(text):
    rule = eval(f"ff.{text}", {"ff": ff, "inf": np.inf})
    assert repr(rule) == text
    assert {pickle.loads(pickle.dumps(rule))} == {rule}
    with pytest.raises(AttributeError):
        rule.attribute = "other"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ff.at_least("a"), "either share= or count="),
        (lambda: ff.at_most("a", share=0.1, count=1), "not both"),
        (lambda: ff.at_least("a", share=40), "for 40%, write 0.4"),
        (lambda: ff.at_least("a", 0.4), "either share= or count="),
        (lambda: ff.at_least("a", share=np.nan), "from 0 to 1"),
        (lambda: ff.at_least("a", count=1.5), "whole number"),
        (lambda: ff.at_least("a", count=1, top=0), "at least 1"),
        (lambda: ff.at_least("a", ["x", "y"], count=1), "one label"),
        (lambda: ff.proportional("a", [0.5]), "map labels to shares"),
        (lambda: ff.fa_ir("a", "x", share=0.5, alpha=0), "between 0 and 1"),
        (lambda: ff.bounds("a", "x"), "lower=, upper= or both"),
        (lambda: ff.bounds("a", "x", lower=[0.5]), r"lower\[0\] is 0.5"),
        (lambda: ff.bounds("a", "x", upper=[1, -1]), r"upper\[1\] is -1"),
        (lambda: ff.rank([1], ["a"], ff.at_most(count=1, top=5), 3), "top=5 is above n=3"),
        (
            lambda: ff.rank([1], ["a"], ff.bounds("group", "a", upper=[1]), 2),
            "1 entries, but n is 2",
        ),
    ],
)
def test_a_bad_rule_says_why(make, message):
    with pytest.raises(ValueError, match=message):
        make()
