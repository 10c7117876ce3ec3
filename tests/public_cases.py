"""The real-data cases, which live outside the repository."""

import json

import pandas as pd

import fastfair as ff


def read_cases(folder, kind):
    return [
        case for case in json.loads((folder / "cases.json").read_text()) if case["kind"] == kind
    ]


def load_case(folder, case):
    """The case's scores, and its rows."""
    frame = pd.read_csv(folder / "data" / case["file"])
    frame = frame.query(case["where"]) if "where" in case else frame
    if "genres" in frame:
        frame = frame.assign(genres=frame["genres"].str.split("|"))
    return frame.eval(case["score"]).to_numpy(float), frame


def make_rules(rules):
    """Rules from the dictionaries that the oracle reads."""
    return [
        getattr(ff, rule["rule"])(**{key: part for key, part in rule.items() if key != "rule"})
        for rule in rules
    ]
