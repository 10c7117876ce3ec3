"""The types that a user's type checker sees."""

import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import fastfair as ff

ROOT = Path(__file__).parents[1]
PROGRAM = ROOT / "tests" / "typed_program.py"


def public_functions():
    for space in (ff, ff.instances):
        for value in (getattr(space, name) for name in space.__all__):
            own = vars(value).items() if inspect.isclass(value) else [(value.__name__, value)]
            yield from ((name, it) for name, it in own if inspect.isfunction(it) and name[0] != "_")


def test_the_program_runs_and_calls_each_public_function():
    runpy.run_path(str(PROGRAM), run_name="__main__")
    assert {name for name, _ in public_functions()} <= set(
        re.findall(r"\.(\w+)\(", PROGRAM.read_text())
    )


def test_no_public_function_is_declared_to_return_any():
    for name, function in public_functions():
        returns = inspect.signature(function).return_annotation
        assert returns is not inspect.Signature.empty, name
        declared = str(returns).replace("tuple[typing.Any, ...]", "")  # NumPy's word for any shape
        assert "Any" not in declared, name


@pytest.mark.slow
def test_the_program_passes_mypy_strict():
    options = "--strict --follow-imports=silent --config-file= --cache-dir=.mypy_cache/strict"
    command = [sys.executable, "-m", "mypy", *options.split(), "-m", "tests.typed_program"]
    checked = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
