"""Saying so when a frame lacks something that its file seems to hold, or seems to be resampled."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from ...core.errors import log
from ...frame import Frame
from ..fits_file import column_names
from ..source import Source

_LOOKS = {
    "wavelength": r"wav|lam(?!p)|wvl|(?<![a-z])wl",
    "uncertainty": r"err|sig(?!nal)|(?<![a-z])i?var|variance|unc(?!al)|noise|std|(?<![a-z])stat(?![a-z])",
    "blaze": r"blaz|blz|flat|cont(?!r|ent|am)",
}
# Polynomials or first wavelengths, order by order, as APERO, MIDAS, HIRES's MAKEE and ESO write them.
_WAVELENGTH_CARDS = re.compile(r"WAVE\d{4}|WSTART\d+|WV_\d_\d+|.* COEFF LL\d+")
# A grating's dispersion changes by a percent or more along a row. Double precision rounds far below this.
_EVEN_STEPS = 1e-6


def contents(source: Source) -> list[str]:
    """Return the names of a FITS file's filled extensions and columns, and of any cards of wavelengths."""
    names = [name for hdu in source.hdus if hdu.size for name in (hdu.name, *column_names(hdu))]
    card = next(filter(_WAVELENGTH_CARDS.fullmatch, source.header), None)
    return names if card is None else [*names, f"wavelength cards such as {card}"]


def report_unused(names: Iterable[str], settled: Collection[str], file: str) -> None:
    """Log the names that look like an array that is neither in the frame nor removed by the user."""
    names = list(dict.fromkeys(names))
    for role, look in _LOOKS.items():
        alike = [name for name in names if re.search(look, name, re.IGNORECASE)]
        if alike and role not in settled:
            log.warning(
                "%s is read with no %s, although it has %s. If that is the %s, give it with the option "
                "columns or %s.",
                *(file, role, ", ".join(alike[:3]), role, role),
            )


def report_resampled(frame: Frame) -> None:
    """Log a file's own wavelengths if they, or their logarithms, step more evenly than a spectrograph's."""
    if frame.wavelength is None:
        return
    row = frame.wavelength.value[frame.shape[0] // 2]
    row = row[np.isfinite(row)]
    if row.size > 2 and any(np.ptp(s) < _EVEN_STEPS * abs(s[0]) for s in np.diff([row, np.log(row)])):
        log.warning(
            "The wavelengths of %s are evenly spaced. Unless they are only a guess, the spectrum was "
            "resampled, which widens its profile and correlates its noise: prefer the pixels as extracted.",
            frame.meta["name"],
        )
