import math

import pytest

from fastfair._files import join_groups, labels, numbers, query_keys, resolve_label


@pytest.fixture
def column(read):
    """A table whose column x holds these cells."""

    def column(*cells, delimiter="\t", **options):
        rows = (f"{index}{delimiter}{cell}\n" for index, cell in enumerate(cells))
        return read(f"id{delimiter}x\n" + "".join(rows), wanted=["x"], **options)

    return column


def test_looking_up_columns(read):
    table = read("Final Score,ab,AB\n1,2,3\n")
    assert table.column(" final_score").name == "Final Score"
    assert table.column("AB").item() == "3"
    for name, message in [("Ab", "exactly"), ("final scor", "mean 'Final Score'"), ("z", "--col")]:
        with pytest.raises(ValueError, match=message):
            table.column(name)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        ([" 1e3 ", "-inf", "+.5"], {}, [1000, -math.inf, 0.5]),
        (["1,234", "0,5", "-inf"], {}, [1.234, 0.5, -math.inf]),
        (["1,234", "1,234.5"], {}, [1234, 1234.5]),
        (["1.234", "1.234,5", "1\xa0234,5"], {}, [1234, 1234.5, 1234.5]),
        (["\u22122", "\uff11\uff12"], {}, [-2, 12]),
        (["1.234", "5"], {}, [1.234, 5]),
        (["1.234", "2.345"], {"delimiter": ";"}, [1.234, 2.345]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1.234"], {"decimal": ","}, [1234]),
    ],
)
def test_numbers(column, cells, options, expected):
    assert numbers(column(*cells, **options), "x").tolist() == expected


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["5", "1,234"], {}, "'1,234' could .*--decimal"),
        (["5", "1.234"], {"delimiter": ";"}, "'1.234' could .*--decimal"),
        (["1.5", "2,5"], {}, "'2,5' has another decimal mark"),
        (["1", " "], {}, "the cell is blank"),
        *((["1", cell], {}, f"'{cell}' is not") for cell in ["n/a", "NaN", "inf", "1,2,3", "1 2"]),
    ],
)
def test_bad_numbers_name_the_row_and_column(column, cells, options, message):
    with pytest.raises(ValueError, match=f"row 3, column 'x': {message}"):
        numbers(column(*cells, **options), "x")


def test_a_totals_row_is_not_ranked(read):
    assert len(numbers(read("a,x\nShell,1\nBP,2\nTotal,7\n"), "x")) == 3
    with pytest.raises(ValueError, match=r"row 4.*total"):
        numbers(read("a,x\nShell,1\nBP,2\nTotal,3\n"), "x")


def test_labels_fold_to_the_commonest_spelling(column):
    table = column("FEMALE", "female ", "female ", " ", "m", "M", "e\u0301", "é", "é")
    folded = labels(table, "x")
    assert folded.to_list() == [*["female"] * 3, None, "M", "M", *["é"] * 3]
    assert "--exact-labels" in table.notes[0]
    assert [resolve_label(folded, typed) for typed in (" Female", "x")] == ["female", "x"]
    assert resolve_label(folded, "Female", exact=True) == "Female"
    assert labels(table, "x", exact=True)[:4].to_list() == ["FEMALE", "female ", "female ", None]


@pytest.mark.parametrize("cells", [("f", "f."), ("f", "\uff46"), ("1", "1.0")])
def test_labels_that_look_alike_stay_apart_with_a_note(column, cells):
    table = column(*cells)
    assert tuple(labels(table, "x")) == cells
    assert "look alike" in table.notes[0]


def test_only_a_blank_is_missing(column):
    table = column("NA", "", "a")
    assert labels(table, "x", missing=["na"]).to_list() == [None, None, "a"]
    assert not table.notes
    assert labels(table, "x").to_list() == ["NA", None, "a"]
    assert "--missing 'NA'" in table.notes[0]


@pytest.mark.parametrize("multi_label", [False, True])
def test_a_column_without_labels(column, multi_label):
    assert labels(column("", ""), "x", multi_label=multi_label).to_list() == [None, None]


def test_several_labels_in_a_cell(column):
    found = labels(column("a|b c", "", "A; a ,d", "|"), "x", multi_label=True)
    assert found.to_list() == [["a", "b c"], None, ["a", "d"], None]
    assert resolve_label(found, "B C") == "b c"


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "1.0", '"1"', "true", "null"], ["1", "1", "1", "true", None]),
        (["1.0", "2.5", "NaN"], ["1", "2.5", None]),
        (["[]", '["a,b", null]', "null"], [None, ["a,b"], None]),
        (['["a", 1]', '"b"', "null"], [["a", "1"], ["b"], None]),
    ],
)
def test_typed_labels_read_as_a_user_types_them(read, cells, expected):
    table = read("".join(f'{{"x": {cell}}}\n' for cell in cells))
    assert labels(table, "x").to_list() == expected


def test_a_rule_finds_whole_numbers_saved_with_a_point(column):
    assert resolve_label(labels(column("1.0", "0.0"), "x"), "1") == "1.0"


def test_query_keys(column):
    table = column("aB", "aB ", "Ab")
    assert query_keys(table, "x").to_list() == ["aB", "aB", "Ab"]
    assert "separate queries" in table.notes[0]
    with pytest.raises(ValueError, match="row 3, column 'x': the query is blank"):
        query_keys(column("a", ""), "x")


def test_join_keeps_the_order_and_notes_unmatched_ids(read):
    table = read('{"id": 2}\n{"id": 9}\n{"id": null}\n{"id": 1}\n{"id": 2}\n')
    joined = join_groups(table, read("ID,g\n1,a\n2 ,b\n1,a\n,c\n,d\n", "groups.csv"), "id")
    assert joined.frame.rows() == [(2, "b"), (9, None), (None, None), (1, "a"), (2, "b")]
    assert "2 rows" in joined.notes[0]


def test_a_run_joins_on_docid(read):
    joined = join_groups(read("1 Q0 d 1 2 t\n"), read("doc,g,rank\nd,a,7\n"), "doc")
    assert joined.frame.select("rank", "g").rows() == [("1", "a")]
    assert "'rank' too" in joined.notes[0]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ("id,g\n1,a\n1,b\n", "row 3.*earlier row"),
        ("id,g\n01,a\n", "none of"),
        ("id\n1\n", "adds no"),
    ],
)
def test_bad_joins(read, groups, message):
    with pytest.raises(ValueError, match=message):
        join_groups(read("id,x\n1,2\n"), read(groups), "id")
