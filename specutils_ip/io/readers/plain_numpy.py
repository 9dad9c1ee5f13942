"""Arrays saved by numpy, as npy or npz, read without unpickling and without trusting their headers."""

import math
import zipfile
from typing import Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from ...core.errors import InputError
from ..limits import check_bytes, check_shape, refusing_damage
from ..source import Source
from .named import Named, assign_roles, fields_from
from .options import Fields, Options


def read(source: Source, options: Options, role: str = "flux") -> Fields:
    """Read the arrays, or the fields of a structured array, by their names. A lone array is ``role``."""
    if source.kind not in ("npy", "npz"):
        raise InputError(f"{source.name} is not an npy or npz file.")
    arrays = _read_arrays(source)
    first = next(iter(arrays.values()))
    if len(arrays) == 1 and first.dtype.names:
        arrays = {field: first[field] for field in first.dtype.names}
    labels = list(arrays)
    places = assign_roles(labels, options, source.name)
    if len(labels) == 1 and not places:
        places = {role: 0}
    named = {kind: Named(labels[at], arrays[labels[at]]) for kind, at in places.items()}
    if "wavelength" in named and "wavelength_unit" in arrays:
        given = named["wavelength"]
        named["wavelength"] = Named(given.label, given.values, str(arrays["wavelength_unit"]))
    fields = fields_from(named, options, source.name)
    if role not in fields:
        raise InputError(
            f"It is unclear which of {', '.join(labels)} in {source.name} is the {role}: "
            f"name it, as in columns={{{role!r}: {labels[0]!r}}}."
        )
    if "medium" in arrays:
        fields["medium"] = str(arrays["medium"])
    if "read_noise" in arrays:
        fields["read_noise"] = arrays["read_noise"].tolist()
    known = {"wavelength_unit", "read_noise", *(array.label for array in named.values())}
    return fields | {"unused": [label for label in labels if label not in known]}


def _read_arrays(source: Source) -> dict[str, NDArray[Any]]:
    """Return the arrays by name. The one array of an npy file has the name ``""``."""
    source.stream.seek(0)
    with refusing_damage(source.name, source.kind):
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
