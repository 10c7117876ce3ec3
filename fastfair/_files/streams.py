"""Writing all of some bytes to what cannot be replaced: standard output, a pipe or a device."""

import errno
import os
import select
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


def write_standard(stream: Any, content: bytes) -> None:
    """Write past the buffer of standard output or error, so that no failure waits until exit.

    A reader that has left, as `head` does, has all that it wanted.
    """
    try:
        if stream is None:
            raise OSError(errno.EBADF, os.strerror(errno.EBADF))
        stream.flush()
        write_all(getattr(stream.buffer, "raw", stream.buffer), content)
    except BrokenPipeError:
        pass
    except OSError as error:
        name = "standard output" if stream is sys.stdout else "standard error"
        raise ValueError(f"{name} could not be written in full ({error.strerror}).") from None
