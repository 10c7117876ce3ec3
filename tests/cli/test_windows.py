"""What Windows does differently, simulated."""

import errno
import io
import os
import sys
from types import SimpleNamespace

import pytest
import typer.core

from fastfair import _cli
from fastfair._files import write_standard


def test_arguments_are_not_expanded(tmp_path, monkeypatch, capsys):
    (tmp_path / "rows.csv").write_text("price,score\n$$,3\n$$,2\n$,1\n")
    line = f"fastfair rank {tmp_path / 'rows.csv'} --score score -n 2 --at-most price=$$:1"
    monkeypatch.setattr(sys, "argv", line.split())
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(os.path, "expandvars", lambda text: text.replace("$$", "$"))
    monkeypatch.setattr(_cli.gc, "freeze", lambda: None)
    with pytest.raises(SystemExit, match="0"):
        _cli.main()
    assert capsys.readouterr().out.split()[1:] == ["$$,3,1,optimal", "$,1,2,optimal"]


class Refusing(io.FileIO):
    def write(self, _):
        raise OSError(errno.EINVAL, "Invalid argument")


def test_einval_is_a_closed_pipe_but_a_failure_of_a_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with io.TextIOWrapper(Refusing(writer, "w")) as pipe:
        write_standard(pipe, b"rows")
    file = io.TextIOWrapper(Refusing(tmp_path / "out", "w"))
    with file, pytest.raises(ValueError, match="Invalid argument"):
        write_standard(file, b"rows")
