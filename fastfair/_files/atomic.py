"""Writing a file whole or not at all."""

import contextlib
import errno
import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from .streams import write_all

_MOST_LINKS = 40
_CANNOT_REPLACE = errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY, errno.EINVAL


def _descriptor(path: str | Path) -> int | None:
    """The open file that a name such as /dev/stdout stands for. Opening it anew would erase it."""
    name = os.fspath(path)
    for _ in range(_MOST_LINKS):
        folder, last = os.path.split(name)
        if last.isdecimal() and re.fullmatch(
            rf"/dev/fd|/proc/{os.getpid()}(/task/\d+)?/fd", os.path.realpath(folder)
        ):
            return int(last)
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None


def is_stream(path: str | Path) -> bool:
    """Whether this is a pipe, a device or an open file, to be written to and not replaced."""
    is_special = os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)
    return is_special or _descriptor(path) is not None


def _is_input(target: Path, file: str | Path) -> bool:
    try:
        return os.path.samestat(target.stat(), os.fstat(0) if file == "-" else os.stat(file))
    except OSError:
        return False


def check_destination(path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Raise now for what would stop `write_atomically`, or would overwrite one of `inputs`."""
    if is_stream(path):
        return
    target = Path(os.path.realpath(path))
    if os.path.isdir(target) or str(path).endswith(("/", os.sep)):
        raise ValueError(f"{path} is a folder. Name a file in it.")
    if not os.path.isdir(target.parent):
        raise ValueError(f"The folder of {path} does not exist. Create it, or choose another.")
    if any(_is_input(target, file) for file in inputs):
        raise ValueError(f"{path} is an input file and would be overwritten. Choose another name.")
    if not os.access(target if os.path.exists(target) else target.parent, os.W_OK):
        raise ValueError(f"There is no permission to write {path}. Choose another place.")


def write_atomically(path: str | Path, content: bytes) -> None:
    """Replace a file in one step. A file that was there keeps its owner, permissions and links."""
    try:
        if not is_stream(path):
            _write_file(Path(os.path.realpath(path)), content)
        elif (descriptor := _descriptor(path)) is None:
            Path(path).write_bytes(content)
        else:
            with open(descriptor, "wb", buffering=0, closefd=False) as stream:
                write_all(stream, content)
    except OSError as error:
        if error.errno == errno.EPIPE and _descriptor(path) == 1:
            return  # as for standard output by any other name
        is_held = error.errno in (errno.EACCES, errno.EBUSY)
        advice = "Close it if another program has it open, or choose" if is_held else "Choose"
        raise ValueError(
            f"{path} could not be written ({error.strerror}). {advice} another place."
        ) from None


def _write_file(target: Path, content: bytes) -> None:
    if target.exists() and target.stat().st_nlink > 1:
        return _overwrite(target, content)
    try:
        _replace(target, content)
    except OSError as error:
        # It is another user's, or mounted by itself, or in a folder that takes no new file.
        if error.errno not in _CANNOT_REPLACE or not target.exists():
            raise
        _overwrite(target, content)


def _replace(target: Path, content: bytes) -> None:
    # Not `tempfile`, whose files only their owner can read.
    draft = target.with_name(f".fastfair-{os.urandom(8).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                old = target.stat()
                new = draft.stat()
                if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
                    os.chown(draft, old.st_uid, old.st_gid)
                shutil.copystat(target, draft)
                os.utime(draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _overwrite(target: Path, content: bytes) -> None:
    """The end goes first, so that a lack of room shows while the old content is still whole."""
    with open(os.open(target, os.O_WRONLY | getattr(os, "O_BINARY", 0)), "wb", 0) as file:
        old_size = file.seek(0, os.SEEK_END)
        try:
            write_all(file, content[old_size:])
            os.fsync(file.fileno())
        except BaseException:
            file.truncate(old_size)
            raise
        file.seek(0)
        write_all(file, content[:old_size])
        file.truncate(len(content))
        os.fsync(file.fileno())
