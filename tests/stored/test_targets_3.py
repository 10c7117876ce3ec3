"""An audit with targets, under a `proportional` rule with tops."""

import pickle
from pathlib import Path

import fastfair as ff


def audit():
    rule = ff.proportional("genre", top=[2, 3])
    return ff.audit([0, 1, 2], {"genre": list("aabb")}, rule, targets={"genre": {"b": 2 / 3}})


def test_targets_and_tops_open_whole():
    stored = pickle.loads(Path(__file__).with_name("targets-3.pickle").read_bytes())
    assert stored.violations == (("genre", "b", 2, 0, 1), ("genre", "b", 3, 1, 2))
    assert stored.to_dict() == audit().to_dict()
