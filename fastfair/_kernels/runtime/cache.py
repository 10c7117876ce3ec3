"""Compiled kernels on disk, as `<root>/<build>/<kernel>.<target>.<signature>`.

A file is written whole and carries a checksum. Whatever goes wrong here costs a compilation, never
a call. Loading a file runs its code, so none is loaded that a stranger could have written.
"""

import contextlib
import hashlib
import os
import pickle
import re
import sys
import time
from pathlib import Path
from typing import Any

from . import cache_key

_CLAIM = "used-by-"
_CLAIM_SECONDS = 30 * 24 * 3600
_CHECKSUM_BYTES = 32


def _roots() -> list[Path]:
    """The environment's folder comes before the user's, as it serves all who run this Python."""
    if cache_key.SOURCES is None:
        return []
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "fastfair").absolute()]
    environment = Path("/" if sys.prefix == "/usr" else sys.prefix, "var", "cache")
    variable = "LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    user = Path(os.environ.get(variable) or os.path.expanduser(usual))
    return [root / "fastfair" for root in (environment, user) if root.is_absolute()]


def _is_trusted(status: os.stat_result) -> bool:
    """Whether only this user, root or the package's owner, who could edit it anyway, may write."""
    if os.name != "posix":
        return True
    installed = getattr(__spec__.loader, "archive", cache_key.KERNELS)
    owners = os.geteuid(), 0, os.stat(installed).st_uid
    return status.st_uid in owners and not status.st_mode & 0o022


def _readable_folders() -> list[Path]:
    found = []
    for root in _roots():
        with contextlib.suppress(OSError):
            build = root / cache_key.build()
            if _is_trusted(root.stat()) and _is_trusted(build.stat()):
                found.append(build)
    return found


def folder() -> Path | None:
    """Where new code would be kept, or None if nowhere. The folder may not exist yet."""
    for root in _roots():
        with contextlib.suppress(OSError, StopIteration):
            build = root / cache_key.build()
            nearest = next(path for path in (build, *build.parents) if path.exists())
            is_safe = all(_is_trusted(path.stat()) for path in (root, build) if path.exists())
            if is_safe and nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
                return build
    return None


def has_code(name: str) -> bool:
    """Whether the entry kernel `name` is on disk for this CPU, with some signature."""
    prefix = f"{name}.{cache_key.target()}."
    for build in _readable_folders():
        with contextlib.suppress(OSError):
            files = (build / file for file in os.listdir(build) if file.startswith(prefix))
            if any(_is_trusted(file.stat()) and os.access(file, os.R_OK) for file in files):
                return True
    return False


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + content).digest()


def _read(path: Path) -> bytes | None:
    with contextlib.suppress(OSError), path.open("rb") as file:
        if _is_trusted(os.fstat(file.fileno())):
            checksum = file.read(_CHECKSUM_BYTES)
            content = file.read()
            if checksum == _checksum(path, content):
                return content
    return None


def _write(path: Path, content: bytes) -> None:
    draft = path.with_name(f"draft-{os.urandom(8).hex()}")
    try:
        draft.touch(0o644, exist_ok=False)
        draft.write_bytes(_checksum(path, content) + content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _claim(build: Path) -> Path:
    """The empty file by which this install says that it uses a build. Installs may share one."""
    return build / (_CLAIM + cache_key.digest(str(cache_key.KERNELS), sys.prefix))


def _prune(current: Path) -> None:
    """Give up this install's earlier builds, and delete those that no install has used of late."""
    import shutil

    for build in current.parent.iterdir():
        if build != current and re.fullmatch("[0-9a-f]{16}", build.name):
            with contextlib.suppress(OSError):
                _claim(build).unlink(missing_ok=True)
                used = max((file.stat().st_mtime for file in build.glob(f"{_CLAIM}*")), default=0)
                if used < time.time() - _CLAIM_SECONDS:
                    shutil.rmtree(build)
    # The first release kept its code here, where pip leaves it on an upgrade.
    for leftover in cache_key.KERNELS.glob("__pycache__/*.nb[ic]"):
        leftover.unlink()


class _KernelCache:
    """Stands in for a dispatcher's own cache, which must be writable and trusts what it reads."""

    def __init__(self, name: str, counts_references: bool) -> None:
        self._name = name
        self._counts_references = counts_references

    @property
    def cache_path(self) -> Path | None:
        return folder()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        import numba
        from numba.core.sigutils import normalize_signature

        arguments = [str(kind) for kind in normalize_signature(signature)[0]]
        exact = numba.__version__, numba.config.BOUNDSCHECK, codegen.magic_tuple()
        return f"{self._name}.{cache_key.target()}.{cache_key.digest(arguments, exact)}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        for build in _readable_folders():
            with contextlib.suppress(Exception):  # such as a Numba without these private names
                from numba.core.compiler import CompileResult

                if content := _read(build / self._file_name(signature, context.codegen())):
                    with contextlib.suppress(OSError):
                        _claim(build).touch(0o644)
                    if self._counts_references:
                        context.refresh()  # slow, but only this links in Numba's runtime
                    return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        build = folder()
        if build is None or cache_key.read_sources() != cache_key.SOURCES:
            return
        with contextlib.suppress(Exception):  # a full disk too
            from numba.core.serialize import dumps

            if result.library.has_dynamic_globals:  # addresses that hold in this process only
                return
            build.parent.mkdir(0o755, parents=True, exist_ok=True)
            build.mkdir(0o755, exist_ok=True)
            _claim(build).touch(0o644)
            # Loading an environment imports its module, which for np.finfo brings in SciPy.
            # Kernels never read an empty one.
            *parts, environments = result._reduce()
            content = dumps((*parts, tuple(each for each in environments if each.consts)))
            _write(build / self._file_name(signature, result.codegen), content)
            _prune(build)


def keep_on_disk(dispatcher: Any, name: str) -> None:
    """Have an entry kernel load its code from disk where it can, and save what it compiles."""
    options = getattr(dispatcher, "targetoptions", {})
    dispatcher._cache = _KernelCache(name, counts_references=options.get("_nrt", True))
