"""A `Lottery` that was stored in format 1 opens whole, and draws what it drew."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest

import fastfair as ff

STORED = Path(__file__).with_name("lottery-1.pickle")


def lottery_to_store():
    groups = {"sex": ["f", "f", "m", "m", "m", "m", "m"]}
    weights = [1, 1, 1, 1, 1, 1, 0]
    return ff.lottery(groups, ff.at_least("sex", "f", count=1), 2, weights=weights, panels=8)


def test_a_stored_lottery_opens_whole():
    stored = pickle.loads(STORED.read_bytes())
    assert stored.chances.tolist() == [0.5, 0.5, 0.25, 0.25, 0.25, 0.25, 0]
    assert stored.bound == pytest.approx(0.25)
    assert stored.cannot_sit.tolist() == [6]
    assert stored.is_leximin and not stored.timed_out
    assert np.bincount(stored.panels.ravel()).tolist() == [4, 4, 2, 2, 2, 2]
    assert stored.draw("2026-05-01").tolist() == [0, 3]


def test_its_pickle_names_nothing_private():
    lottery = lottery_to_store()
    words = {str(word) for _, word, _ in pickletools.genops(pickle.dumps(lottery))}
    assert {word for word in words if word.startswith("fastfair")} == {"fastfair"}
    assert pickle.loads(pickle.dumps(lottery)) == lottery


def test_a_later_format_is_refused():
    state = lottery_to_store().__getstate__() | {"format": 2}
    with pytest.raises(ValueError, match="stored by a later fastfair"):
        object.__new__(ff.Lottery).__setstate__(state)
