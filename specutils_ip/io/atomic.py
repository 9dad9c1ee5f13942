"""Writing a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_writable(path: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Refuse, before any work is done, a path that `atomic_write` would refuse."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder, not a file.")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} already exists; ask to overwrite it, or choose another name.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist.")
    return target


@contextmanager
def atomic_write(path: str | os.PathLike[str], overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path to write to, which becomes ``path`` only if the block succeeds."""
    target = check_writable(path, overwrite).resolve()
    # It has the suffix of the name that was given, which may choose the format, and not that behind a link.
    temporary = target.with_name(f".{uuid.uuid4().hex}.part{Path(path).suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        # Another process may have taken the name while this one was writing.
        check_writable(target, overwrite)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
