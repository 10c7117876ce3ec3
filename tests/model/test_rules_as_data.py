"""`Rule.to_dict` and `read_rules`."""

import datetime
import json
import logging
import pickle
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import fastfair as ff
from fastfair._limits import RULE_FILE_BYTES
from fastfair._read_rules import MAKERS
from tests.engine.test_spans import draw_rule
from tests.public_cases import make_rules

DAY = datetime.date(2024, 2, 29)
RULES = [
    ff.at_most(count=2),
    ff.at_most("seller", 'a "b".c.d.e.f.g.h.i.j.k #', count=2, top=[3, 10], priority=-4),
    ff.at_least("sex", "f", share=1 / 3),
    ff.at_least("sex", "f", share=Decimal("0.29"), top="all"),
    ff.at_least("sex", "f", share=Fraction(10**17 + 1, 3 * 10**17), top="end"),
    ff.at_least(["sex", "age"], ("f", 30), count=1, between=(2, 4)),
    ff.at_most(7, True, share=1, window=np.int64(5)),
    ff.at_most("day", DAY, count=0),
    ff.at_most("time", datetime.datetime(2024, 2, 29, 12, tzinfo=datetime.UTC), count=0),
    ff.at_most("size", 2.5, count=0),
    ff.at_most("limit", "inf", count=0),
    ff.proportional("genre"),
    ff.proportional("genre", {"1": 0.5, "rule": 1 / 7}, tolerance=2.5, top=10, priority=1),
    ff.proportional("genre", {1: 0.5, "1": 0.25, DAY: 0}, top="end"),
    ff.proportional(["sex", "age"], {("f", 30): 0.5}),
    ff.fa_ir("sex", "f", share=0.4, alpha=0.05, adjust=False),
    ff.bounds("sex", "f", lower=[0, 1, 1], upper=[1, 2, np.inf]),
    ff.exposure("seller", at_least=0.8, at_most=np.inf, unit="parity"),
    ff.total("cost", at_most=2**62 + 1),
    ff.total("cost", at_least=-0.1, at_most=1e30, per=["sex", "age"], top=[2, 5], priority=2),
    ff.total(("cost", 2024), at_least=1, per="seller"),
    ff.distinct(["sex", "age"], at_least=2, at_most=3, top=5),
    ff.exposure("seller", "a", at_most=0.1),
    ff.exposure("seller", at_least={3: 2, 4: 1.5}, at_most={"x": 9}, unit="weight"),
]


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {as_toml(value[key])}" for key in value) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    assert value is not None  # which TOML lacks
    return json.dumps(value)


@pytest.fixture
def read(tmp_path):
    def write_and_read(name, text):
        (tmp_path / name).write_text(text, "utf-8")
        return ff.read_rules(tmp_path / name)

    return write_and_read


def test_every_kind_of_rule_comes_back_from_json_and_toml(read):
    rng = np.random.default_rng(0)
    rules = RULES + make_rules([draw_rule(rng, ["a", ["a", "b"]], 9, 3) for _ in range(200)])
    entries = [rule.to_dict() for rule in rules]
    returns = {
        name: getattr(getattr(ff, name), "__annotations__", {}).get("return") for name in ff.__all__
    }
    makers = {name for name in returns if returns[name] is ff.Rule}
    assert {entry["rule"] for entry in entries} == set(MAKERS) == makers
    text = json.dumps(entries, allow_nan=False)
    tables = "".join(
        "[[rules]]\n" + "".join(f"{key} = {as_toml(value)}\n" for key, value in entry.items())
        for entry in entries
    )
    for found in (
        ff.read_rules(json.loads(text)),
        ff.read_rules({"rules": entries}),
        read("rules.json", text),
        read("json.txt", "\ufeff" + text),
        read("rules.toml", tables),
        read("toml", tables),
    ):
        assert found == rules
        assert list(map(repr, found)) == list(map(repr, rules))


def test_what_people_write_in_toml(read):
    text = """
        [[rules]]  # a.b.c.d.e.f.g.h.i.j.k
        rule = "at_least"
        attribute = "day"
        label = 2024-02-29
        share = "40%"

        [[rules]]
        rule = "proportional"
        attribute = '''a.b.c.d.e.f.g.h.i.j.k'''
        targets.drama = "1/3"

        [[rules]]
        rule = "bounds"
        attribute = "sex"
        label = "f"
        upper = [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, inf]
    """
    assert read("rules.toml", text) == [
        ff.at_least("day", DAY, share=0.4),
        ff.proportional("a.b.c.d.e.f.g.h.i.j.k", {"drama": 1 / 3}),
        ff.bounds("sex", "f", upper=[1] * 9 + [np.inf]),
    ]


def test_a_rule_that_needs_a_label_may_have_none():
    for rule in (ff.fa_ir("sex", None, share=0.3), ff.bounds("sex", None, upper=[1])):
        assert ff.read_rules(json.loads(json.dumps([rule.to_dict()]))) == [rule]
        assert pickle.loads(pickle.dumps(rule)) == rule


def test_a_label_that_json_cannot_hold_is_refused():
    with pytest.raises(ValueError, match="b'x' cannot be written as data"):
        ff.at_most("kind", b"x", count=1).to_dict()


LOOP = []
LOOP.append(LOOP)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("at_most('a', count=1)", "must be a dictionary"),
        ({"attribute": "a"}, "needs the key 'rule'"),
        ({"rule": "atmost"}, "Did you mean 'at_most'"),
        ({"rule": "rank"}, "there is no rule 'rank'"),
        ({"rule": ["at_most"]}, "there is no rule"),
        ({"rule": "at_most", "cuont": 1}, "takes no 'cuont'. Did you mean 'count'"),
        ({"rule": "at_most", "count": "2"}, "count must be a whole number"),
        ({"rule": "at_most", "share": "1/0"}, "neither a share"),
        ({"rule": "at_most", "share": 10**400}, "too large"),
        ({"rule": "at_most", "count": 1, "label": {"a": 1}}, "takes one label"),
        ({"rule": "at_most", "count": 1, "label": {"date": "May"}}, "isoformat"),
        ({"rule": "at_most", "count": 1, "label": LOOP}, "nested more deeply"),
        ({"rule": "at_most", "count": "x" * 10**6}, "count must be"),
        ({"rule": "fa_ir", "attribute": "a", "share": 0.5}, "fa_ir needs 'label'"),
        ({"rule": "fa_ir", "attribute": "a", "label": 1, "share": 1, "adjust": "no"}, "or false"),
        ({"rule": "proportional", "targets": [0.5]}, "pairs"),
        ({"rule": "proportional", "targets": [[1, 0.5], [1, 0]]}, "a label twice"),
    ],
)
def test_a_bad_entry_is_named(entry, message):
    with pytest.raises(ValueError, match=rf"^entry 2 \(index 1\): .*{message}") as caught:
        ff.read_rules([RULES[0].to_dict(), entry])
    assert len(str(caught.value)) < 500


BAD_FILES = {
    "entry.json": ('[{"rule": "at_most"}]', "entry.json, entry 1: at_most needs either"),
    "broken.json": ('[{"rule": }]', "cannot be read as JSON: .* line 1"),
    "twice.json": ('[{"rule": "at_most", "count": 1, "count": 9}]', "'count' stands twice"),
    "one.json": ('{"rule": "at_most", "count": 1}', "give a list of rules"),
    "number.json": ("3", "must be a list, not a int"),
    "empty.toml": ("", "This has nothing"),
    "misspelt.toml": ("[[rules]]\n[[rule]]", "This has 'rules', 'rule'"),
    "table.toml": ("[rules]\nrule = 'at_most'", "must be a list"),
    "deep.json": ("[" * 10**6, "nested more deeply"),
    "deep.toml": ("rules = " + "[" * 10**6, "nested more deeply"),
    "dotted.toml": ("a." * 10**6 + "a = 1", "nested more deeply"),
    "quoted.toml": ("[" + '"a" . ' * 10**5 + "a]", "nested more deeply"),
    "huge.json": (" " * RULE_FILE_BYTES.most + "[]", "past the limit"),
    "quotas.csv": ("attribute,label,min,max\nsex,f,x,2\nsex,m,3,2", "row 2, .*\n.*row 3"),
}


@pytest.mark.parametrize("name", BAD_FILES)
def test_a_bad_file_is_refused(read, name):
    text, message = BAD_FILES[name]
    with pytest.raises(ValueError, match=message):
        read(name, text)


def test_a_table_of_quotas_suits_any_length(read, caplog):
    text = "attribute,label,min,max,notes\nsex,f,40%,3,\nsex+age,m+65+,,0,none\n"
    with caplog.at_level(logging.WARNING, "fastfair"):
        rules = read("quotas.csv", text)
    assert "no use is made of 'notes'" in caplog.text
    assert rules == [
        ff.at_least("sex", "f", share=0.4, top="end"),
        ff.at_most("sex", "f", count=3),
        ff.at_most(["sex", "age"], ("m", "65+"), count=0),
    ]
    people = {"sex": list("mmmmfff"), "age": ["65+"] + ["30"] * 6}
    for n, expected in [(2, [1, 4]), (3, [1, 4, 5]), (5, [1, 2, 3, 4, 5])]:
        assert ff.rank(range(7, 0, -1), people, rules, n).order.tolist() == expected


def test_the_example_quotas_are_read():
    rules = ff.read_rules(str(Path(__file__).parents[2] / "examples" / "quotas.csv"))
    assert {rule.attribute for rule in rules} == {"sex", "age", "region"}
