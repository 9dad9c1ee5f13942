"""The guards on every input: how large it may be, and how damage to it is reported."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..core.errors import InputError

#: The most values in one array: 21 times ESPRESSO's 170 x 9211.
MAX_VALUES = 2**25
#: The most bytes in one binary file, once it is decompressed.
MAX_BYTES = 2**30
#: The most bytes in one text file, once it is decompressed.
MAX_TEXT_BYTES = 2**28


def check_shape(shape: Sequence[int], name: str) -> None:
    """Refuse an array by the shape that its header declares."""
    if math.prod(shape) > MAX_VALUES:
        size = " x ".join(map(str, shape))
        raise InputError(f"{name} holds an array of {size} values, above the size limit of {MAX_VALUES:,}.")


def check_bytes(size: int, name: str, *, text: bool = False) -> None:
    """Refuse a file, or a part of one, by its size."""
    limit = MAX_TEXT_BYTES if text else MAX_BYTES
    if size > limit:
        raise InputError(f"{name} holds more than the size limit of {limit:,} bytes.")


@contextmanager
def refusing_damage(name: str, kind: str, remark: str = "") -> Iterator[None]:
    """Turn what a library raises, while it reads a file of this kind, into an `InputError`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library raises a dozen kinds, from KeyError to its decompressors' own.
        raise InputError(f"{name} is a truncated or damaged {kind} file{remark}.") from error
