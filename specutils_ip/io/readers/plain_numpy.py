"""Arrays saved by numpy, as npy or npz."""

from ...core.errors import InputError
from ..numpy_file import read_arrays
from ..source import Source
from .named import Named, assign_roles, fields_from
from .options import Options
from .registry import Fields


def identify(source: Source) -> bool:
    """Return whether the file is npy or npz."""
    return source.kind in ("npy", "npz")


def read(source: Source, options: Options, role: str = "flux") -> Fields:
    """Read the arrays, or the fields of a structured array, by their names. A lone array is ``role``."""
    if not identify(source):
        raise InputError(f"{source.name} is not an npy or npz file.")
    arrays = read_arrays(source)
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
