"""What compiled code depends on, found without importing Numba."""

import contextlib
import functools
import hashlib
import importlib.util
import itertools
import os
import platform
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

KERNELS = Path(__file__).parents[1]
_SETTINGS = "BOUNDSCHECK", "CPU_FEATURES", "CPU_NAME", "ENABLE_AVX", "OPT"
_CPU_FIELDS = "cpu family", "model", "flags", "CPU implementer", "CPU part", "Features"


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def read_sources() -> str | None:
    """A digest of every kernel, or None where their files cannot be read, as in a frozen program.

    Numba's own key covers one file, and so misses a change to a kernel that is called from it.
    """
    folder: Any = KERNELS
    try:
        if archive := getattr(__spec__.loader, "archive", None):
            import zipfile

            folder = zipfile.Path(archive, f"{KERNELS.relative_to(archive).as_posix()}/")
        files = sorted(_modules(folder))
    except Exception:  # a damaged archive raises errors of many kinds
        return None
    return digest(files) if files else None


def _modules(folder: Any, prefix: str = "") -> Iterator[tuple[str, bytes]]:
    for path in folder.iterdir():
        if path.name.endswith((".py", ".pyc")):
            yield prefix + path.name, hashlib.sha256(path.read_bytes()).digest()
        elif path.name != "__pycache__" and path.is_dir():
            yield from _modules(path, f"{prefix}{path.name}/")


# Read on import: by the time of compiling, an upgrade may have replaced the files.
SOURCES = read_sources()


def _version_file(package: str) -> bytes | None:
    """Quicker to find than the package's metadata."""
    with contextlib.suppress(AttributeError, OSError, TypeError, ValueError):
        spec: Any = importlib.util.find_spec(package)
        return Path(spec.origin).with_name("_version.py").read_bytes()
    return None


@functools.cache
def build() -> str:
    """The kernels' source, and the versions of all that compiles and loads them."""
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), sys.platform
    return digest(SOURCES, python, np.__version__, *map(_version_file, ("numba", "llvmlite")))


def _host_cpu() -> list[str]:
    """Empty where the system does not say. Loading asks LLVM too, so this need not be exact."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", errors="replace") as lines:
        first_core = itertools.takewhile(str.strip, lines)
        return [line for line in first_core if line.partition(":")[0].strip() in _CPU_FIELDS]
    return []


@functools.cache
def target() -> str:
    """The CPU that code is made for, and those of Numba's settings that change the code."""
    settings = {name: os.environ.get(f"NUMBA_{name}") for name in _SETTINGS}
    cpu = settings["CPU_NAME"] or ""
    # Given only a name other than "generic", Numba still uses every feature of the host.
    is_portable = cpu.lower() == "generic" or (cpu and settings["CPU_FEATURES"] is not None)
    return digest(settings, platform.machine(), None if is_portable else _host_cpu())
