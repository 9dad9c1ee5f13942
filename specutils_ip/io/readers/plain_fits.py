"""FITS images and tables from any instrument."""

from astropy.io import fits

from ...errors import InputError
from ..fits_file import keyword
from ..source import Source
from .headers import common_meta
from .named import Named, assign_roles, fields_from
from .options import Options
from .registry import Fields


def identify(source: Source) -> bool:
    """Return whether the file is FITS."""
    return source.kind == "fits"


def read(source: Source, options: Options, role: str = "flux") -> Fields:
    """Read the extensions by their names. A lone or primary image with no telling name is ``role``."""
    images = [index for index, hdu in enumerate(source.hdus) if hdu.is_image and hdu.shape]
    chosen = None
    if options.extension is not None:
        if (hdu := source.find(options.extension)) is None:
            raise InputError(f"{source.name} has no extension {options.extension!r}.")
        chosen = source.hdus.index(hdu)
    if not images:
        raise InputError(f"{source.name} holds no image.")
    labels = [source.hdus[index].name for index in images]
    places = {kind: images[at] for kind, at in assign_roles(labels, options, source.name).items()}
    if chosen is not None:
        # The other extensions describe the flux that is named as such, not this one.
        places = places if places.get(role) == chosen else {role: chosen}
    elif role not in places and not (role == "uncertainty" and {"variance", "ivar"} & set(places)):
        # Companion files are often written under whatever name the pipeline gives its main array.
        unnamed = [index for index in images if index not in places.values() or index == places.get("flux")]
        if len(unnamed) != 1:
            listed = ", ".join(
                f"{index} ({label or 'unnamed'})" for index, label in zip(images, labels, strict=True)
            )
            raise InputError(
                f"It is unclear which image in {source.name} is the {role}: give extension= one of {listed}."
            )
        places = {kind: index for kind, index in places.items() if index != unnamed[0]} | {role: unnamed[0]}
    arrays = {kind: _image(source, index) for kind, index in places.items()}
    return fields_from(arrays, options, source.name) | {"meta": common_meta(source)}


def _image(source: Source, index: int) -> Named:
    header: fits.Header = source.hdus[index].header
    return Named(source.hdus[index].name, source.image(index), str(keyword(header, "BUNIT") or ""))
