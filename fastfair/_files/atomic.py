"""Writing a file whole or not at all."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path


def check_destination(path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Raise now for what would stop `write_atomically`, or would overwrite one of `inputs`."""
    if _is_stream(path):
        return
    target = Path(os.path.realpath(path))
    if os.path.isdir(target) or str(path).endswith(("/", os.sep)):
        raise ValueError(f"{path} is a folder. Name a file in it.")
    if not os.path.isdir(target.parent):
        raise ValueError(f"The folder of {path} does not exist. Create it, or choose another.")
    exists = os.path.exists(target)
    if exists and any(os.path.exists(file) and target.samefile(file) for file in inputs):
        raise ValueError(f"{path} is an input file and would be overwritten. Choose another name.")
    if not os.access(target.parent, os.W_OK) or (exists and not os.access(target, os.W_OK)):
        raise ValueError(f"There is no permission to write {path}. Choose another place.")


def write_atomically(path: str | Path, content: bytes) -> None:
    """Replace a file in one step. A file that was there keeps its permissions."""
    try:
        if _is_stream(path):
            Path(path).write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise ValueError(
            f"{path} could not be written ({error.strerror})."
            " Close it if another program has it open, or choose another place."
        ) from None


def _is_stream(path: str | Path) -> bool:
    """Whether this is a pipe or device, which must be written to and not replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _replace(target: Path, content: bytes) -> None:
    # Not `tempfile`, whose files only their owner can read.
    draft = target.with_name(f".fastfair-{os.urandom(8).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
