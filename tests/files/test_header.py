"""Headers under rows of instructions."""

import itertools

import pytest

TABLE = [["id", "g", "score"], *([str(row), "a", "1"] for row in range(5))]
INSTRUCTIONS = [["Fill in"], ["Sign", "date"], ["One", "row", "each"], ["Do", "not", "sort", "it"]]


@pytest.mark.parametrize("wanted", [["score"], ["score", "g"]])
def test_the_header_is_found_or_its_row_is_advised(read, wanted):
    for above in itertools.product(INSTRUCTIONS, repeat=3):
        text = "".join(",".join(row) + "\n" for row in [*above, *TABLE])
        try:
            assert read(text, wanted=wanted).column("score").to_list() == ["1"] * 5
        except ValueError as error:
            assert "--header-row 4" in str(error)
            assert len(wanted) == 1 and all(len(row) >= 3 for row in above)


def test_in_a_workbook(read_workbook):
    rows = [INSTRUCTIONS[3], *INSTRUCTIONS[:2], *TABLE]
    assert read_workbook({"Pool": rows}, wanted=["score"]).frame.columns == TABLE[0]
