"""Arrays that come from a file of their own."""

import os
from dataclasses import replace

from ...core.errors import InputError
from ..source import Source
from . import plain_fits, plain_numpy, tables
from .options import Options
from .registry import Fields, detect_format

_PLAIN = {"fits": plain_fits.read, "npy": plain_numpy.read, "npz": plain_numpy.read, "text": tables.read}
# What comes along with an argument.
_ALONG = {"wavelength": ("medium", "medium_assumed"), "comb": ("comb_origin",)}


def read_companion(
    role: str, path: str | os.PathLike[str], options: Options
) -> tuple[Fields, dict[str, str]]:
    """Return one argument of a frame, with its medium or the comb's cards, and the file's record."""
    options = replace(options, extension=None, columns=None)
    with Source(path) as source:
        format = detect_format(source)
        fields = {}
        if not format.generic and (role != "blaze" or len(source.hdus) != 1):
            fields = {"medium": "vacuum"} | format.read(source, options)
        # A pipeline's blaze or wave file is one image under the header of an exposure.
        plain = format.generic or format.also_plain or (len(source.hdus) == 1 and role != "comb")
        if fields.get(role) is None and plain:
            fields |= _PLAIN[source.kind](source, options, role)
        if fields.get(role) is None:
            raise InputError(f"{source.name} holds no {role}.")
        wanted = (role, *_ALONG.get(role, ()))
        return {key: fields[key] for key in wanted if key in fields}, source.record(role)
