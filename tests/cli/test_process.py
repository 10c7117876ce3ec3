"""What only a real process shows: its streams, signals and exit status."""

import os
import select
import signal
import subprocess
import sys

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="needs a shell and /dev/full"),
]

RANK = "rank rows.csv --score score"
AUDIT = "audit rows.csv --at-most city:1"


@pytest.fixture
def shell(tmp_path):
    rows = "".join(f"Łódź {'x' * 50},{score}\n" for score in range(100))
    (tmp_path / "rows.csv").write_text(f"city,score\n{rows}", "utf-8")

    def shell(line):
        line = line.replace("fastfair", f"{sys.executable} -m fastfair")
        paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
        command = ["bash", "-o", "pipefail", "-c", line]
        return subprocess.run(command, cwd=tmp_path, env=os.environ | paths, capture_output=True)

    return shell


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"ulimit -f 1; PYTHONUNBUFFERED=1 fastfair {RANK} > out.csv", b"File too large"),
        (f"fastfair {AUDIT} > /dev/full", b"No space left"),
        (f"fastfair {AUDIT} --json >&-", b"Bad file descriptor"),
        ("fastfair --help > /dev/full", b"No space left"),
        (f"fastfair {RANK} 2> /dev/full", b""),
    ],
)
def test_output_that_is_not_all_written_exits_2(shell, line, cause):
    result = shell(line)
    assert (result.returncode, cause in result.stderr) == (2, True)
    assert b"Traceback" not in result.stderr


def test_standard_output_by_name_is_appended_to(shell):
    result = shell(f"echo old > all; fastfair {RANK} -n 1 -o /dev/stdout >> all 2>&-; cat all")
    assert [line[:3] for line in result.stdout.decode().splitlines()] == ["old", "cit", "Łód"]


def test_a_closed_pipe_leaves_the_exit_status_alone(shell):
    result = shell(f"fastfair {AUDIT} | true")
    assert (result.returncode, result.stderr[:6]) == (1, b"Failed")


def test_a_label_that_the_encoding_lacks_is_escaped(shell):
    result = shell(f"PYTHONIOENCODING=cp1252 fastfair {AUDIT}")
    assert (result.returncode, r"\u0141ód\u017a" in result.stdout.decode("cp1252")) == (1, True)


def test_an_interrupt_during_the_imports_is_quiet(shell, tmp_path):
    (tmp_path / "numpy.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\n")
    result = shell(f"fastfair {RANK}")
    assert (result.returncode, result.stderr) == (128 + signal.SIGINT, b"")


@pytest.mark.parametrize("kind", ["xterm", "dumb"])
def test_a_terminal_shows_what_takes_long(kind):
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "fastfair", "rank", "-", "--score", "score"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TERM": kind}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": theirs}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        shown = b""
        while b"Reading" not in shown and select.select([ours], [], [], 60)[0]:
            shown += os.read(ours, 1000)  # the rows are held back until it shows
        written = process.communicate(b"score\n1\n")[0]
    os.close(ours)
    os.close(theirs)
    assert (b"Reading" in shown, process.returncode) == (True, 0)
    assert written == b"score,fair_rank,fair_status\n1,1,optimal\n"
