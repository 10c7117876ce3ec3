"""Commands that would succeed while doing less than was meant."""

import shlex

import pytest
from typer.testing import CliRunner

from fastfair._cli import app

PLAYERS = "pos,salary,score\n1B,900,4\n1C,500,3\n2B,400,2\n1B,300,1\n"


def said(flags, text=PLAYERS):
    line = ["rank", "-", "--score", "score", *shlex.split(flags)]
    return CliRunner().invoke(app, line, input=text, catch_exceptions=False).stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--at-most salary:1000 -n 2", "cannot bind. To cap the sum of salary, give --total"),
        ("--at-most salary:3", "give --total salary:..3"),
        ("--at-most pos:2@any2", "2 is a count of rows, and so high that it cannot bind."),
        ("--at-least salary:1000 -n 2", "give --total salary:1000.."),
        ("--at-most salary:999.5", "--total bounds a sum"),
        ("--proportional salary", "each row has a label of its own"),
        ("--score salary", "only the last, salary, is used. To break ties by a second column"),
        ("-n 1 -n 2", "-n is given 2 times, and only the last, 2, is used."),
    ],
)
def test_a_flag_that_does_nothing_is_pointed_out(flags, words):
    assert words in said(flags)


@pytest.mark.parametrize("flags", ["--at-most pos:1 -n 2", "--at-most salary:1 --at-most pos:2"])
def test_an_ordinary_cap_gets_no_note(flags):
    assert "note" not in said(flags)


def test_the_report_says_that_a_cap_cannot_bind(tmp_path, monkeypatch):
    monkeypatch.setattr("fastfair._audit.page._encoded", lambda picture: "")
    said(f"--at-most salary:1000 -n 2 --report '{tmp_path}/r.html'")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "1 rule can have no effect" in page
    assert "give --total salary:..1000" in page


def test_the_report_gives_a_short_time_in_seconds(tmp_path, monkeypatch):
    monkeypatch.setattr("fastfair._audit.page._encoded", lambda picture: "")
    times = "team,score\na,59.80\nb,1:02.30\n"
    said(f"--ascending -n 1 --at-least team=b:1 --report '{tmp_path}/r.html'", times)
    assert "average by 2.5 seconds" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize("label", ["1B,1C", "1B|1C", "1B or 1C", "1B/1C", "[1B, 1C]", "1B,3B"])
def test_a_list_of_labels_is_not_advised_to_be_declared(label):
    message = said(f"--at-most 'pos={label}:1'")
    assert "add a column that marks the rows with any of them" in message
    assert "--label" not in message


def notes_on(cells, flags=""):
    text = "pos,score\n" + "".join(f'"{cell}",{-row}\n' for row, cell in enumerate(cells))
    lines = said(f"--at-most pos:1 -n 2 {flags}", text).splitlines()
    return " ".join(line for line in lines if line.startswith("note"))


@pytest.mark.parametrize(
    ("cell", "mark"),
    [("PF/C", "'/'"), ("SG / c", "'/'"), ("PF+C", "'+'"), ("PF-C", "'-'"), ("PF C", "space")],
)
def test_labels_joined_by_another_mark_are_pointed_out(cell, mark):
    assert f"--multi-label pos --label-separator {mark}." in notes_on([cell, "C", "PF"])
    assert f"--label-separator {mark}" in notes_on([cell, "C|PF", "SG"], "--multi-label pos")


@pytest.mark.parametrize(
    "cells",
    [
        ["Matrix, The", "Up,", " ", "Heat"],
        ["65+", "65", "A+", "A"],
        ["York", "New York", "Non-binary", "binary"],
    ],
)
def test_single_labels_get_no_note(cells):
    assert notes_on(cells) == ""
