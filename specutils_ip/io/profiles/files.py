"""Reading one profile, or a table of them by wavelength, from a file."""

import os
from typing import Any

import astropy.units as u
import numpy as np

from ...core.checks import is_one
from ...core.errors import InputError, log
from ...profiles.profile import Profile
from ...profiles.table import ProfileTable
from ..columns import fits_columns
from ..names import parse_unit
from ..source import Source, choose_extensions
from ..text.table import text_columns
from .by_column import find_columns
from .by_place import find_places
from .samples import Places, Samples

_UNITS_BY_NAME = {"PIXEL_MODEL": "pix", "VELOCITY_MODEL": "km/s"}


def read_profile(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    aperture: str | None = None,
    wavelength: u.Quantity | None = None,
    order: int | None = None,
    row: int | None = None,
    segment: int | None = None,
    pixel: float | None = None,
    extension: str | int | None = None,
    unit: Any = None,
    centre: float | u.Quantity | None = None,
    dispersion: u.Quantity | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Profile:
    """Read a tabulated profile from a text, ECSV or FITS table.

    A file that holds several profiles is refused until the options pick one.

    Parameters
    ----------
    path : path
        Two columns of offsets and values; a COS or STIS table; a table from `export`; or a FITS file
        in the layout of Milaković and Jethwa.
    column : str or int, optional
        The column of values, by name or by position. The first column of the file is 0.
    aperture : str, optional
        The same as ``column``, for STIS tables.
    wavelength : `~astropy.units.Quantity`, optional
        The place to interpolate to, where columns are named for wavelengths, as for COS, or in an export.
    order, segment : int, optional
        The order and the segment along it.
    row : int, optional
        The row of the e2ds file, in place of the echelle order, in Milaković and Jethwa's layout.
    pixel : float, optional
        In place of ``segment``, the place to interpolate to. Beyond the outer segments the nearest holds.
    extension : str or int, optional
        The FITS table. The default is the only one, or ``"pixel_model"``.
    unit : str or `~astropy.units.Unit`, optional
        The unit of the offsets, if the file states none.
    centre : float or `~astropy.units.Quantity`, optional
        What to subtract from the file's offsets. It is needed if they do not surround zero, unless
        they count samples and the peak is at the middle one, as for COS.
    dispersion : `~astropy.units.Quantity`, optional
        The wavelength or velocity per pixel, by which pixel offsets are multiplied. It is negative
        where wavelength falls with pixel, which mirrors the profile.
    decimal, encoding : str, optional
        As in `read_frame`.

    Returns
    -------
    `~specutils_ip.Profile`
        With the file's own scale. Offsets in pixels are bare numbers. Where the file or ``unit`` says that
        they are pixels, the profile has ``in_pixels`` set, and is refused on a spectral axis.
    """
    if sum(choice is not None for choice in (column, aperture, wavelength, segment, pixel)) > 1:
        raise InputError("Give only one of column, aperture, wavelength, segment and pixel.")
    column = column if aperture is None else str(aperture)
    places = _places(path, extension, decimal, encoding, column, wavelength is not None)
    entries = places.narrow(
        pixel is not None or wavelength is not None, order=order, row=row, segment=segment
    )
    if pixel is not None:
        samples = places.at_pixel(entries, pixel)
    elif wavelength is not None:
        samples = places.at_wavelength(entries, wavelength)
    else:
        samples = places.samples(int(entries[0]))
    return _profile(samples, unit, centre, dispersion, places.name)


def read_profile_table(
    path: str | os.PathLike[str],
    *,
    dispersion: u.Quantity | None = None,
    order: int | None = None,
    extension: str | int | None = None,
    unit: Any = None,
    centre: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> ProfileTable:
    """Read all the profiles of a table by wavelength, for a profile that varies along a spectrum.

    Parameters
    ----------
    path : path
        A table whose columns are named for wavelengths, as COS's are, or one from `export`.
    dispersion : `~astropy.units.Quantity`, optional
        The wavelength or velocity per pixel: one value, or one for each profile by rising wavelength.
        A table from `export` has its own, which is the default.
    order : int, optional
        The order, in a table from `export`.
    extension, unit, centre, decimal, encoding
        As in `read_profile`.

    Returns
    -------
    `~specutils_ip.ProfileTable`
    """
    places = _places(path, extension, decimal, encoding, None, True)
    if places.wavelength is None:
        raise InputError(f"{places.name} does not give its profiles' wavelengths: use read_profile.")
    entries = places.narrow(True, order=order)
    entries = entries[np.argsort(places.wavelength[entries])]
    if dispersion is None and places.dispersion is not None:
        dispersion = places.dispersion[entries]
    each = [_profile(places.samples(int(k)), unit, centre, None, places.name) for k in entries]
    profiles = ProfileTable(places.wavelength[entries], each)
    return profiles if dispersion is None else profiles.with_dispersion(dispersion)


def _places(
    path: Any, extension: Any, decimal: str | None, encoding: str | None, column: Any, by_wavelength: bool
) -> Places:
    """Return the profiles in a file of any layout."""
    with Source(path) as source:
        if source.kind == "fits":
            tables = [[index] for index, hdu in enumerate(source.hdus) if not hdu.is_image]
            wanted = "PIXEL_MODEL" if extension is None and source.has("PIXEL_MODEL") else extension
            [index] = choose_extensions(source, tables, wanted, "table of profiles")
            table, unit = fits_columns(source, index), _UNITS_BY_NAME.get(source.hdus[index].name.upper(), "")
        elif extension is None:
            table, unit = text_columns(source, decimal, encoding), ""
        else:
            raise InputError(f"{source.name} has nothing to choose by extension.")
    if (places := find_places(table, unit)) and column is not None:
        raise InputError(f"{source.name} has nothing to choose by column or aperture.")
    return places or find_columns(table, column, by_wavelength)


def _profile(samples: Samples, unit: Any, centre: float | None, dispersion: Any, name: str) -> Profile:
    if samples.offset.ndim != 1 or samples.value.shape != samples.offset.shape:
        raise InputError(f"The columns of {name} must hold one number in each row.")
    if not (np.isfinite(samples.offset).all() and np.isfinite(samples.value).all()):
        raise InputError(f"The profile in {name} has a missing or infinite offset or value.")
    if samples.offset.size < 4:
        raise InputError(
            f"The profile in {name} has {samples.offset.size} samples, but at least 4 are needed."
        )
    ranked = np.argsort(samples.offset, kind="stable")
    offset, value = samples.offset[ranked], samples.value[ranked]
    error = None if samples.error is None or np.isnan(samples.error).all() else samples.error[ranked]
    own_unit = _unit(samples, unit, name)
    if isinstance(centre, u.Quantity):
        if not centre.unit.is_equivalent(own_unit or u.pix):
            raise InputError(f"centre is in '{centre.unit}', but the offsets in {name} are not.")
        centre = centre.to_value(own_unit or u.pix)
    offset = offset - (_centre(offset, value, name) if centre is None else centre)
    if own_unit not in (None, u.pix):
        if dispersion is not None:
            raise InputError(
                f"dispersion applies to offsets in pixels, but those in {name} are in {own_unit}."
            )
        return Profile(offset << own_unit, value, error)
    if dispersion is not None:
        return Profile(offset * _per_pixel(dispersion), value, error)
    return Profile(offset, value, error, in_pixels=own_unit is not None)


def _centre(offset: Any, value: Any, name: str) -> float:
    if offset[0] < 0 < offset[-1]:
        return 0.0
    counts_samples = offset[0] in (0, 1) and offset.size % 2 == 1 and np.all(np.diff(offset) == 1)
    if counts_samples and abs(np.argmax(value) - offset.size // 2) <= max(1, offset.size // 100):
        return float(offset[offset.size // 2])
    raise InputError(
        f"The offsets in {name} run from {offset[0]:g} to {offset[-1]:g}, not about zero: give centre=."
    )


def _unit(samples: Samples, given: Any, name: str) -> u.UnitBase | None:
    stated = samples.unit if given is None else given
    if isinstance(stated, str) and not stated:
        if samples.needs_unit:
            raise InputError(f"The offsets in {name} are not pixels, and have no unit: give unit=.")
        return None
    unit = parse_unit(stated)
    if unit is None or not unit.is_equivalent((u.pix, u.m, u.Hz, u.m / u.s, 1 / u.m)):
        raise InputError(
            f"'{stated}' is not a unit for the offsets in {name}: give unit= such as 'pix' or 'km/s'."
        )
    if samples.unit and parse_unit(samples.unit) not in (None, unit):
        log.warning("%s says that its offsets are in %s: taking %s, as given.", name, samples.unit, unit)
    return unit


def _per_pixel(dispersion: Any) -> u.Quantity:
    for step in (dispersion, dispersion * u.pix) if isinstance(dispersion, u.Quantity) else ():
        if is_one(step, u.m, u.Hz, u.m / u.s) and np.isfinite(step) and step != 0:
            return step
    raise InputError(
        f"dispersion must be a wavelength or a velocity per pixel, and not zero, not {dispersion!r}."
    )
