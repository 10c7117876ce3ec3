"""Format 4 adds the numeric columns that `total` sums, and a length that is a pair."""

import pickle
import pickletools
from pathlib import Path

import fastfair as ff

SCORES = [9, 8, 7, 1]
GROUPS = {
    "cost": [9 * 10**17 + 1, 5 * 10**17, 4 * 10**17, 3 * 10**17],
    "hours": [0.5, 0.1, 0.2, 0.4],
    "site": ["a", "a", "b", "c"],
}


def things_with_sums():
    rules = [
        ff.total("cost", at_most=9 * 10**17),
        ff.total("hours", at_most=0.3, per="site", top=[1, 2], priority=1),
        ff.distinct("site", at_least=2),
    ]
    ranker = ff.Ranker(GROUPS, rules, n=(1, 3), metric="sum", on_infeasible="relax")
    return {
        "rules": rules,
        "ranker": ranker,
        "relaxed": ranker.rank(SCORES, n=3),
        "audit": ff.audit([0], GROUPS, rules, n=(1, 3)),
    }


def test_what_a_release_stored_opens_whole():
    stored = pickle.loads(Path(__file__).with_name("sums-4.pickle").read_bytes())
    fresh = things_with_sums()
    assert stored["rules"] == fresh["rules"]
    assert repr(stored["ranker"]) == repr(fresh["ranker"])
    assert stored["ranker"].rank(SCORES).order.tolist() == [1, 2]
    assert stored["ranker"].rank(SCORES, n=3) == stored["relaxed"] == fresh["relaxed"]
    assert stored["audit"].violations == fresh["audit"].violations
    assert stored["audit"].violations[0] == ("cost", None, 1, 9 * 10**17 + 1, 9 * 10**17)


def test_a_pickle_names_nothing_private():
    words = {str(word) for _, word, _ in pickletools.genops(pickle.dumps(things_with_sums()))}
    assert not [word for word in words if isinstance(word, str) and "fastfair." in word]
