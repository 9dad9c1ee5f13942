"""FITS images and tables from any instrument."""

import numpy as np

from ...core.errors import InputError, log
from ..columns import fits_columns
from ..fits_file import card_text
from ..names import role_of
from ..source import Source, choose_extensions
from .axis_cards import header_wavelength
from .headers import COMB_CARDS, header_comb
from .named import Named, assign_roles, fields_from
from .options import Fields, Options
from .tables import fields_from_table

# An image is not one of wavelengths if more than this share of its steps go the other way.
_SPECTRUM_TURNS = 0.1


def read(source: Source, options: Options, role: str = "flux") -> Fields:
    """Read the images by their names, or a table. The one image with no telling name is ``role``."""
    filled = [index for index, hdu in enumerate(source.hdus) if hdu.size]
    images = [index for index in filled if source.hdus[index].is_image]
    chosen = _chosen(source, options.extension)
    if not filled:
        raise InputError(f"{source.name} holds no FITS image or table.")
    if chosen is None and not images:
        [chosen] = choose_extensions(source, [[index] for index in filled], None, f"{role} table")
    if chosen is not None and not source.hdus[chosen].is_image:
        fields = fields_from_table(fits_columns(source, chosen), options, role)
    else:
        places = _places(source, images, chosen, options, role)
        fields = fields_from({kind: _image(source, at) for kind, at in places.items()}, options, source.name)
        if role in places:
            fields = _with_header_wavelength(fields, source, places[role], options, role)
    system = source.text("SPECSYS").upper()
    if "wavelength" in fields and not options.template and system not in ("", "TOPOCENT"):
        log.warning(
            "The wavelengths in %s are shifted to SPECSYS = %s, which is not undone.", source.name, system
        )
    return fields | header_comb(source.header, COMB_CARDS)


def _with_header_wavelength(
    fields: Fields, source: Source, index: int, options: Options, role: str
) -> Fields:
    """Add the wavelengths of an image's header, unless the file has an array of them."""
    hdu = source.hdus[index]
    if role == "wavelength":
        # The image of a file that is given for its wavelengths may be a spectrum.
        steps = np.diff(fields[role].value)
        wanted = min(np.mean(steps > 0), np.mean(steps < 0)) > _SPECTRUM_TURNS
    else:
        wanted = role == "flux" and "wavelength" not in fields
    if not wanted:
        return fields
    found = header_wavelength(hdu.header, hdu.shape, options, source.name)
    if not found and index and not source.hdus[0].size:
        found = header_wavelength(source.header, hdu.shape, options, source.name)
    return found | fields | {key: found[key] for key in ("wavelength", "medium") if key in found}


def _chosen(source: Source, extension: str | int | None) -> int | None:
    if extension is None:
        return None
    if (hdu := source.find(extension)) is None:
        raise InputError(f"{source.name} has no extension {extension!r}.")
    return source.hdus.index(hdu)


def _places(
    source: Source, images: list[int], chosen: int | None, options: Options, role: str
) -> dict[str, int]:
    if chosen is not None and role_of(source.hdus[chosen].name) != role:
        # The other extensions describe the flux that is named as such, not this one.
        return {role: chosen}
    images = [i for i in images if chosen in (None, i) or role_of(source.hdus[i].name) != role]
    labels = [source.hdus[index].name for index in images]
    places = {kind: images[at] for kind, at in assign_roles(labels, options, source.name).items()}
    if role in places or (role == "uncertainty" and {"variance", "ivar"} & set(places)):
        return places
    # A companion file often has its one array under the name that its pipeline gives any main array.
    if len(images) == 1 and "flux" in places:
        return {role: images[0]}
    others = [[index] for index in images if index not in places.values()]
    return places | {role: choose_extensions(source, others, None, f"{role} image")[0]}


def _image(source: Source, index: int) -> Named:
    hdu = source.hdus[index]
    return Named(hdu.name, source.image(index), card_text(hdu.header, "BUNIT"))
