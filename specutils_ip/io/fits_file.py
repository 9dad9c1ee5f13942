"""Opening a FITS file that may be truncated, damaged or too large."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from ..core.errors import InputError
from .limits import check_bytes, check_shape


@contextmanager
def open_fits(stream: Any, size: int, name: str) -> Iterator[fits.HDUList]:
    """Read every header, and no data, and check that the file holds what they declare."""
    with ExitStack() as stack:
        with _named_errors(name):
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
    with _named_errors(name):
        if not hdu.is_image:
            for column in hdu.columns:
                check_shape((hdu.header["NAXIS2"], math.prod(column.dtype.shape)), name)
        return hdu.data


def keyword(header: fits.Header, key: str) -> Any:
    """Return a header value, or None if the card is missing, blank or unparsable."""
    try:
        with warnings.catch_warnings(action="ignore", category=AstropyWarning):
            return header.get(key)
    except fits.VerifyError:
        return None


@contextmanager
def _named_errors(name: str) -> Iterator[None]:
    # Pipelines write many harmless non-standard cards. What matters is checked here instead.
    try:
        with warnings.catch_warnings(action="ignore", category=AstropyWarning):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # astropy raises a dozen kinds, from KeyError to its decompressors' own.
        raise InputError(f"{name} is a truncated or damaged FITS file.") from error
