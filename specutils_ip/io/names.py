"""What the names of columns, extensions and units mean."""

import re
from typing import Any

import astropy.units as u

from ..core.errors import InputError
from ..core.quiet import quiet

_ALIASES = {
    "flux": "flux spectrum spec counts intensity sci scidata data electrons signal",
    "wavelength": "wavelength wavelengths wave wavl wav wl wvl lambda lam λ spectralaxis",
    "uncertainty": "uncertainty uncertainties unc error errors err sigma std stddev noise errdata "
    "fluxerr fluxerror eflux fluxunc fluxuncertainty",
    "variance": "variance var fluxvar",
    "ivar": "ivar invvar inversevariance",
    "mask": "mask bad badpix quality qual qualdata dq flag flags",
    "blaze": "blaze",
    "orders": "order orders echelleorder",
    "slices": "slice slices",
    "pixel": "pixel pixels pix px",
}
_ROLES = {alias: role for role, aliases in _ALIASES.items() for alias in aliases.split()}
ROLES = tuple(_ALIASES)

_PROFILE_ALIASES = {
    "offset": "offset offsets x dx rel relpixel relpix relativepixel",
    "velocity": "velocity vel v dv",
    "pixel": _ALIASES["pixel"],
    "wavelength": _ALIASES["wavelength"],
    "value": "value values y profile psi ip lsf kernel flux intensity",
    "error": _ALIASES["uncertainty"],
    "order": _ALIASES["orders"],
    "segment": "segment segm",
}
_PROFILE_ROLES = {alias: role for role, aliases in _PROFILE_ALIASES.items() for alias in aliases.split()}

_MEDIA = {"air": "air", "vac": "vacuum", "vacuum": "vacuum"}
_SPELLINGS = {
    u.AA: "a aa å ang angstrom angstroms ångström ångströms angstroem",
    u.nm: "nm nanometer nanometers nanometre nanometres",
    u.um: "um μm micron microns",
    u.electron: "e e- electron electrons photoelectrons",
    u.electron / u.s: "e/s e-/s electrons/s",
    u.count: "count counts",
    u.adu: "adu adus dn",
    u.pix: "px pix pixel pixels",
    u.km / u.s: "km/s kms",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def parse_unit(given: Any) -> u.UnitBase | None:
    """Return the unit that a person means, or None if it is unknown. ``A`` is Å, not amperes."""
    if isinstance(given, u.UnitBase):
        return given
    words = [word for word in re.split(r"[\s,()]+", str(given).casefold()) if word and word not in _MEDIA]
    if len(words) == 1 and words[0] in _UNITS:
        return _UNITS[words[0]]
    try:
        with quiet(u.UnitsWarning):
            return u.Unit(str(given).strip(), parse_strict="raise")
    except (TypeError, ValueError):
        return None


def spectral_unit(given: Any, where: str) -> u.UnitBase:
    """Return the unit of a spectral axis, or refuse."""
    unit = parse_unit(given)
    if unit is None or not unit.is_equivalent(u.AA, u.spectral()):
        raise InputError(f"{where} is '{given}', which is not a unit of wavelength such as Angstrom or nm.")
    return unit


def stated_medium(label: str) -> str | None:
    """Return ``"air"`` or ``"vacuum"`` if a label says so."""
    return next((_MEDIA[word] for word in re.findall("[a-z]+", label.lower()) if word in _MEDIA), None)


def split_label(label: str) -> tuple[str, str]:
    """Split a label such as ``wavelength (nm)`` or ``wave_nm`` into its name and its unit."""
    if match := re.fullmatch(r"(.*?)\s*[\[(](.*)[\])]", label.strip()):
        return match[1], "" if match[2].strip().lower() in _MEDIA else match[2]
    match = re.fullmatch(r"(.+?)[\s_/]+([^\s_]+)", label.strip())
    if match and match[2].casefold() in _UNITS:
        return match[1], match[2]
    return label.strip(), ""


def role_of(label: str) -> str | None:
    """Return what a column or an extension holds, judged by its name."""
    return _ROLES.get(_key(label))


def profile_role_of(label: str) -> str | None:
    """Return what a column of a profile table holds, judged by its name."""
    return _PROFILE_ROLES.get(_key(label))


def is_known(label: str) -> bool:
    """Return whether a label is one that a frame's or a profile's column might have."""
    return (role_of(label) or profile_role_of(label)) is not None


def _key(label: str) -> str:
    # A name such as wave_nm may have its column's own unit added to it.
    words = re.split(r"[\W_]+", split_label(split_label(label)[0])[0].casefold())
    return "".join(word for word in words if word not in _MEDIA)
