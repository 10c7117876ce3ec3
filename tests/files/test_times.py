"""Scores that are durations, and columns that mix dates with other cells."""

import numpy as np
import pytest

from fastfair._files import read_scores


@pytest.fixture
def scores(read):
    def scores(*cells):
        rows = "".join(f"{index}\t{cell}\n" for index, cell in enumerate(cells))
        return read_scores(read(f"id\tx\n{rows}", wanted=["x"]), "x").values

    return scores


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["1:58.12", "2:02.03", "59.80"], [118.12, 122.03, 59.8]),
        (["1:58,1", "2:02", "59", "58,5", "-inf"], [118.1, 122, 59, 58.5, -np.inf]),
        (["1:02:03.5", "59:30.25"], [3723.5, 3570.25]),
        (["1h 30m", "45 min", "2h", "1m58.5s", "PT1H5S"], [5400, 2700, 7200, 118.5, 3605]),
        (["2024-02", "2024-01", "Mar 2024"], [31 * 86_400, 0, 60 * 86_400]),
    ],
)
def test_durations(scores, cells, seconds):
    assert scores(*cells) * 86_400 == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("cells", "blamed"),
    [
        (["1973-03-01", "1982", "2019-01-15"], "row 3, column 'x': '1982' is not a date"),
        (["1973-03-01", "2019-01-15", "1982-06"], "row 4, column 'x': '1982-06' is not a date"),
        (["1973", "1982-01-01", "2019"], "row 3, column 'x': '1982-01-01' is not a finite"),
        (["1:58", "2:02", "59"], "'59' is not a date or time"),
        (["1:58.12", "DNF", "59.80"], "'DNF' is not a date or time"),
        (["1:58.12", "1:75.00"], "'1:75.00' is not a date or time"),
        (["1:02:03.5", "59:30"], "has other parts than the rest"),
        (["10", "20", "5 min"], "'5 min' is not a finite number"),
        (["5m", "7m"], "'5m' is not a finite number"),
    ],
)
def test_the_odd_cell_is_blamed(scores, cells, blamed):
    with pytest.raises(ValueError, match=blamed):
        scores(*cells)
