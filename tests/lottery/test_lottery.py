"""`ff.lottery`, against linear programs over every valid panel."""

import hashlib
import os
import pickle
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from scipy.optimize import brentq

import fastfair as ff
from fastfair._lottery import leximin, mending, solve, whole_panels
from tests.lottery import lottery_oracle as oracle

ROOT = Path(__file__).parents[2]
SEEDS = 12 if os.environ.get("FASTFAIR_TEST_QUICK") else 60
SEXES = {"sex": ["f", "f", "m", "m", "m", "m"]}
A_WOMAN = ff.at_least("sex", "f", count=1)


def as_rules(quotas):
    floors = [ff.at_least(name, label, count=least) for name, label, least, _ in quotas]
    return floors + [ff.at_most(name, label, count=most) for name, label, _, most in quotas]


def volunteers(seed, m, n, sizes):
    """A synthetic pool, with quotas one wide that its first n rows keep."""
    rng = np.random.default_rng(seed)
    groups = {}
    quotas = []
    for name, size in zip("abcdefgh", sizes, strict=False):
        groups[name] = rng.choice(size, m, p=rng.dirichlet(np.full(size, 8)))
        for label in np.unique(groups[name]).tolist():
            count = int((groups[name][:n] == label).sum())
            quotas.append((name, label, count, count + 1))
    return groups, quotas, n


def check_against_brute_force(groups, quotas, n, weights=None, cap=1.0):
    """Returns the lottery, or None where there is rightly none."""
    weights = np.ones(len(groups["a"])) if weights is None else weights
    holds = oracle.valid_panels(groups, quotas, n, weights)
    best = oracle.leximin(holds, weights, cap) if holds.size else None
    options = {"weights": weights, "max_chance": cap, "panels": 200, "time_limit": None}
    if best is None:
        with pytest.raises((ff.InfeasibleError, ff.UndecidedError)) as caught:
            ff.lottery(groups, as_rules(quotas), n, **options)
        assert caught.type is ff.InfeasibleError or solve._MANY_PANELS == 0
        return None
    lottery = ff.lottery(groups, as_rules(quotas), n, **options)
    seats = np.bincount(lottery.panels.ravel(), minlength=len(weights))
    can_sit = best > 1e-6
    assert lottery.panels.shape == (200, n)
    assert oracle.are_valid(lottery.panels, groups, quotas).all()
    assert lottery.chances.tolist() == (seats / 200).tolist()
    assert lottery.chances.max() <= cap
    assert lottery.bound >= (best[can_sit] / weights[can_sit]).min() - 1e-8
    assert lottery.cannot_sit.tolist() == np.flatnonzero(~can_sit).tolist()
    assert np.abs(seats - 200 * best).max() <= (1.001 if lottery.is_leximin else 4)
    cells = np.column_stack([*groups.values(), weights])
    are_alike = (cells[:, None] == cells).all(axis=2)
    assert np.abs(seats[:, None] - seats)[are_alike].max() <= 1
    return lottery


@pytest.fixture
def unlisted(monkeypatch):
    """Treat a tiny pool as a large one, whose panels are too many to list."""
    monkeypatch.setattr(solve, "_FEW_PANELS", 0)
    monkeypatch.setattr(solve, "_MANY_PANELS", 0)


def seeded_case(seed):
    groups, quotas, n = (oracle.tiny_pool, oracle.tight_pool)[seed % 2](seed)
    rng = np.random.default_rng(seed)
    weights = rng.choice([0, 0.5, 1, 1, 1, 2, 3.7], len(groups["a"])) if seed % 3 == 0 else None
    return groups, quotas, n, weights, 0.75 if seed % 5 == 0 else 1.0


@pytest.mark.parametrize("seed", range(SEEDS))
def test_tiny_pools_get_the_leximin_chances(seed):
    lottery = check_against_brute_force(*seeded_case(seed))
    assert lottery is None or lottery.is_leximin


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_way_of_large_pools_claims_only_what_is_true(seed, unlisted):
    check_against_brute_force(*seeded_case(seed))


def exactly_one(*groups_of_rows, m):
    """Columns and quotas for one seat in each of these groups."""
    groups = {
        name: np.isin(np.arange(m), rows).astype(int)
        for name, rows in zip("abcdef", groups_of_rows, strict=False)
    }
    return groups, [(name, 1, 1, 1) for name in groups]


# Half of each of rows 0 to 2 meets the three quotas, but whole panels need row 3.
ODD_CIRCLE = exactly_one([0, 1, 3], [1, 2, 3], [0, 2, 3], m=6)


def test_someone_whom_only_fractions_seat_cannot_sit():
    lottery = check_against_brute_force(*ODD_CIRCLE, 2)
    assert lottery.chances.tolist() == [0, 0, 0, 1, 0.5, 0.5]
    assert lottery.bound == pytest.approx(0.5)


def test_highs_proves_who_cannot_sit_in_a_large_pool(unlisted, monkeypatch):
    spy = Mock(wraps=whole_panels.find_seats_for)
    monkeypatch.setattr(whole_panels, "find_seats_for", spy)
    lottery = check_against_brute_force(*ODD_CIRCLE, 2)
    assert spy.called and lottery.is_leximin
    assert lottery.bound == pytest.approx(0.5)


def test_quotas_that_only_fractions_meet_clash(unlisted):
    groups, quotas = exactly_one([0, 1], [1, 2], [0, 2], m=5)
    with pytest.raises(ff.InfeasibleError, match="no panel keeps the rules"):
        ff.lottery(groups, as_rules(quotas), 2)


def out_of_reach():
    """At most one of each pair of rows 0 to 2: fractions give each a half, and panels a third."""
    groups, quotas = exactly_one([0, 1], [1, 2], [0, 2], m=4)
    return groups, [(name, 1, 0, 1) for name, *_ in quotas], 2


def test_a_small_pool_is_evened_over_its_whole_panels():
    lottery = check_against_brute_force(*out_of_reach())
    assert lottery.is_leximin and lottery.bound == pytest.approx(1 / 3)


def test_a_large_pool_says_when_whole_panels_fall_short(unlisted):
    lottery = check_against_brute_force(*out_of_reach())
    assert not lottery.is_leximin and not lottery.timed_out
    assert (lottery.chances.min(), lottery.bound) == pytest.approx((0.33, 0.5))


def test_a_cap_that_only_fractions_keep_is_never_broken(unlisted):
    groups, quotas, n = out_of_reach()
    with pytest.raises(ff.UndecidedError, match=r"no panels within max_chance=0\.8 were found"):
        ff.lottery(groups, as_rules(quotas), n, max_chance=0.8, panels=100)


def test_panels_far_apart_are_mixed_by_their_odds(monkeypatch):
    spy = Mock(wraps=mending.mixture)
    monkeypatch.setattr(mending, "mixture", spy)
    monkeypatch.setattr(solve, "repair", lambda pool, panels, *_: (panels, 1))
    assert check_against_brute_force(*oracle.tight_pool(1)).is_leximin
    assert spy.called


def test_a_pool_of_hundreds_reaches_its_bound():
    groups, quotas, n = volunteers(0, 300, 30, (2, 4, 5, 3))
    lottery = ff.lottery(groups, as_rules(quotas), n, time_limit=None)
    assert oracle.are_valid(lottery.panels, groups, quotas).all()
    assert lottery.is_leximin
    assert lottery.bound - 0.001 <= lottery.chances.min() <= lottery.bound


def test_with_no_time_the_panels_are_valid_and_the_bound_is_true():
    groups, quotas, n = volunteers(1, 150, 15, (2, 4, 3))
    hurried = ff.lottery(groups, as_rules(quotas), n, panels=200, time_limit=0)
    patient = ff.lottery(groups, as_rules(quotas), n, panels=200, time_limit=None)
    assert oracle.are_valid(hurried.panels, groups, quotas).all()
    assert hurried.timed_out and not patient.timed_out
    assert hurried.bound >= patient.chances.min()


def test_no_two_rows_are_kept_apart_or_together_by_the_dealing():
    lottery = ff.lottery(np.arange(40) % 2, ff.at_most(count=5), 10)
    holds = (lottery.panels == np.arange(40)[:, None, None]).any(axis=2) * 1
    together = (holds @ holds.T)[np.triu_indices(40, 1)]
    # A uniform draw gives 53 or 62 on average, give or take 8.
    assert together.min() >= 20 and together.max() <= 110


def test_weights_that_reach_their_caps_take_few_programs(monkeypatch):
    spy = Mock(wraps=leximin.raise_level)
    monkeypatch.setattr(leximin, "raise_level", spy)
    weights = 1.05 ** np.arange(200)
    lottery = ff.lottery(np.zeros(200), [], 100, weights=weights, panels=50, time_limit=None)
    level = brentq(lambda level: np.minimum(weights * level, 1).sum() - 100, 0, 1)
    expected = np.minimum(weights * level, 1)
    assert (expected == 1).sum() > 70
    assert np.abs(lottery.chances - expected).max() <= 1 / 50
    assert spy.call_count < 35


def test_rows_with_several_labels_or_none():
    languages = [["en", "fr"], ["en"], ["fr"], [], None]
    lottery = ff.lottery(languages, ff.at_least(count=1), 2, panels=100)
    assert all(
        {"en", "fr"} <= {*(languages[a] or ()), *(languages[b] or ())} for a, b in lottery.panels
    )
    assert lottery.chances.min() == pytest.approx(1 / 3, abs=0.01)


def test_names_and_the_order_of_rules_change_nothing():
    groups, quotas, n = volunteers(2, 60, 8, (2, 3, 4))
    renamed = {name * 2: (9 - column).astype(str) for name, column in reversed(groups.items())}
    reworded = [(name * 2, str(9 - label), *sides) for name, label, *sides in reversed(quotas)]
    one = ff.lottery(groups, as_rules(quotas), n, panels=100)
    assert one == ff.lottery(renamed, as_rules(reworded), n, panels=100)
    assert one != ff.lottery(groups, as_rules(quotas[:2]), n, panels=100)


def fingerprint(lottery):
    return hashlib.sha256(lottery.panels.astype("<i8").tobytes()).hexdigest()[:12]


PINNED = {
    "swapped": (volunteers(3, 120, 12, (2, 4, 3, 3)), "d0fab2f18e3d"),
    "listed": (oracle.tight_pool(1), "8fd1908afc72"),
    "mended": (volunteers(6, 80, 12, (2, 4, 5, 3, 2, 4, 3)), "5daba59f9a62"),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("swapped", marks=pytest.mark.interpreted),
        "listed",
        pytest.param("mended", marks=pytest.mark.slow),
    ],
)
def test_the_panels_are_the_same_on_every_version_of_the_libraries(name):
    (groups, quotas, n), expected = PINNED[name]
    lottery = ff.lottery(groups, as_rules(quotas), n, panels=100, time_limit=None)
    assert fingerprint(lottery) == expected


@pytest.mark.slow
def test_a_small_pool_does_not_wait_for_the_compiler(tmp_path):
    program = (
        "import sys, fastfair as ff;"
        "ff.lottery([0, 1, 2] * 10, ff.at_most(count=2), 5); assert 'numba' not in sys.modules"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, env=environment, check=True)


def test_a_seed_draws_by_its_sha_256():
    lottery = ff.lottery(SEXES, A_WOMAN, 2)
    # The SHA-256 of "abc" starts with ba7816bf8f01.
    assert lottery.draw("abc").tolist() == lottery.panels[0xBA7816BF8F01 % 1000].tolist()
    assert lottery.draw(np.int64(2026)).tolist() == lottery.draw("2026").tolist()
    assert len({tuple(lottery.draw(seed)) for seed in range(200)}) == 8
    for seed, error in [(None, TypeError), (1.5, TypeError), (True, TypeError), ("", ValueError)]:
        with pytest.raises(error, match="seed"):
            lottery.draw(seed)


@pytest.mark.parametrize(("m", "panels"), [(50, 1000), (51, 10_000)])
def test_there_are_enough_panels_for_twenty_seats_each(m, panels):
    assert len(ff.lottery(np.zeros(m), [], 1).panels) == panels


def test_a_catalogue_serves_for_the_groups():
    catalogue = ff.Catalogue({"sex": SEXES["sex"][:3]}).extend({"sex": SEXES["sex"][3:]})
    assert ff.lottery(catalogue, A_WOMAN, 2, panels=20) == ff.lottery(SEXES, A_WOMAN, 2, panels=20)
    assert ff.lottery(catalogue, [], 3, panels=2).chances.tolist() == [0.5] * 6


def test_a_share_of_the_panel_and_a_declared_label_are_taken():
    rules = [ff.at_least("sex", "f", share=0.6, top=3), ff.at_most("sex", "x", count=1)]
    lottery = ff.lottery(SEXES, rules, 3, labels={"sex": ["x"]})
    assert lottery.chances.tolist() == [1, 1, 0.25, 0.25, 0.25, 0.25]


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (ff.at_least("sex", "f", share=0.5), "Add top=3"),
        (ff.at_least("sex", "f", count=1, top=[2, 3]), "about positions"),
        (ff.at_most("sex", count=1, window=2), "about positions"),
        (ff.at_most("sex", count=2, top="all"), "about positions"),
        (ff.proportional("sex"), "no floor or cap"),
        (ff.fa_ir("sex", "f", share=0.5), "no floor or cap"),
        (ff.exposure("sex", at_most=0.9), "no floor or cap"),
        (ff.total("age", at_most=100), "no floor or cap"),
        (ff.distinct("sex", at_least=2), "no floor or cap"),
    ],
    ids=repr,
)
def test_other_rules_are_refused(rule, cause):
    with pytest.raises(ValueError, match=f"a lottery cannot keep .*{cause}"):
        ff.lottery(SEXES | {"age": range(30, 36)}, rule, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, 1, -2, 1, 1, 1]}, r"weights\[2\] is -2"),
        ({"weights": [1, None, 1, 1, 1, 1]}, r"weights\[1\] is nan"),
        ({"weights": [1, 1, 1, 1, 1, np.inf]}, r"weights\[5\] is inf"),
        ({"weights": [1, 1]}, "there are 6 rows"),
        ({"weights": list("abcdef")}, "must be numbers"),
        ({"weights": [1e-12, 1, 1, 1, 1, 1]}, "may differ by a factor"),
        ({"max_chance": 40}, "for 40%, write 0.4"),
        ({"panels": 0}, "panels must be at least 1"),
        ({"panels": 10**8}, "panels x n .* past the limit"),
        ({"time_limit": -1}, "time_limit must be at least 0"),
        ({"n": 0}, "n must be at least 1"),
        ({"n": None}, "n must be a whole number"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ff.lottery(SEXES, A_WOMAN, **{"n": 2} | options)


def test_too_many_counts_are_refused_before_they_are_made():
    with pytest.raises(ValueError, match=r"panels x groups .* past the limit"):
        ff.lottery(np.arange(4000) // 2, ff.at_most(count=1), 2, panels=10**6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rules": ff.at_least("sex", "f", count=3), "n": 4}, "sex=f.*Rules involved: at_least"),
        ({"rules": [A_WOMAN, ff.at_most("sex", "f", count=0)]}, "sex=f"),
        ({"weights": [0, 0, 1, 1, 1, 1]}, "sex=f"),
        ({"weights": np.zeros(6)}, "2 seats, and 0 of the rows may be drawn"),
        ({"n": 7}, "7 seats, and 6 of the rows"),
        ({"max_chance": 0.4}, r"sex=f has 2 rows for 1 seat\. It must be 0\.5 or more"),
        ({"max_chance": 0, "rules": []}, r"6 rows share 2 seats.* must be 0\.334 or more"),
        ({"max_chance": 1 / 3, "rules": []}, r"among 1,000 panels that comes to 0\.334"),
    ],
)
def test_what_cannot_hold_is_explained(options, message):
    with pytest.raises(ff.InfeasibleError, match=message) as caught:
        ff.lottery(SEXES, **{"rules": A_WOMAN, "n": 2} | options)
    assert "on_infeasible" not in str(caught.value)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_weights_in_another_order_than_their_frame_are_refused():
    frame = pytest.importorskip("pandas").DataFrame(SEXES | {"weight": range(1, 7)})
    with pytest.raises(ValueError, match="weights and groups have the same pandas index"):
        ff.lottery(frame, A_WOMAN, 2, weights=frame["weight"][::-1])
