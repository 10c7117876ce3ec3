"""Every example in the README, the docs and the public docstrings."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import fastfair as ff
from fastfair import _limits
from fastfair._cli import app

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def run_command(line):
    words = shlex.split(line)
    return CliRunner().invoke(app, words[words.index("fastfair") + 1 :], catch_exceptions=False)


def lines_of(text):
    return [line.rstrip() for line in text.strip("\n").splitlines()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_print_what_the_page_says(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for language, code in re.findall(r"```(\w*)\n(.*?)```", text, re.S):
        assert language in ("python", "console", "sh")
        if language == "python":
            exec(code, names)
            assert lines_of(capsys.readouterr().out) == re.findall(r"print\(.*\)  # (.*)", code)
        elif language == "console":
            command, *expected = lines_of(code)
            assert lines_of(run_command(command).output) == expected
        for line in code.splitlines() if language == "sh" else ():
            if re.search(r"\bfastfair (rank|audit|draw)", line):
                assert run_command(line).exit_code == 0
    for path in re.findall(r"\b(?:scripts|tests|asv_benchmarks)/[\w/.]*\w", text):
        assert (ROOT / path).exists()


def anchors_of(page):
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    headings = re.findall(r"(?m)^#+ (.*)", text)
    named = re.findall(r'<a (?:id|name)="([^"]+)"', text)
    return named + [re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors_of(target)


PUBLIC = [getattr(ff, name) for name in ff.__all__]


@pytest.mark.parametrize("public", [ff, *PUBLIC], ids=["fastfair", *ff.__all__])
def test_docstring_examples(public):
    assert public.__doc__
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(public, module=False, globs={"ff": ff, "np": np}):
        assert runner.run(test).failed == 0


def test_the_manual_names_every_public_name_and_limit():
    manual = "".join(page.read_text() for page in PAGES)
    for name in (*ff.__all__, *ff.instances.__all__):
        assert re.search(rf"[`.]{name}\b", manual), name
    for limit in vars(_limits).values():
        if isinstance(limit, _limits.Limit):
            assert f"| {limit.what} | {limit.most:,} |" in manual
