import math

import numpy as np
import polars as pl
import pytest

from fastfair._files import join_groups, query_keys, read_scores
from tests.files.reading import label_column, labels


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
        (["85%", "7.5 %", "-3\uff05", "0", "-inf"], {}, [0.85, 0.075, -0.03, 0, -math.inf]),
        (["85,5\xa0%", "%9"], {"delimiter": ";"}, [0.855, 0.09]),
        (["$1,200.50", "-$3", "$-4"], {}, [1200.5, -3, -4]),
        (["8.50 / 10", "10/10"], {}, [8.5, 10]),
    ],
)
def test_numbers(column, cells, options, expected):
    assert read_scores(column(*cells, **options), "x").values.tolist() == expected


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["5", "1,234"], {}, "'1,234' could .*--decimal"),
        (["5", "1.234"], {"delimiter": ";"}, "'1.234' could .*--decimal"),
        (["1.5", "2,5"], {}, "'2,5' has another decimal mark"),
        (["1", " "], {}, "the cell is blank"),
        (["85%", "90", "7%"], {}, "'90' is not in the same unit"),
        (["$5", "€5", "$6"], {}, "'€5' is not in the same unit"),
        (["3/10", "3/5", "4/10"], {}, "'3/5' is not in the same unit"),
        (["5%", "1%2"], {}, "'1%2' is not"),
        *((["1", cell], {}, f"'{cell}' is not") for cell in ["n/a", "NaN", "inf", "1,2,3", "1 2"]),
    ],
)
def test_bad_numbers_name_the_row_and_column(column, cells, options, message):
    with pytest.raises(ValueError, match=f"row 3, column 'x': {message}"):
        read_scores(column(*cells, **options), "x")


def test_a_totals_row_is_not_ranked(read):
    assert len(read_scores(read("a,x\nShell,1\nBP,2\nTotal,7\n"), "x").values) == 3
    with pytest.raises(ValueError, match=r"row 4.*total"):
        read_scores(read("a,x\nShell,1\nBP,2\nTotal,3\n"), "x")


def test_labels_fold_to_the_commonest_spelling(column):
    table = column("FEMALE", "female ", "female ", " ", "m", "M", "e\u0301", "é", "é")
    folded = labels(table, "x")
    assert folded.to_list() == [*["female"] * 3, None, "M", "M", *["é"] * 3]
    assert "--exact-labels" in table.notes[0]
    assert list(map(label_column(table, "x").resolve, (" Female", "x"))) == ["female", None]
    assert label_column(table, "x", exact=True).resolve("Female") is None
    assert labels(table, "x", exact=True)[:4].to_list() == ["FEMALE", "female ", "female ", None]


@pytest.mark.parametrize("cells", [("f", "f."), ("10²", "102"), ("1", "1.0")])
def test_labels_that_look_alike_stay_apart_with_a_note(column, cells):
    table = column(*cells)
    assert tuple(labels(table, "x")) == cells
    assert "look alike" in table.notes[0]


def test_width_ligatures_and_invisible_marks_make_no_new_label(column):
    table = column("male", "male", "\uff4d\uff41\uff4c\uff45", "ma\u200ble", "fi", "\ufb01")
    assert labels(table, "x").to_list() == ["male"] * 4 + ["fi"] * 2


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("['drama', 'war']", ["drama", "war"]),
        ("[\"it's\", 'a, b', 'c|d', None]", ["it's", "a, b", "c|d"]),
        ('["caf\\u00e9","a\\/b", null, 3]', ["café", "a/b", "3"]),
        ("['sci fi' 'war'\n None 'x\\'y']", ["sci fi", "war", "x'y"]),
        ("[ 1  2 30]", ["1", "2", "30"]),
        ("[np.str_('a'), np.int64(2)]", ["a", "2"]),
        ("array(['a', 'b'], dtype='<U1')", ["a", "b"]),
        ('{drama,"sci fi","a\\"b",NULL}', ["drama", "sci fi", 'a"b']),
        ("[sci fi, war]", ["sci fi", "war"]),
        ("('a',)", ["a"]),
        ("{'caf\\xe9'}", ["café"]),
        ("frozenset({'a', 'b'})", ["a", "b"]),
        ('c("a", "b")', ["a", "b"]),
        *((empty, None) for empty in ("[]", "{}", "()", "set()")),
        ("(no genres listed)", ["(no genres listed)"]),
        ("[a]|[b]", ["[a]", "[b]"]),
        ("(a, b)|(c)", ["(a", "b)", "(c)"]),
    ],
)
def test_lists_as_programs_print_them(read, cell, expected):
    table = read(pl.DataFrame({"id": [1, 2], "x": [cell, "p|q"]}).write_csv())
    assert labels(table, "x", multi_label=True).to_list() == [expected, ["p", "q"]]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("['a' ... 'z']", "cut short"),
        ("[1 ... 9]", "cut short"),
        ("['a', 'b", "not end"),
        ("[{'name': 'a'}]", "a field"),
    ],
)
def test_a_printed_list_without_its_labels_is_refused(column, cell, message):
    with pytest.raises(ValueError, match=f"row 3.*{message}"):
        labels(column("a", cell), "x", multi_label=True)


@pytest.mark.parametrize(
    "cells", [("a|b", "c"), ("['a']", "['b']"), ("{a,b}", "{c}"), ("a;b", "a")]
)
def test_cells_that_were_not_split_are_pointed_out(column, cells):
    table = column(*cells)
    assert tuple(labels(table, "x")) == cells
    assert "give --multi-label" in table.notes[0]


@pytest.mark.parametrize(
    ("cell", "separator", "expected"),
    [
        ('Jazz,"Folk, world"', None, ["Jazz", "Folk, world"]),
        ('"Folk, world" , Pop;', None, ["Folk, world", "Pop"]),
        ('"a|b"', None, ["a|b"]),
        ('"say ""a, b""",c', None, ['say "a, b"', "c"]),
        ("'a, b', “c; d”", None, ["a, b", "c; d"]),
        ('12" disc, 7" disc', None, ['12" disc', '7" disc']),
        ("'80s, '90s", None, ["'80s", "'90s"]),
        ('"Big" band, pop', None, ['"Big" band', "pop"]),
        ('a, b;"c;d"', ";", ["a, b", "c;d"]),
        ('"sci fi"  war', "space", ["sci fi", "war"]),
        ('a::"b::c"', "::", ["a", "b::c"]),
    ],
)
def test_quotes_protect_a_separator(read, cell, separator, expected):
    table = read(pl.DataFrame({"id": [1, 2], "x": ["p", cell]}).write_csv())
    found = labels(table, "x", multi_label=True, separator=separator)
    assert (found.to_list(), table.notes) == ([["p"], expected], [])


@pytest.mark.parametrize(
    ("cell", "note"),
    [
        ("Arts, culture;Sport", "give --label-separator ';'"),
        ("Arts (music, dance), Sport", "'Arts (music' seems to be a label cut in two"),
        ('Jazz,"Folk, world', "cut in two"),
    ],
)
def test_a_label_that_may_be_cut_in_two_is_pointed_out(column, cell, note):
    labels(table := column(cell, "Sport"), "x", multi_label=True)
    assert note in table.notes[0]


def test_the_commonest_spelling_in_lists_is_counted_by_row(column):
    found = labels(column("b|a", "b|a", "b|a", "A|c", "A|d"), "x", multi_label=True)
    assert found[-1].to_list() == ["a", "d"]


def test_another_separator_is_offered(column):
    table = column("Drama War", "Drama", "Comedy")
    assert labels(table, "x", multi_label=True, separator="space")[0].to_list() == ["Drama", "War"]
    assert not table.notes
    labels(table, "x", multi_label=True)
    assert (
        "'Drama' is part of several. If it is a label, give --label-separator space"
        in table.notes[0]
    )


@pytest.mark.parametrize(
    "mask",
    ["-3.4028235e+38", "-3.4028234663852886e+38", "-3.40282E+38", "-1.7976931348623157e308"],
)
def test_the_least_float_leaves_a_row_out(column, mask):
    assert read_scores(column("-3e38", mask), "x").values.tolist() == [-3e38, -math.inf]
    turned = read_scores(column("2", mask, mask[1:], "inf"), "x", ascending=True)
    assert turned.values.tolist() == [-2, *[-math.inf] * 3]


@pytest.mark.parametrize(
    "cells",
    [
        (2**60, 2**60 + 1),
        (2**70, 2**70 + 1),
        ("1", "1.00000000000000000001"),
        ("1e-400", "1e-500"),
        ("9.007.199.254.740.992,0", "9.007.199.254.740.993,0"),
    ],
)
def test_scores_that_only_rounding_would_tie_are_refused(column, cells):
    with pytest.raises(ValueError, match=r"row 3.*row 2's.*would tie"):
        read_scores(column(*cells), "x")
    assert len(read_scores(column(*cells), "x", queries=lambda: np.arange(2)).values) == 2


def test_one_float_may_be_printed_in_several_ways(column):
    scores = read_scores(column("0.1", "0.10", "0.10000000000000001", 2**60), "x")
    assert scores.values.tolist() == [0.1, 0.1, 0.1, 2**60]


@pytest.mark.parametrize(
    ("cells", "days"),
    [
        (["2024-03-01", "2024/2/28", "-inf"], [2, 0, -math.inf]),
        (
            ["2024-02-01T12:00:00Z", "2024-02-01 05:30+05:30", "2024-02-01 01:00-0500"],
            [0.5, 0, 0.25],
        ),
        (["13/01/2024", "01/02/2024"], [0, 19]),
        (["01/13/2024 12:00 AM", "1/2/2024 12:00 pm"], [10.5, 0]),
        (["01.02.2024", "02.01.2024"], [30, 0]),
        (["2024/03/01 9:15:02 AM GMT+1", "2024/03/01 9:15:02 AM GMT-5"], [0, 0.25]),
        (["2024/03/01 5:30 p.m. UTC+5:30", "Fri Mar 01 2024 01:00 GMT+0100 (CET)"], [0.5, 0]),
        (["2024/11/03 1:00:00 AM EDT", "2024/11/03 6:00:00\u202fAM EST"], [0, 0.25]),
        (["2024/11/03 1:00 AM CDT", "2024/11/03 6:00 AM CST"], [0, 0.25]),
        (["Sept 1st, 2024 at 6:00 PM IST", "2 Sep 2024 00:00 IST"], [0, 0.25]),
        (["2024-03-01 03:00+03", "2024-03-01T07:00+01:00[Europe/Paris]"], [0, 0.25]),
        (["Feb 3, 2024", "1 February 2024", "Fri, 02-Feb-2024"], [2, 0, 1]),
        (["36:00:00", "1 day, 6:00:00", "0 days 12:00:00.000", "2 days"], [1.5, 1.25, 0.5, 2]),
    ],
)
def test_dates_count_in_days(column, cells, days):
    assert read_scores(column(*cells), "x").values.tolist() == days


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2024", "01/02/2024"], "day or the month first"),
        (["13/01/2024", "01/13/2024"], "not a date"),
        (["2024-02-01", "2024-02-30"], "not a date"),
        (["2024-02-01", "12:00"], "not a date"),
        (["2024-02-01 10:00", "2024-02-01 10:00Z", "2024-02-02"], "time zone"),
        (["1:02:03", "59:30", "1:00:00"], "other parts"),
        (["2024-02-01 10:00 GMT", "2024-02-01 10:00 IST"], "zone of .* is in doubt"),
        (["2024-02-01 10:00 GMT", "2024-02-01 10:00 GMT+99"], "zone of .* is in doubt"),
    ],
)
def test_doubtful_dates_are_refused(column, cells, message):
    with pytest.raises(ValueError, match=f"row 3.*{message}"):
        read_scores(column(*cells), "x")


def test_nested_fields(read):
    table = read(
        '{"a": {"B": {"c": 1}, "d.e": 2}, "tags": [{"name": "x"}, {"name": "y"}], "a.f": 3}\n'
        '{"a": {"f": 4}, "tags": []}\n{"a": null}'
    )
    found = [table.column(name).to_list() for name in ("a.b.c", "a.d.e", "a.f", "tags.name")]
    assert found == [[1, None, None], [2, None, None], [3, None, None], [["x", "y"], [], None]]
    assert read("id,a\n1,{'b': 'c'}\n").column("a.b").item() == "c"
    with pytest.raises(ValueError, match=r"Did you mean 'tags\.name'"):
        table.column("tags.nme")
    with pytest.raises(ValueError, match=r"Name a field, such as 'tags\.name'"):
        labels(table, "tags")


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
    found = label_column(column("a|b c", "", "A; a ,d", "|"), "x", multi_label=True)
    assert found.labels.by_row().to_list() == [["a", "b c"], None, ["a", "d"], None]
    assert found.resolve("B C") == "b c"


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
    assert label_column(column("1.0", "0.0"), "x").resolve("1") == "1.0"


def test_query_keys(column):
    table = column("aB", "aB ", "Ab")
    assert query_keys(table, "x").by_row().to_list() == ["aB", "aB", "Ab"]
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
