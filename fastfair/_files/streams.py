"""Writing all of some bytes to what cannot be replaced: standard output, a pipe or a device."""

import contextlib
import errno
import os
import select
import stat
import sys
from typing import Any


def write_all(raw: Any, content: bytes) -> None:
    """An unbuffered file may take only a part, and say so by nothing but a count."""
    rest = memoryview(content)
    while rest:
        written = raw.write(rest)
        if written is None:  # the pipe is full, and whoever made it asked not to wait
            select.select([], [raw], [])
        rest = rest[written or 0 :]


def _is_closed_pipe(error: OSError, stream: Any) -> bool:
    """Windows reports one as EINVAL, which from a file is a true failure."""
    is_file = False
    with contextlib.suppress(OSError, AttributeError):
        is_file = stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    return isinstance(error, BrokenPipeError) or (error.errno == errno.EINVAL and not is_file)


def write_standard(stream: Any, content: bytes) -> None:
    """Write past the buffer of standard output or error, so that no failure waits until exit.

    A reader that has left, as `head` does, has all that it wanted.
    """
    try:
        if stream is None:
            raise OSError(errno.EBADF, os.strerror(errno.EBADF))
        stream.flush()
        write_all(getattr(stream.buffer, "raw", stream.buffer), content)
    except OSError as error:
        if _is_closed_pipe(error, stream):
            return
        name = "standard output" if stream is sys.stdout else "standard error"
        raise ValueError(f"{name} could not be written in full ({error.strerror}).") from None
