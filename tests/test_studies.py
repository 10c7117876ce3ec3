"""What the scaling study and the asv suite measure with."""

import subprocess
import sys

import pytest

from asv_benchmarks.benchmarks.generated import seconds_of_children

BURN = """
import time
while time.process_time() < 0.3:
    pass
print(flush=True)
input()
"""


def test_a_childs_time_counts_while_it_lives_and_after_it_ends():
    pytest.importorskip("psutil")
    before = seconds_of_children()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", BURN], **pipes) as child:
        child.stdout.readline()
        assert seconds_of_children() - before > 0.25
        child.communicate(b"\n")
    assert seconds_of_children() - before > 0.25
