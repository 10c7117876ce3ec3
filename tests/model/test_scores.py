import ctypes
import datetime
from decimal import Decimal
from fractions import Fraction

import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import fastfair as ff
from fastfair._model.scores import is_candidate

FREE = ff.Ranker(list("abc"))
BIG = 2**60


def order(scores):
    return FREE.rank(scores).order.tolist()


@pytest.mark.parametrize("dtype", [np.float16, ml_dtypes.bfloat16, "f4", "f8", np.longdouble])
def test_the_least_float_of_a_type_excludes(dtype):
    least = ml_dtypes.finfo(np.dtype(dtype)).min
    assert order(np.array([least, 1, 2], dtype)) == [2, 1]
    assert order(np.array([-60000, 1, 2], dtype)) == [2, 1, 0]


def test_the_least_float32_excludes_after_widening_too():
    masks = [-np.inf, np.finfo(np.float64).min, float(np.finfo(np.float32).min)]
    assert not is_candidate(np.array(masks)).any()
    assert is_candidate(np.array([-1e300, -3.4e38, 0])).all()


@pytest.mark.parametrize("method", ["auto", "dp", "milp"])
def test_a_masked_item_never_fills_a_list(method):
    scores = np.array([0.9, 0.8, 0.7, np.finfo(np.float32).min], np.float32)
    options = {"on_infeasible": "shorten", "method": method}
    assert ff.rank(scores, list("aaab"), ff.at_most(count=2), 3, **options).order.tolist() == [0, 1]


def test_masks_count_wherever_they_are():
    row = np.ma.array([4, 3, 2], mask=[1, 0, 0])
    assert order(row) == order(list(row)) == [1, 2]
    assert order(np.ma.array([None, 3, 2], mask=row.mask)) == [1, 2]
    assert FREE.rank_batch([row, [1, 2, 3]]).order.tolist() == [[1, 2, -1], [2, 1, 0]]
    items = np.ma.array([9, 2, 0], np.uint8, mask=row.mask)
    assert FREE.rank([4, 3, 2], items).order.tolist() == [2, 0]
    assert FREE.rank_batch([[4, 3, 2]], [items])[0].order.tolist() == [2, 0]


@pytest.mark.parametrize(
    "scores",
    [
        [BIG, BIG + 1, -np.inf],
        [BIG, BIG + 1, 0.5],
        [float(BIG), BIG + 1, 0],
        [2**70, 2**70 + 1, 3],
        [2**63, 2**63 + 1, -1],
        [-BIG, -BIG - 1, 0],
        np.ma.array([BIG, BIG + 1, 0], mask=[0, 0, 1]),
        [Decimal("0.1"), Decimal("0.10000000000000000000001"), 0],
        [Fraction(1, 3), Fraction(1, 3) + Fraction(1, 10**30), 0],
        pl.Series([2**70, 2**70 + 1, 3], dtype=pl.Int128),
    ],
)
def test_scores_that_rounding_would_tie_are_refused(scores):
    with pytest.raises(ValueError, match="would tie"):
        order(scores)


def test_large_scores_that_stay_apart_are_ranked():
    assert order([2**70, 2**71, -np.inf]) == [1, 0]
    assert order([BIG, BIG, 2.0**61]) == [2, 0, 1]
    assert order(np.ma.array([BIG, BIG + 1, 0], mask=[0, 1, 0])) == [0, 2]
    assert order(pl.Series([1, 3, 2], dtype=pl.Int128)) == [1, 2, 0]
    for last in (2, -np.inf):
        ranked = FREE.rank_batch([[BIG, 3, last], [3, BIG + 1, last]])
        assert ranked.order[:, :2].tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("score", [10**400, Decimal("-1e400")])
def test_scores_past_float64_are_refused(score):
    with pytest.raises(ValueError, match="too large for float64"):
        order([score, 1, 2])


START = datetime.datetime(2024, 5, 1)
STEPS = [datetime.timedelta(days) for days in (1, 40, 2)]
TIMES = [START + step for step in STEPS]
ZONES = [datetime.timezone(datetime.timedelta(hours=hours)) for hours in (5, -5, 0)]


@pytest.mark.parametrize("hold", [list, pd.Series, pd.Index, pl.Series, pa.array])
@pytest.mark.parametrize(
    ("times", "seconds"),
    [
        (STEPS, STEPS[1].total_seconds()),
        (TIMES, 1717977600),
        ([time.date() for time in TIMES], 1717977600),
        ([time.replace(tzinfo=ZONES[0]) for time in TIMES], 1717977600 - 5 * 3600),
    ],
)
def test_a_time_is_worth_its_seconds(hold, times, seconds):
    assert order(hold(times)) == [1, 2, 0]
    assert ff.rank(hold(times), None, n=1, metric=[1]).value == seconds


def test_times_of_every_unit_and_zone():
    for unit in ("Y", "M", "W", "D", "s", "us", "ns"):
        assert order(np.datetime64(START, unit) + np.array([0, 2, 1])) == [1, 2, 0]
        assert order(np.array([0, 2, 1], f"m8[{unit}]")) == [1, 2, 0]
    assert order([pd.Timestamp(START) + pd.Timedelta(step) for step in (0, 2, 1)]) == [1, 2, 0]
    assert order([START.replace(tzinfo=zone) for zone in ZONES]) == [1, 2, 0]
    assert order([TIMES[0], -np.inf, TIMES[2].date()]) == [2, 0]
    assert order(np.ma.array(np.array(TIMES, "M8[ns]"), mask=[0, 1, 0])) == [2, 0]


@pytest.mark.parametrize(
    "scores",
    [
        [datetime.timedelta.max, datetime.timedelta(1), datetime.timedelta(2)],
        [datetime.timedelta(2), datetime.timedelta.min, pd.Timedelta(1)],
        [datetime.datetime.max, pd.Timestamp(1), pd.Timestamp(BIG + 1)],
        [datetime.date.max, datetime.date.min, pd.Timestamp(1)],
        [np.datetime64("9999"), np.datetime64(1, "ns"), np.datetime64(BIG, "ns")],
        [np.timedelta64(10**6, "W"), np.timedelta64(1, "ns"), np.timedelta64(1, "2ns")],
        [np.timedelta64(count, "as") for count in (3, 1, 2)],
        [time.replace(tzinfo=ZONES[1]) for time in (datetime.datetime.max, START, TIMES[0])],
    ],
)
def test_times_that_no_one_unit_holds(scores):
    assert order(scores) == order(pd.Series(scores, dtype=object)) == [0, 2, 1]


def test_rows_of_times_in_different_units():
    rows = [np.array(["9999", "1970", "2000"], "M8[Y]"), np.array([3, 1, 2], "M8[ns]")]
    assert FREE.rank_batch(rows).order.tolist() == [[0, 2, 1]] * 2


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        ([START, None, START], "row 1 is NaN"),
        ([START, pd.NaT, START], "row 1 is NaN"),
        ([START, pd.NA, START], "row 1 is NaN"),
        ([datetime.timedelta.max, None, STEPS[0]], "row 1 is NaN"),
        ([datetime.datetime.max, *(pd.Timestamp(BIG + step) for step in (0, 1))], "would tie"),
        (np.array([BIG, "NaT", BIG + 1], "M8[ns]"), "row 1 is NaN"),
        ([START, START.replace(tzinfo=ZONES[0]), START], "with a zone and times without"),
        ([START, STEPS[0], START], "mix durations"),
        ([START, 5, START], "mix int values"),
        (np.array([3 * 10**11, 1, 2], "M8[Y]"), "too large"),
    ],
)
def test_bad_times(scores, message):
    with pytest.raises(ValueError, match=message):
        order(scores)


class OnlyDLPack:
    def __init__(self, array):
        self.array = array

    def __dlpack__(self, **options):
        return self.array.__dlpack__(**options)


class Bfloat16(OnlyDLPack):
    """Offers its bits with the type code, at byte 20 of a DLTensor, of bfloat."""

    def __dlpack__(self, **options):
        capsule = self.array.view(np.uint16).__dlpack__()
        signature = ctypes.PYFUNCTYPE(ctypes.c_size_t, ctypes.py_object, ctypes.c_char_p)
        address = signature(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, b"dltensor")
        ctypes.c_uint8.from_address(address + 20).value = 4
        return capsule


def test_tensors():
    scores = np.array([0.5, 3, -2])
    narrow = scores.astype(ml_dtypes.bfloat16)
    for tensor in (OnlyDLPack(scores), narrow, Bfloat16(narrow), list(narrow)):
        assert FREE.rank(tensor) == FREE.rank(scores)
    assert FREE.rank_batch([Bfloat16(narrow)], OnlyDLPack(np.array([[2, 1, 0]]))).order[0, 2] == 0
    assert len(ff.rank(scores, OnlyDLPack(np.array([7, 7, 8])), ff.at_most(count=1), 2).order) == 2


class Tracked:
    """As a PyTorch tensor: NumPy may not read it with gradients, nor as bfloat16, nor if sparse."""

    def __init__(self, array, has_gradient=True, is_sparse=False):
        self.array, self.has_gradient, self.is_sparse = np.asarray(array), has_gradient, is_sparse

    def detach(self):
        return Tracked(self.array, False, self.is_sparse)

    def cpu(self):
        return self

    def __array__(self, dtype=None, copy=None):
        if self.has_gradient:
            raise RuntimeError("it requires grad")
        if self.is_sparse or self.array.dtype == ml_dtypes.bfloat16:
            raise TypeError("unsupported layout or type")
        return self.array

    def __dlpack__(self, **options):
        if self.has_gradient or self.is_sparse:
            raise BufferError("it cannot be exported")
        return Bfloat16(self.array).__dlpack__(**options)


def test_tensors_with_gradients():
    scores = np.array([0.5, 3, -2], np.float32)
    narrow = scores.astype(ml_dtypes.bfloat16)
    for tensor in (Tracked(scores), Tracked(narrow), list(map(Tracked, narrow))):
        assert FREE.rank(tensor) == FREE.rank([0.5, 3, -2])
    narrow[1] = ml_dtypes.finfo(narrow.dtype).min
    assert order(Tracked(narrow)) == [0, 2]
    labels = list(map(Tracked, [7, 7, 8]))
    capped = ff.rank(scores, labels, ff.at_most("group", labels[0], count=1), 2)
    assert capped.order.tolist() == [1, 2]
    with pytest.raises(ValueError, match="give a dense one"):
        order(Tracked(scores, is_sparse=True))


def test_rounding_is_judged_query_by_query():
    assert FREE.rank_batch([BIG, BIG + 1, 1], offsets=[0, 1, 3]).order.tolist() == [[0, -1], [1, 2]]
    assert FREE.rank([BIG, BIG + 1], [2, -1]).order.tolist() == [2]
    with pytest.raises(ValueError, match="would tie"):
        FREE.rank_batch([BIG, BIG + 1, 1], offsets=[0, 2, 3])


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok"])
@pytest.mark.parametrize("kind", [sparse.coo_array, sparse.coo_matrix])
def test_the_stored_entries_of_a_sparse_matrix_are_the_candidates(kind, form):
    matrix = kind(([-1, 0, 5], ([0, 0, 2], [0, 2, 1])), shape=(3, 3)).asformat(form)
    assert [each.order.tolist() for each in FREE.rank_batch(matrix)] == [[2, 0], [], [1]]


def test_a_repeated_sparse_entry_is_summed_in_a_copy():
    matrix = sparse.csr_array(([2, 3, 2], [2, 0, 2], [0, 3]), shape=(1, 3))
    assert FREE.rank_batch(matrix).order.tolist() == [[2, 0]]
    assert matrix.indices.tolist() == [2, 0, 2]


def test_a_sparse_matrix_that_does_not_fit():
    with pytest.raises(ValueError, match="column for each of the catalogue's 3 items"):
        FREE.rank_batch(sparse.eye_array(2))
    with pytest.raises(ValueError, match="pass neither"):
        FREE.rank_batch(sparse.eye_array(3), np.eye(3, dtype=int))
    with pytest.raises(ValueError, match="rank_batch"):
        FREE.rank(sparse.eye_array(3))
