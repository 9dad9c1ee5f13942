"""Reading npy and npz files without unpickling, and without trusting their headers."""

import math
import tokenize
import zipfile
import zlib
from typing import Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from ..core.errors import InputError
from .limits import check_bytes, check_shape
from .source import Source

_DAMAGE = (ValueError, EOFError, RuntimeError, OSError, zipfile.BadZipFile, zlib.error, tokenize.TokenError)


def read_arrays(source: Source) -> dict[str, NDArray[Any]]:
    """Return the arrays by name. The one array of an npy file has the name ``""``."""
    source.stream.seek(0)
    try:
        if source.kind == "npy":
            return {"": _array(source.stream, source.size, source.name)}
        with zipfile.ZipFile(source.stream) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            if not members:
                raise InputError(f"{source.name} is a zip archive or a spreadsheet, with no numpy arrays.")
            check_bytes(sum(member.file_size for member in members), source.name)
            arrays = {}
            for member in members:
                with archive.open(member) as stream:
                    arrays[member.filename[:-4]] = _array(stream, member.file_size, source.name)
            return arrays
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{source.name} is a truncated or damaged {source.kind} file.") from error


def _array(stream: Any, size: int, name: str) -> NDArray[Any]:
    first_version = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled Python objects, which are never loaded: save plain arrays.")
    check_shape(shape, name)
    if stream.tell() + math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{name} is truncated: it ends before the data that its header declares.")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
