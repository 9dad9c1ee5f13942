"""Opening a FITS file that may be truncated, damaged or too large."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from ..core.errors import InputError
from ..core.quiet import quiet
from .limits import check_bytes, check_shape, refusing_damage


@contextmanager
def open_fits(stream: Any, size: int, name: str) -> Iterator[fits.HDUList]:
    """Read every header, and no data, and check that the file holds what they declare."""
    with ExitStack() as stack:
        # Pipelines write many harmless non-standard cards. What matters is checked here instead.
        with refusing_damage(name, "FITS"), quiet(AstropyWarning):
            hdus = stack.enter_context(fits.open(stream, memmap=False, lazy_load_hdus=True))
            for hdu in hdus:
                place = hdu.fileinfo()
                declared = hdu.size
                if hdu.is_image:
                    check_shape(hdu.shape, name)
                check_bytes(declared, name)
                if isinstance(hdu, fits.CompImageHDU):
                    declared = place["datSpan"]
                if place["datLoc"] + declared > size:
                    raise InputError(
                        f"{name} is truncated: it ends before the data that its header declares."
                    )
            # astropy stops with only a warning at an extension whose header is cut short.
            stream.seek(min(place["datLoc"] + place["datSpan"], size))
            rest = stream.read(8)
            if rest and b"XTENSION".startswith(rest):
                raise InputError(f"{name} is truncated or damaged in the header of an extension.")
        yield hdus


def hdu_data(hdu: Any, name: str) -> Any:
    """Return the data of an HDU from `open_fits`."""
    with refusing_damage(name, "FITS"), quiet(AstropyWarning):
        if not hdu.is_image:
            for column in hdu.columns:
                check_shape((hdu.header["NAXIS2"], math.prod(column.dtype.shape)), name)
        return hdu.data


def keyword(header: fits.Header, key: str) -> Any:
    """Return a header value, or None if the card is missing, blank or unparsable."""
    try:
        with quiet(AstropyWarning):
            return header.get(key)
    except fits.VerifyError:
        return None


def card_text(header: fits.Header, key: str) -> str:
    """Return a header value as a string, which is empty if there is none."""
    value = keyword(header, key)
    return "" if value is None else str(value).strip()


def card_number(header: fits.Header, key: str) -> float | None:
    """Return a header value as a finite number, or None if it is not one."""
    try:
        value = float(card_text(header, key))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def column_names(hdu: Any) -> list[str]:
    """Return the lower-case names of a table's columns from its header, and none for any other HDU."""
    if hdu is None or hdu.is_image:
        return []
    return [card_text(hdu.header, key).lower() for key in hdu.header if key.startswith("TTYPE")]
