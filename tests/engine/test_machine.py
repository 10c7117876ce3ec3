import math

import pytest

from fastfair._engine import machine, workspace

VERSION_1 = "4:memory:/\n3:cpu,cpuacct:/docker/1f"


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        (None, {}, math.inf),
        ("0::/", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/", {"cpu.max": ""}, math.inf),
        ("0::/pod/box", {"pod/box/cpu.max": "400 100", "pod/cpu.max": "200 100"}, 2),
        ("0::/pod/box", {"pod/other/cpu.max": "100 100"}, math.inf),
        (VERSION_1, {"cpu/cpu.cfs_quota_us": "50\n", "cpu/cpu.cfs_period_us": "100\n"}, 0.5),
        (VERSION_1, {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100\n"}, math.inf),
    ],
)
def test_the_quota_is_the_tightest_of_the_control_groups(tmp_path, groups, files, quota):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert machine.cpu_quota(tmp_path) == quota


@pytest.mark.parametrize(("quota", "threads"), [(0.2, 1), (1.5, 2), (3, 3), (99, 8), (math.inf, 8)])
def test_threads_default_to_the_cores_within_the_quota(monkeypatch, quota, threads):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(machine, "cpu_quota", lambda: quota)
    assert machine.usable_cores() == threads


@pytest.mark.parametrize(
    ("groups", "file", "text", "quota"),
    [
        ("0::/pod/box", "pod/memory.max", "1000000\n", 10**6),
        ("0::/", "memory.max", "max\n", math.inf),
        (VERSION_1, "memory/memory.limit_in_bytes", "4096\n", 4096),
    ],
)
def test_the_memory_limit_of_a_container_is_read(tmp_path, groups, file, text, quota):
    for name, content in ((f"sys/fs/cgroup/{file}", text), ("proc/self/cgroup", groups)):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert machine.memory_quota(tmp_path) == quota


def test_a_search_takes_at_most_half_of_a_containers_memory(monkeypatch):
    monkeypatch.setattr(workspace, "memory_quota", lambda: 2**28)
    assert workspace.affordable_words(2**30) * 8 == 2**27


@pytest.mark.parametrize(("stated", "threads"), [("37", 37), ("default", 1), ("0", 1), ("", 1)])
def test_a_count_of_cores_that_python_is_told_is_used(monkeypatch, stated, threads):
    monkeypatch.setattr(machine, "cpu_quota", lambda: 1)
    monkeypatch.setenv("PYTHON_CPU_COUNT", stated)
    assert machine.usable_cores() == threads
